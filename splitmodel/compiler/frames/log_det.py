"""(F Y Fᵀ, t + trace F Y Fᵀ) in place of (Y, t), for −log det Y ≤ t. F takes the present Y to the identity.

The matrix then has one curvature in all directions, and the last row is the constraint's linearisation.
"""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.frames.base import LARGEST_TURN, Frame, Sighting
from splitmodel.compiler.frames.matrix import SKEW, congruent, spectrum
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.base import Function
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.roots import TINY, quadratic_root
from splitmodel.functions.spectral import LogDetBowl, NegLogDet

_UNREST = 4.0  # of an eigenvalue or the last row, over that of a coordinate


class LogDetFrame(Frame):
    """In the first frame, the last row has no `tilt`."""

    neutral: Array
    patience, turns = 0, 1.0

    def __init__(self, neutral: Array, steps: Array, factors: Array, inverses: Array, tilt: float) -> None:
        self.neutral, self.steps, self._tilt = neutral, steps, tilt
        self._factors, self._inverses, self._side = factors, inverses, factors.shape[1]
        self._diagonal = slice(0, -1, self._side + 1)
        self._floor = 2 * np.linalg.slogdet(factors)[1] + tilt * self._side

    @staticmethod
    def suits(function: Function) -> bool:
        return isinstance(function, Epigraph) and isinstance(function.function, NegLogDet)

    @classmethod
    def plain(cls, piece: Piece, neutral: Array) -> LogDetFrame:
        identity = np.tile(np.eye(math.isqrt(len(neutral))), (neutral.shape[1], 1, 1))
        return cls(neutral, neutral, identity, identity, 0.0)

    def seen(self, function: Function) -> Function:
        return Epigraph(LogDetBowl(self._side, self._floor)) if self._tilt else function

    def enter(self, y: Array, groups: Indices | slice = slice(None)) -> Array:
        seen = np.vstack([congruent(self._factors[groups], y[:-1], SKEW), y[-1]])
        seen[-1] += self._tilt * seen[self._diagonal].sum(axis=0)
        return seen

    def leave(self, y: Array) -> Array:
        height = y[-1] - self._tilt * y[self._diagonal].sum(axis=0)
        return np.vstack([congruent(self._inverses, y[:-1], 1 / SKEW), height])

    def force_enters(self, force: Array) -> Array:
        seen = np.vstack([congruent(self._inverses.swapaxes(1, 2), force[:-1], 1 / SKEW), force[-1]])
        seen[self._diagonal] -= self._tilt * force[-1]
        return seen

    def force_leaves(self, force: Array) -> Array:
        return np.vstack([congruent(self._factors.swapaxes(1, 2), self._untilted(force), SKEW), force[-1]])

    def turned(self, seen: Sighting) -> LogDetFrame:
        step, price, tilt = seen.steps[0], np.maximum(-seen.force[-1], 0.0), self._tilt
        point = self.leave(seen.point)
        unrest = np.maximum(_UNREST * seen.unrest, seen.energy / seen.highest) + TINY
        values, axes = spectrum(seen.point[:-1] + step * self._untilted(seen.force))
        values = quadratic_root(values.T, step * (price + unrest))
        if tilt:
            values = np.clip(values, 1 / LARGEST_TURN, LARGEST_TURN)
        own = np.maximum(spectrum(seen.point[:-1])[0].T, TINY)
        height = point[-1] - self._floor + tilt * self._side
        room = np.maximum(height + (np.log(values) + own / values - 1).sum(axis=0), 0.0)
        across = seen.steps[-1] + step * np.square(1 / values - tilt).sum(axis=0)
        room = quadratic_root(room - price * across, unrest * across)
        across = np.clip(room * room / unrest, across / LARGEST_TURN, across * LARGEST_TURN)
        along = 1 / (np.maximum(price, unrest / room) + unrest)
        steps, roots = np.vstack([np.broadcast_to(along, point[:-1].shape), across]), np.sqrt(values.T)
        if not (np.isfinite(steps).all() and steps.all() and roots.all()):
            return self
        factors = axes @ self._factors / roots[:, :, None]
        inverses = self._inverses @ axes.swapaxes(1, 2) * roots[:, None]
        return LogDetFrame(self.neutral, steps, factors, inverses, 1.0)

    def _untilted(self, force: Array) -> Array:
        """On the matrix, once the last row is t again."""
        own = force.copy()
        own[self._diagonal] += self._tilt * force[-1]
        return own[:-1]
