"""A Lorentz boost of (y, t), which leaves the cone ‖y‖ ≤ t as it is.

Such a vector has the two eigenvalues t ± ‖y‖, on the edges (±y/‖y‖, 1) of the cone.
"""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.firmness import firmness_of
from splitmodel.compiler.frames.base import Frame, Sighting
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.base import Function
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.norms import Norm2, lengths
from splitmodel.functions.roots import TINY

_UNREST = 8.0  # of an eigenvalue, over that of a coordinate
# The step across both edges is the geometric mean of theirs, and should be one over the curvature. A limit
# on each edge would falsify it, so it is limited apart from the skew, its ratio to the shorter one.
_LARGEST_CHANGE, _LARGEST_SKEWING = math.log(200.0), math.log(30.0)
_FAINT = 3e4  # a step across that is further from neutral comes from a vanishing point or force
_OVERHANG = 100.0  # of the longer edge's step, over the highest


class LorentzFrame(Frame):
    """It scales the two edges along `axis` by `sizes`, and what lies across by their geometric mean."""

    patience = 10

    def __init__(self, steps: Array, sizes: Array, axis: Array) -> None:
        self.steps, self._sizes, self._axis = steps, sizes, axis

    @staticmethod
    def suits(function: Function) -> bool:
        return isinstance(function, Epigraph) and isinstance(function.function, Norm2)

    @classmethod
    def plain(cls, piece: Piece, neutral: Array) -> LorentzFrame:
        even = np.broadcast_to(neutral[0], neutral.shape)  # so that the metric sees the same cone
        return cls(even, np.ones((2, neutral.shape[1])), np.zeros_like(neutral[:-1]))

    def enter(self, y: Array, groups: Indices | slice = slice(None)) -> Array:
        return _boosted(self._sizes[:, groups], self._axis[:, groups], y)

    def leave(self, y: Array) -> Array:
        return _boosted(1 / self._sizes, self._axis, y)

    def turned(self, seen: Sighting) -> LorentzFrame:
        step = seen.steps[0]
        values, axis = _spectrum(seen.point + step * seen.force)
        upper, lower = np.arcsinh(firmness_of(values, step, _UNREST * seen.unrest))
        change = np.clip(upper + lower, -_LARGEST_CHANGE, _LARGEST_CHANGE)
        skewing = np.minimum(upper - lower, _LARGEST_SKEWING)
        one, other = (np.exp([change + skewing, change - skewing]) * (step / self.steps[0])) ** -0.5
        # Two boosts make one and a rotation, which changes no length. The image of one vector tells which.
        sizes, axis = _spectrum(self.enter(0.5 * np.vstack([(one - other) * axis, one + other])))
        return LorentzFrame(self.steps, _limited(sizes, seen.lowest, seen.highest), axis)


def _limited(sizes: Array, lowest: Array, highest: Array) -> Array:
    """Within the limits of the steps. The one across is kept, unless it is faint."""
    short, long = np.maximum(sizes, TINY**0.25) ** -2.0
    across = np.sqrt(short * long)
    short, long = np.clip(short, lowest, highest), np.clip(long, lowest, _OVERHANG * highest)
    middle = np.sqrt(short * long)
    across = np.clip(across, np.minimum(middle, 1 / _FAINT), np.maximum(middle, _FAINT))
    across = np.clip(across, short, long)
    skew = np.minimum(across / short, long / across)
    return np.array([across / skew, across * skew]) ** -0.5


def _spectrum(v: Array) -> tuple[Array, Array]:
    length = lengths(v[:-1])
    return np.array([v[-1] + length, v[-1] - length]), v[:-1] / np.maximum(length, TINY)


def _boosted(sizes: Array, axis: Array, v: Array) -> Array:
    along, across = (axis * v[:-1]).sum(axis=0), np.sqrt(sizes[0] * sizes[1])
    one, other = 0.5 * sizes[0] * (v[-1] + along), 0.5 * sizes[1] * (v[-1] - along)
    return np.vstack([across * v[:-1] + (one - other - across * along) * axis, one + other])
