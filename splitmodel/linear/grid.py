"""Differences between neighbours on a 2-D grid, whose normal equations the DCT diagonalises."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array
from splitmodel.linear.factors import Solve
from splitmodel.linear.maps import SparseMap
from splitmodel.linear.stack import Stack

_FEWEST_CELLS = 4096  # below this a sparse factor is as fast, and allows any metric
_NARROWEST = 24
_MOST_MISSING = 0.25


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells are consecutive unknowns in C order. With `missing`, each edge has exactly one row."""

    cells: slice
    shape: tuple[int, int]
    missing: SparseMap
    row_sizes: Array  # each row's squared coefficient, the missing rows last

    def solver(self, diagonal: Array, row_weights: Array) -> Solve:
        """For a diagonal that is constant on the cells, and weights that make all edges equal."""
        from scipy.fft import dctn, idctn

        down, across = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in self.shape)
        edge = row_weights[0] * self.row_sizes[0]
        inverse = 1 / (diagonal[self.cells.start] + edge * (down[:, None] + across))
        workers = -1 if inverse.size > 200_000 else None

        def solve(r: Array) -> Array:
            spectrum = dctn(r[self.cells].reshape(self.shape), workers=workers)
            spectrum *= inverse
            image = idctn(spectrum, overwrite_x=True, workers=workers).reshape(-1)
            if len(image) == len(r):
                return image
            x = r / diagonal
            x[self.cells] = image
            return x

        return solve


def find_grid(stack: Stack) -> Grid | None:
    """The grid of which the rows of `stack` are most of the edges, if there is one."""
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
    edges = int(absent.sum())
    absent.reshape(2, -1)[across.astype(np.intp), tail - first] = False
    direction, cell = np.nonzero(absent.reshape(2, -1))
    if len(cell) + len(tail) != edges or len(cell) > _MOST_MISSING * edges:
        return None  # an edge repeats, wraps round a row, or too few are there
    columns = np.column_stack([cell, cell + np.where(direction, 1, width)]).ravel() + first
    pointers = np.arange(0, len(columns) + 1, 2)
    index_type = block.by_row.indices.dtype
    missing = sp.csr_array(
        (np.tile([-1.0, 1.0], len(cell)), columns.astype(index_type), pointers.astype(index_type)),
        (len(cell), stack.shape[1]),
    )
    row_sizes = np.concatenate([values[:, 0] ** 2, np.ones(len(cell))])
    return Grid(slice(first, first + height * width), (height, width), SparseMap(missing), row_sizes)
