"""Any number of Box pieces as one interval for each of the first coordinates of v."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.box import Box


def interval(piece: Piece) -> tuple[Array, Array]:
    """What each column of a Box, or the domain of a separable function, allows its coordinate."""
    box = piece.function
    if not isinstance(box, Box):
        return piece.domain()
    if piece.is_plain and box.lower.ndim:
        return box.lower, box.upper
    one, other = ((end - piece.shift[0]) / piece.scale[0] + 0.0 for end in (box.lower, box.upper))
    rising = piece.scale[0] > 0
    return np.where(rising, one, other), np.where(rising, other, one)


class Bounds:
    def __init__(self, pieces: Sequence[Piece], size: int, waived: Indices | None = None) -> None:
        """Lower bounds of zero are left out on the `waived` coordinates."""
        self.pieces, self.waived = tuple(pieces), waived
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self._intervals = [interval(piece) for piece in pieces]
        for piece, (lower, upper) in zip(pieces, self._intervals, strict=True):
            if isinstance(place := piece.place, slice):
                np.maximum(self.lower[place], lower, out=self.lower[place])
                np.minimum(self.upper[place], upper, out=self.upper[place])
            else:
                np.maximum.at(self.lower, place, lower)
                np.minimum.at(self.upper, place, upper)
        if waived is not None:
            self.lower[waived[self.lower[waived] == 0]] = -np.inf
        self.bounded = (self.lower > -np.inf) | (self.upper < np.inf)
        self._sides = []
        for limit, ends in ((np.maximum, self.lower), (np.minimum, self.upper)) if pieces else ():
            if len(finite := np.isfinite(ends).nonzero()[0]):
                span = slice(int(finite[0]), int(finite[-1]) + 1)
                self._sides.append((limit, span, ends[span]))

    @property
    def pinned(self) -> Array:
        """A mask of the coordinates that equations fix."""
        return self.lower == self.upper

    def clip(self, v: Array) -> None:
        for limit, span, ends in self._sides:
            part = v[span]
            limit(part, ends, out=part)

    def report(self, x: Array, force: Array, evidence: Evidence) -> None:
        """Give the force on each coordinate at a bound to one of the constraints that set that bound."""
        if not self.pieces:
            return
        x, force = x[: len(self.lower)], force[: len(self.lower)]
        is_down = force < 0
        pressing = (is_down & (x <= self.lower)) | ((force > 0) & (x >= self.upper))
        for piece, (lower, upper) in zip(self.pieces, self._intervals, strict=True):
            place, index = piece.place, piece.index[0]
            active = np.where(is_down[place], lower >= self.lower[place], upper <= self.upper[place])
            rows = (active & pressing[place]).nonzero()[0]
            if not isinstance(place, slice):
                rows = rows[np.unique(index[rows], return_index=True)[1]]
            taken = index[rows]
            evidence.multipliers[piece.source][0][piece.groups[rows]] = force[taken] / piece.scale[0][rows]
            pressing[taken] = False
