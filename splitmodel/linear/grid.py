"""Differences between neighbours on a 2-D grid, whose normal equations the DCT diagonalises."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, Indices, dot
from splitmodel.linear.cosines import filtered
from splitmodel.linear.maps import LinearMap, SparseMap
from splitmodel.linear.stack import Stack

_FEWEST_CELLS = 4096  # below this a sparse factor is as fast, and allows any metric
_NARROWEST = 24
_MOST_MISSING = 0.25
_SINGLE_CONDITION = 1e4  # up to which single precision leaves a correction three digits
_LEAST_SQUARE = 1e-50  # of a length that is well within its range


class Grid(LinearMap):
    """One row for each edge, which is a multiple of the later cell minus the earlier one.

    The cells are consecutive unknowns in C order. An edge is numbered by its earlier cell, and those that go
    across follow all that go down.
    """

    def __init__(self, cells: slice, width: int, size: int, edges: Indices, coefficients: Array) -> None:
        self.cells, self.shape = cells, (len(edges), size)
        self.sides = (cells.stop - cells.start) // width, width
        self._edges, self._coefficients = edges, None if (coefficients == 1).all() else coefficients
        self._rows = np.zeros((2, *self.sides), dtype=np.intp)  # of each edge
        self._rows.reshape(-1)[edges] = np.arange(len(edges))

    @property
    def row_sizes(self) -> Array:
        """Each row's squared coefficient."""
        return np.ones(self.shape[0]) if self._coefficients is None else self._coefficients**2

    @property
    def cost(self) -> float:
        return 16.0 * self.shape[0] + 4.0 * self.shape[1]

    def apply(self, x: Array) -> Array:
        image, width = x[self.cells], self.sides[1]
        differences = np.empty((2, len(image)))
        np.subtract(image[width:], image[:-width], differences[0, :-width])
        np.subtract(image[1:], image[:-1], differences[1, :-1])
        rows = differences.take(self._edges, mode="clip")  # which skips the check of each index
        return rows if self._coefficients is None else np.multiply(rows, self._coefficients, rows)

    def adjoint(self, y: Array) -> Array:
        flows = (y if self._coefficients is None else y * self._coefficients).take(self._rows, mode="clip")
        flows[0, -1] = flows[1, :, -1] = 0.0
        (down, across), width = flows.reshape(2, -1), self.sides[1]
        total = np.zeros(self.shape[1])
        image = total[self.cells]
        np.subtract(across[:-1], across[1:], image[1:])
        image[0] = -across[0]
        image -= down
        image[width:] += down[:-width]
        return total

    def solver(self, diagonal: Array, row_weights: Array) -> GridSolver:
        """For a diagonal that is constant on the cells, and weights that make all edges equal."""
        down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in self.sides)
        edge = row_weights[0] * (1.0 if self._coefficients is None else self._coefficients[0] ** 2)
        return GridSolver(self.cells, diagonal, edge / diagonal[self.cells.start] * (down[:, None] + across))


class GridSolver:
    def __init__(self, cells: slice, diagonal: Array, spectrum: Array) -> None:
        """`spectrum` is that of the edges' part, over the diagonal."""
        self._cells, self._inverse = cells, 1 / diagonal
        self._damping = 1 / (1 + spectrum)
        self._single = self._damping.astype(np.float32) if spectrum[-1, -1] < _SINGLE_CONDITION else None

    def __call__(self, r: Array) -> Array:
        return self._smoothed(r * self._inverse, self._damping)

    def roughly(self, r: Array) -> Array:
        """In single precision where that will do, which is nearly twice as quick."""
        x = r * self._inverse
        is_in_range = _LEAST_SQUARE < dot(x[self._cells], x[self._cells]) < 1 / _LEAST_SQUARE
        return self._smoothed(x, self._single if is_in_range and self._single is not None else self._damping)

    def _smoothed(self, x: Array, damping: Array) -> Array:
        image = x[self._cells].reshape(damping.shape)
        image[:] = filtered(image, damping)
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
    width, first = int(stride.max()), int(tail.min())
    height = -(-(int(ends.max()) + 1 - first) // width)
    across = stride == 1
    if min(height, width) < _NARROWEST or first + height * width > stack.shape[1]:
        return None
    if (values[:, 0] != -values[:, 1]).any() or not (across | (stride == width)).all():
        return None

    absent = np.ones((2, height, width), dtype=bool)
    absent[0, -1] = absent[1, :, -1] = False
    count, given = int(absent.sum()), across * (height * width) + (tail - first)
    absent.reshape(-1)[given] = False
    missing = np.flatnonzero(absent)
    if len(missing) + len(given) != count or len(missing) > _MOST_MISSING * count:
        return None  # an edge repeats, wraps round a row, or too few are there
    coefficients = np.where(ends[:, 1] > ends[:, 0], values[:, 1], values[:, 0])
    return Grid(
        slice(first, first + height * width),
        width,
        stack.shape[1],
        np.concatenate([given, missing]),
        np.concatenate([coefficients, np.ones(len(missing))]),
    )
