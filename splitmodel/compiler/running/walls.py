"""Linear inequalities that do not act, but lie so near that they would take up a slope along a face."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.model import Term
from splitmodel.functions.box import Box
from splitmodel.linear.gram import gram_on

_GIVING = 1e-6  # their stiffness, beside that of a row that acts


class Walls:
    """Those of a model, in an active-set search. Each is met from one side, or not at all."""

    def __init__(self, evidence: Evidence, lengths: Sequence[Array]) -> None:
        self._terms = [
            _TermWalls(term, evidence.points[j], evidence.multipliers[j], lengths[j])
            for j, term in enumerate(evidence.model.terms)
            if isinstance(term.function, Box) and term.count and term.map.explicit() is not None
        ]

    def meet(self, move: Array) -> bool:
        """Take up those that the move would break, and say whether there were any."""
        return sum(walls.meet(move) for walls in self._terms) > 0

    def release(self, way: Array) -> bool:
        """Let go of those that would have to pull, and say whether there were any."""
        return sum(walls.release(way) for walls in self._terms) > 0

    def stiffened(self, gram: Array, columns: Indices) -> Array:
        for walls in self._terms:
            gram = walls.stiffened(gram, columns)
        return gram


class _TermWalls:
    def __init__(self, term: Term, points: Array, multipliers: Array, lengths: Array) -> None:
        box, written = term.function, term.map.explicit()
        assert isinstance(box, Box) and written is not None
        self._box, self._map, self._points = box, written, points.ravel()
        self._is_idle = ((multipliers == 0) & (box.lower != box.upper)).ravel()
        self._weights, self._sides = _GIVING / np.maximum(lengths**2, 1e-300), np.zeros(len(lengths))

    def meet(self, move: Array) -> int:
        moved = self._points + self._map.apply(move)
        sides = (1.0 * (moved > self._box.upper) - (moved < self._box.lower)).ravel()
        sides *= self._is_idle & (self._sides == 0)
        self._sides += sides
        return int(np.count_nonzero(sides))

    def release(self, way: Array) -> int:
        pulls = self._sides * self._map.apply(way) < 0
        self._sides[pulls] = 0.0
        return int(np.count_nonzero(pulls))

    def stiffened(self, gram: Array, columns: Indices) -> Array:
        if not self._sides.any():
            return gram
        return gram + gram_on(self._map, columns, self._weights * np.abs(self._sides))
