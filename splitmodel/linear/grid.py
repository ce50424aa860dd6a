"""Differences between neighbours in an image or a volume, whose normal equations the DCT diagonalises."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.lattice import CosineSolver, Lattice
from splitmodel.linear.maps import LinearMap, SparseMap
from splitmodel.linear.stack import Stack

# Below these a banded factor is as fast, and allows any metric. The last is about its cost.
_FEWEST_CELLS, _NARROWEST, _LEAST_FACTOR = 1800, 24, 3.5e6
_DEAR_FACTOR = 6e7  # from which conjugate gradients with the DCT are quicker too
_MOST_AXES = 4
_COMMON = 0.3  # the edges along an axis, over those along the one that has most
_LEAST_SHARE = 0.1  # of all differences, that lie along that one
_MOST_MISSING = 0.25
_MOST_OF_X = 0.99
FEW_ROWS = 3  # each of which costs conjugate gradients one more step at most


class Grid(LinearMap):
    """One row for each edge, which is a multiple of the later cell minus the earlier one.

    An edge is numbered by its axis, and then by its earlier cell. A row with a coefficient of zero is none.
    """

    def __init__(self, lattice: Lattice, size: int, edges: Indices, coefficients: Array) -> None:
        self.lattice, self.shape = lattice, (len(edges), size)
        self._cells, self._strides = lattice.cells, lattice.strides
        self._edges, self._coefficients = edges, None if (coefficients == 1).all() else coefficients
        self._rows = np.zeros((len(lattice.sides), lattice.count), dtype=np.intp)  # of each edge
        real = coefficients.nonzero()[0]
        self._rows.reshape(-1)[edges[real]] = real

    @property
    def row_sizes(self) -> Array:
        """Each row's squared coefficient, or 1 for one that reads nothing."""
        sizes = np.ones(self.shape[0]) if self._coefficients is None else self._coefficients**2
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def cost(self) -> float:
        return 16.0 * self.shape[0] + 4.0 * self.shape[1]

    def apply(self, x: Array) -> Array:
        image, differences = x[self._cells], np.empty(self._rows.shape)
        for along, stride in zip(differences, self._strides, strict=True):
            np.subtract(image[stride:], image[:-stride], along[:-stride])
        rows = differences.take(self._edges, mode="clip")  # which skips the check of each index
        return rows if self._coefficients is None else np.multiply(rows, self._coefficients, rows)

    def adjoint(self, y: Array) -> Array:
        flows = (y if self._coefficients is None else y * self._coefficients).take(self._rows, mode="clip")
        _clear_ends(flows, self.lattice)
        total = np.zeros(self.shape[1])
        image = total[self._cells]
        for along, stride in zip(flows, self._strides, strict=True):
            image -= along
            image[stride:] += along[:-stride]
        return total

    def solver(self, diagonal: Array, row_weights: Array) -> CosineSolver:
        """For a diagonal that is constant on the cells, and weights that make all edges equal."""
        row = self._rows[0, 0]
        edge = row_weights[row] * (1.0 if self._coefficients is None else self._coefficients[row] ** 2)
        weight = edge / diagonal[self.lattice.first]
        waves = [weight * (2 - 2 * np.cos(np.pi * np.arange(side) / side)) for side in self.lattice.sides]
        return CosineSolver(self.lattice, diagonal, 1 + reduce(np.add.outer, waves))


class _Differences(NamedTuple):
    """The rows of a sparse map that are multiples of one unknown minus an earlier one."""

    rows: Indices
    tails: Indices
    strides: Indices
    coefficients: Array


def find_grid(stack: Stack, families: Sequence[Sequence[LinearMap]]) -> tuple[Lattice, Grid | None] | None:
    """The lattice most of whose edges are rows of that stack of maps, if each family is like a convolution.

    If no other row reads anything, it comes with a grid of those rows, followed by its other edges.
    """
    if (size := stack.shape[1]) < _FEWEST_CELLS:
        return None
    if not (blocks := [block for block in stack.blocks if isinstance(block, SparseMap)]):
        return None
    block = max(blocks, key=lambda block: np.count_nonzero(block.by_row.lengths() == 2))
    found = _differences(block)
    if (lattice := _lattice_of(found, size)) is None:
        return None

    possible, axis_of = np.ones((len(lattice.sides), lattice.count), dtype=bool), np.full(size, -1)
    _clear_ends(possible, lattice)
    axis_of[lattice.strides] = np.arange(len(possible))
    axes, cells, absent = axis_of[found.strides], found.tails - lattice.first, possible.reshape(-1)
    given = (axes * lattice.count + cells)[(axes >= 0) & (cells >= 0) & (cells < lattice.count)]
    count = np.count_nonzero(absent)
    absent[given] = False
    if len(missing := absent.nonzero()[0]) > _MOST_MISSING * count:
        return None
    # Otherwise an edge repeats, wraps round a side, or is not alone.
    is_plain = len(stack.blocks) == 1 and count - len(missing) == len(given) == block.entries / 2
    if not is_plain:
        convolved = _convolved(lattice, families, size) if lattice.count > _MOST_OF_X * size else None
        return (convolved, None) if convolved and convolved.factor_cost >= _DEAR_FACTOR else None
    edges, coefficients = np.zeros(block.shape[0], dtype=np.intp), np.zeros(block.shape[0])
    edges[found.rows], coefficients[found.rows] = given, found.coefficients
    edges, coefficients = np.append(edges, missing), np.append(coefficients, np.ones(len(missing)))
    return lattice, Grid(lattice, size, edges, coefficients)


def _convolved(lattice: Lattice, families: Sequence[Sequence[LinearMap]], size: int) -> Lattice | None:
    """With the longest of their reaches. None at the first family that is no convolution."""
    longest = lattice.reach
    for family in families:
        if (whole := Stack(family, size)).shape[0] > FEW_ROWS:
            longest = max(longest, lattice.reach_of(whole))
        if longest == np.inf:
            return None
    return replace(lattice, reach=longest)


def _differences(block: SparseMap) -> _Differences:
    lines = block.by_row
    rows = (lines.lengths() == 2).nonzero()[0]
    starts = lines.indptr[rows]
    if not (is_difference := lines.data[starts] == -lines.data[starts + 1]).all():
        rows, starts = rows[is_difference], starts[is_difference]
    one, other = lines.indices[starts], lines.indices[starts + 1]
    return _Differences(rows, np.minimum(one, other), np.abs(other - one), lines.data[starts + (other > one)])


def _lattice_of(found: _Differences, size: int) -> Lattice | None:
    if len(found.rows) < _FEWEST_CELLS:
        return None
    if (counts := np.bincount(found.strides)).max() < _LEAST_SHARE * len(found.rows):
        return None
    strides: list[int] = []
    common = (counts > _COMMON * counts.max()).nonzero()[0]
    # Diagonal neighbours are a little rarer than those along an axis, and do not fit in with them.
    for stride in common[np.argsort(-counts[common], kind="stable")].tolist():
        if all(max(stride, other) % min(stride, other) == 0 for other in strides):
            strides.append(stride)
    strides.sort(reverse=True)
    is_edge = np.isin(found.strides, strides)
    first, last = int(found.tails[is_edge].min()), int((found.tails + found.strides)[is_edge].max())
    sides = -(-(last + 1 - first) // strides[0]), *(outer // inner for outer, inner in pairwise(strides))
    lattice = Lattice(first, sides, strides[-1])
    is_wide = lattice.waist >= _NARROWEST and lattice.factor_cost >= _LEAST_FACTOR
    return lattice if is_wide and len(sides) <= _MOST_AXES and lattice.cells.stop <= size else None


def _clear_ends(edges: Array, lattice: Lattice) -> None:
    """Zero the places of those that would leave the grid, in a row for each axis."""
    for along, side, stride in zip(edges, lattice.sides, lattice.strides, strict=True):
        along.reshape(-1, side, stride)[:, -1] = 0
