"""The Euclidean norms of a prox node as arrays. Each is smooth wherever its group is not zero."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.profile import Face
from splitmodel.functions.norms import Norm2
from splitmodel.linear.balance import reciprocal
from splitmodel.linear.packed import Packed, grouped


def is_group_norm(piece: Piece) -> bool:
    return isinstance(piece.function, Norm2) and piece.is_conic


class GroupNorms:
    """Σ weight_g ‖x_g‖ over groups that do not overlap. Group 0 holds all other coordinates, at no cost."""

    def __init__(self, batches: Sequence[tuple[Indices, Array]], size: int) -> None:
        """A batch has a column of members for each of its groups, and their weights."""
        self._owners, first = np.zeros(size, dtype=np.intp), 1
        for members, weights in batches:
            self._owners[members] = np.arange(first, first := first + len(weights))
        self._weights = np.concatenate([[0.0], *(weights for _, weights in batches)])
        self._is_grouped = self._owners > 0

    def times(self, factor: float) -> GroupNorms:
        scaled = copy(self)
        scaled._weights = factor * self._weights
        return scaled

    def narrowed(self, face: Face, x: Array) -> Face:
        """With the groups that are zero at x held there."""
        held = self._is_grouped & (self._lengths(x) == 0)[self._owners]
        return Face(np.where(held, 0.0, face.lower), np.where(held, 0.0, face.upper), face.free & ~held)

    def evened(self, steps: Array) -> Array:
        """The same within each group, as the prox needs them."""
        means = np.bincount(self._owners, np.log(steps)) / np.maximum(np.bincount(self._owners), 1)
        return np.where(self._is_grouped, np.exp(means)[self._owners], steps)

    def straight(self, free: Array, curvature: Array) -> int:
        """The number of directions among the `free` coordinates along which no norm or ridge bends."""
        counts = np.bincount(self._owners[free][curvature[free] == 0], minlength=1)
        return int(counts[0] + np.count_nonzero(counts[1:]))

    def slope(self, x: Array) -> Array:
        return x * (self._weights * reciprocal(self._lengths(x)))[self._owners]

    def foreseen_slope(self, x: Array, y: Array) -> Array:
        """At y, by the first two derivatives at x."""
        units, stiffness = self._expanded(x)
        along = np.bincount(self._owners, units * y)[self._owners]
        return stiffness * (x + (y - along * units))

    def add_bend(self, matrix: Array, x: Array, free: Indices) -> None:
        """The second derivatives in the `free` coordinates."""
        units, stiffness = (part[free] for part in self._expanded(x))
        places = stiffness.nonzero()[0]
        order, starts = grouped(self._owners[free[places]], len(self._weights))
        members = Packed(stiffness[places], places[order], starts, len(free))
        one, other = (members.indices[entries] for entries in members.pairs(half=False)[:2])
        matrix[one, other] += stiffness[one] * ((one == other) - units[one] * units[other])

    def rise(self, x: Array, y: Array) -> float:
        """From x to y, without cancellation."""
        squares = np.bincount(self._owners, (y - x) * (y + x), len(self._weights))
        return float(self._weights @ (squares * reciprocal(self._lengths(x) + self._lengths(y))))

    def crossed(self, x: Array, free: Indices, end: Array) -> Array:
        """A mask of the `free` coordinates whose group passes zero on its way from x to their `end`."""
        owners = self._owners[free]
        return (np.bincount(owners, x[free] * end) <= 0)[owners] & (owners > 0)

    def _expanded(self, x: Array) -> tuple[Array, Array]:
        """The direction of each group, and its curvature across that."""
        inverse = reciprocal(self._lengths(x))
        return x * inverse[self._owners], (self._weights * inverse)[self._owners]

    def _lengths(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self._owners, x * x, len(self._weights)))
