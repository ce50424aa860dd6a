"""Any number of Box pieces as one interval for each of the first coordinates of v."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.box import Box
from splitmodel.linear.maps import as_slice


def interval(piece: Piece) -> tuple[Array, Array]:
    """What each column of a Box, or the domain of a separable function, allows its coordinate."""
    box = piece.function
    if not isinstance(box, Box):
        return piece.domain()
    one, other = ((end - piece.shift[0]) / piece.scale[0] + 0.0 for end in (box.lower, box.upper))
    rising = piece.scale[0] > 0
    return np.where(rising, one, other), np.where(rising, other, one)


class Bounds:
    def __init__(self, pieces: Sequence[Piece], size: int) -> None:
        self.pieces = tuple(pieces)
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        for piece in pieces:
            lower, upper = interval(piece)
            np.maximum.at(self.lower, piece.index[0], lower)
            np.minimum.at(self.upper, piece.index[0], upper)
        self.bounded = (self.lower > -np.inf) | (self.upper < np.inf)
        self._sides = []
        for limit, ends in ((np.maximum, self.lower), (np.minimum, self.upper)):
            if len(finite := np.flatnonzero(np.isfinite(ends))):
                span = as_slice(np.arange(finite[0], finite[-1] + 1))
                self._sides.append((limit, span, ends[span]))

    def clip(self, v: Array) -> None:
        for limit, span, ends in self._sides:
            part = v[span]
            limit(part, ends, out=part)

    def report(self, x: Array, force: Array, evidence: Evidence) -> None:
        """Give the force on each coordinate at a bound to one of the constraints that set that bound."""
        x, force = x[: len(self.lower)], force[: len(self.lower)]
        pressing = ((force < 0) & (x <= self.lower)) | ((force > 0) & (x >= self.upper))
        for piece in self.pieces if pressing.any() else ():
            index, (lower, upper) = piece.index[0], interval(piece)
            active = np.where(force[index] < 0, lower >= self.lower[index], upper <= self.upper[index])
            rows = np.flatnonzero(active & pressing[index])
            rows = rows[np.unique(index[rows], return_index=True)[1]]
            evidence.multipliers[piece.source][0, piece.groups[rows]] = (
                force[index[rows]] / piece.scale[0, rows]
            )
            pressing[index[rows]] = False
