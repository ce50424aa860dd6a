"""(y, t − s·y) in place of (y, t), for a set f(y) ≤ t whose curved f has the slope s at the present point.

The last row is then the constraint's linearisation, with a step by its firmness, and y gets its curvature's.
"""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.firmness import by_firmness
from splitmodel.compiler.frames.base import Frame, Sighting
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.base import Function
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.tilted import Tilted

_UNREST = 4.0  # of the last row, over that of a coordinate
_STEEP, _STEEPEST = 1e12, 1e40  # squared slopes, in the neutral metric
_LARGEST_CHANGE = 20.0
_LOOSE_PRICE = 0.5
_ON_EDGE = 1e-12


class ShearFrame(Frame):
    patience, turns = 8, 0.5
    most_turns = 50  # like Newton's method, it ends soon or may cycle, as near the edge of a domain

    def __init__(self, function: Function, neutral: Array, steps: Array, anchor: Array | None) -> None:
        self._function, self._neutral, self.steps = function, neutral, steps
        self._tilted = None if anchor is None else Tilted(function, anchor)
        self._slope = np.zeros_like(neutral[:-1]) if self._tilted is None else self._tilted.slope

    @staticmethod
    def suits(function: Function) -> bool:
        return isinstance(function, Epigraph) and function.function.offers_bend

    @classmethod
    def plain(cls, piece: Piece, neutral: Array) -> ShearFrame:
        assert isinstance(piece.function, Epigraph)
        return cls(piece.function.function, neutral, neutral, None)

    def seen(self, function: Function) -> Function:
        return function if self._tilted is None else Epigraph(self._tilted)

    def enter(self, y: Array, groups: Indices | slice = slice(None)) -> Array:
        return np.vstack([y[:-1], y[-1] - (self._slope[:, groups] * y[:-1]).sum(axis=0)])

    def leave(self, y: Array) -> Array:
        return np.vstack([y[:-1], y[-1] + (self._slope * y[:-1]).sum(axis=0)])

    def force_enters(self, force: Array) -> Array:
        return np.vstack([force[:-1] + self._slope * force[-1], force[-1]])

    def force_leaves(self, force: Array) -> Array:
        return np.vstack([force[:-1] - self._slope * force[-1], force[-1]])

    def turned(self, seen: Sighting) -> ShearFrame:
        function, neutral, unrest = self._function, self._neutral, _UNREST * seen.unrest
        point, price = self.leave(seen.point), np.maximum(-seen.force[-1], 0.0)
        anchor = function.project_domain(point[:-1])
        with np.errstate(all="ignore"):
            room = np.fmax(point[-1] - function.value(anchor), 0.0)
            if not (is_gentle := self._steepness(slope := function.gradient(anchor)) < _STEEP).all():
                inward = function.prox(anchor, np.sqrt(unrest / neutral[-1]) * neutral[0] + 1e-100)
                slope = function.gradient(anchor := np.where(is_gentle, anchor, inward))
            if not ((steepness := self._steepness(slope)) < _STEEPEST).all():
                return self
            across = seen.steps[-1] + ((slope - self._slope) ** 2 * seen.steps[:-1]).sum(axis=0)
            across *= by_firmness(room - price * across, None, across, unrest)
            own = neutral[-1] * (1 + steepness)
            across = np.clip(across, seen.lowest * own, seen.highest * own)
            # As in an interior-point method, a loose constraint keeps a small price.
            curvature = np.maximum(price, _LOOSE_PRICE * np.sqrt(unrest / across)) * function.bend(anchor)
            along = seen.steps[:-1]
            factors = by_firmness(self._clearance(point[:-1], seen), curvature, along, unrest)
        along = along * np.fmax(np.fmin(factors, _LARGEST_CHANGE), 1 / _LARGEST_CHANGE)
        along = np.clip(along, seen.lowest * neutral[:-1], seen.highest * neutral[:-1])
        return ShearFrame(function, neutral, np.vstack([along, across]), anchor)

    def _clearance(self, y: Array, seen: Sighting) -> Array:
        """From the edge of the domain, which can hold y while t is loose."""
        if self._function.full_domain:
            return np.full(y.shape, np.inf)
        grip = np.maximum(-self.force_leaves(seen.force)[:-1], 0.0) * seen.steps[:-1]
        return np.where(y > _ON_EDGE * grip, y, -grip)

    def _steepness(self, slope: Array) -> Array:
        return (slope * slope * self._neutral[:-1]).sum(axis=0) / self._neutral[-1]
