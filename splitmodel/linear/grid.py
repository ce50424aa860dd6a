"""Differences between neighbours in an image or a volume, whose normal equations the DCT diagonalises."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from splitmodel._arrays import Array, Indices, dot
from splitmodel.linear.cosines import filtered
from splitmodel.linear.maps import LinearMap, SparseMap
from splitmodel.linear.stack import Stack

# Below these a banded factor is as fast, and allows any metric. The last is about its cost.
_FEWEST_CELLS, _NARROWEST, _LEAST_FACTOR = 700, 24, 3.5e6
_MOST_AXES = 4
_MOST_MISSING = 0.25
_SINGLE_CONDITION = 1e4  # up to which single precision leaves a correction three digits
_LEAST_SQUARE = 1e-50  # of a length that is well within its range


class Grid(LinearMap):
    """One row for each edge, which is a multiple of the later cell minus the earlier one.

    The cells are consecutive unknowns in C order, with these `sides` and then any `channels`, which no edge
    joins. An edge is numbered by its axis, and then by its earlier cell.
    """

    def __init__(
        self, first: int, sides: Sequence[int], channels: int, size: int, edges: Indices, coefficients: Array
    ) -> None:
        self.sides, self.shape = tuple(sides), (len(edges), size)
        self.cells = slice(first, first + math.prod(sides) * channels)
        self._strides = [math.prod(sides[axis + 1 :]) * channels for axis in range(len(sides))]
        self._edges, self._coefficients = edges, None if (coefficients == 1).all() else coefficients
        self._rows = np.zeros((len(sides), self.cells.stop - first), dtype=np.intp)  # of each edge
        self._rows.reshape(-1)[edges] = np.arange(len(edges))

    @property
    def waist(self) -> int:
        return _waist(self.sides)

    @property
    def row_sizes(self) -> Array:
        """Each row's squared coefficient."""
        return np.ones(self.shape[0]) if self._coefficients is None else self._coefficients**2

    @property
    def cost(self) -> float:
        return 16.0 * self.shape[0] + 4.0 * self.shape[1]

    def apply(self, x: Array) -> Array:
        image, differences = x[self.cells], np.empty(self._rows.shape)
        for along, stride in zip(differences, self._strides, strict=True):
            np.subtract(image[stride:], image[:-stride], along[:-stride])
        rows = differences.take(self._edges, mode="clip")  # which skips the check of each index
        return rows if self._coefficients is None else np.multiply(rows, self._coefficients, rows)

    def adjoint(self, y: Array) -> Array:
        flows = (y if self._coefficients is None else y * self._coefficients).take(self._rows, mode="clip")
        _clear_ends(flows, self.sides, self._strides)
        total = np.zeros(self.shape[1])
        image = total[self.cells]
        for along, stride in zip(flows, self._strides, strict=True):
            image -= along
            image[stride:] += along[:-stride]
        return total

    def solver(self, diagonal: Array, row_weights: Array) -> GridSolver:
        """For a diagonal that is constant on the cells, and weights that make all edges equal."""
        edge = row_weights[0] * (1.0 if self._coefficients is None else self._coefficients[0] ** 2)
        weight = edge / diagonal[self.cells.start]
        waves = [weight * (2 - 2 * np.cos(np.pi * np.arange(side) / side)) for side in self.sides]
        return GridSolver(self.cells, diagonal, reduce(np.add.outer, waves))


class GridSolver:
    def __init__(self, cells: slice, diagonal: Array, spectrum: Array) -> None:
        """`spectrum` is that of the edges' part, over the diagonal."""
        self._cells, self._inverse = cells, 1 / diagonal
        self._damping = 1 / (1 + spectrum)
        self._single = self._damping.astype(np.float32) if spectrum.flat[-1] < _SINGLE_CONDITION else None

    def __call__(self, r: Array) -> Array:
        return self._smoothed(r * self._inverse, self._damping)

    def roughly(self, r: Array) -> Array:
        """In single precision where that will do, which is nearly twice as quick."""
        x = r * self._inverse
        is_in_range = _LEAST_SQUARE < dot(x[self._cells], x[self._cells]) < 1 / _LEAST_SQUARE
        return self._smoothed(x, self._single if is_in_range and self._single is not None else self._damping)

    def _smoothed(self, x: Array, damping: Array) -> Array:
        # A channel is filtered far more quickly once it lies in one piece.
        channels = np.moveaxis(x[self._cells].reshape(*damping.shape, -1), -1, 0)
        channels[:] = filtered(channels, damping)
        return x


def find_grid(stack: Stack) -> Grid | None:
    """The grid of which the rows of `stack` are most of the edges, if there is one. The others follow."""
    if stack.shape[1] < _FEWEST_CELLS or len(stack.blocks) != 1:
        return None
    block = stack.blocks[0]
    if not isinstance(block, SparseMap) or (block.by_row.lengths() != 2).any():
        return None
    ends, values = block.by_row.indices.reshape(-1, 2), block.by_row.data.reshape(-1, 2)
    tail, stride = np.minimum(ends[:, 0], ends[:, 1]), np.abs(ends[:, 1] - ends[:, 0])
    first, strides = int(tail.min()), np.bincount(stride).nonzero()[0][::-1].tolist()
    if len(strides) > _MOST_AXES or any(outer % inner for outer, inner in pairwise(strides)):
        return None
    sides = [-(-(int(ends.max()) + 1 - first) // strides[0]), *(a // b for a, b in pairwise(strides))]
    cells, waist = sides[0] * strides[0], _waist(sides)
    if waist < _NARROWEST or cells * waist**2 < _LEAST_FACTOR:
        return None
    if first + cells > stack.shape[1] or (values[:, 0] != -values[:, 1]).any():
        return None

    absent, starts = np.ones((len(sides), cells), dtype=bool), np.zeros(strides[0] + 1, dtype=np.intp)
    _clear_ends(absent, sides, strides)
    starts[strides] = cells * np.arange(len(sides))
    count, given = np.count_nonzero(absent), starts[stride] + (tail - first)
    absent.reshape(-1)[given] = False
    missing = np.flatnonzero(absent)
    if len(missing) + len(given) != count or len(missing) > _MOST_MISSING * count:
        return None  # an edge repeats, wraps round a side, or too few are there
    coefficients = np.where(ends[:, 1] > ends[:, 0], values[:, 1], values[:, 0])
    edges, coefficients = np.concatenate([given, missing]), np.append(coefficients, np.ones(len(missing)))
    return Grid(first, sides, strides[-1], stack.shape[1], edges, coefficients)


def _waist(sides: Sequence[int]) -> int:
    """The fewest cells that cut it in two, on which the cost of a factor depends."""
    return math.prod(sides) // max(sides)


def _clear_ends(edges: Array, sides: Sequence[int], strides: Sequence[int]) -> None:
    """Zero the places of those that would leave the grid, in a row for each axis."""
    for along, side, stride in zip(edges, sides, strides, strict=True):
        along.reshape(-1, side, stride)[:, -1] = 0
