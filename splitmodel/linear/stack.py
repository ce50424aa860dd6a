"""Several maps, one above the other."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, groupby, pairwise

import numpy as np
import scipy.sparse as sp

from splitmodel import _arrays
from splitmodel._arrays import Array, Indices
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap

_TINY = 20_000  # entries up to which one dense product beats any call into scipy.sparse


class Stack(LinearMap):
    """Neighbouring sparse maps are joined, and a tiny stack becomes one dense matrix."""

    def __init__(self, maps: Sequence[LinearMap], size: int) -> None:
        self.shape = (sum(block.shape[0] for block in maps), size)
        self.blocks = _joined(maps, size, tiny=self.shape[0] * size <= _TINY)
        ends = accumulate((block.shape[0] for block in self.blocks), initial=0)
        self._rows = [slice(*pair) for pair in pairwise(ends)]
        self._parts = list(zip(self.blocks, self._rows, strict=True))

    def apply(self, x: Array) -> Array:
        if len(self.blocks) == 1:
            return self.blocks[0].apply(x)
        return np.concatenate([np.empty(0), *(block.apply(x) for block in self.blocks)])

    def adjoint(self, y: Array) -> Array:
        if len(self.blocks) == 1:
            return self.blocks[0].adjoint(y)
        return sum((block.adjoint(y[rows]) for block, rows in self._parts), np.zeros(self.shape[1]))

    @property
    def cost(self) -> float:
        return sum(block.cost for block in self.blocks)

    def column_squares(self, row_weights: Array | None = None) -> Array:
        parts = (b.column_squares(None if row_weights is None else row_weights[r]) for b, r in self._parts)
        return sum(parts, np.zeros(self.shape[1]))

    def row_squares(self, column_weights: Array) -> Array:
        return np.concatenate([np.empty(0), *(block.row_squares(column_weights) for block in self.blocks)])

    @cached_property
    def written(self) -> list[tuple[DenseMap | SparseMap, slice]] | None:
        """Each block with its entries and its rows, or None if one is matrix-free."""
        blocks = [(block.explicit(), rows) for block, rows in self._parts]
        written = [(block, rows) for block, rows in blocks if block is not None]
        return written if len(written) == len(blocks) else None

    @cached_property
    def _patterns(self) -> list[SparseMap | None]:
        matrices = [block.matrix for block, _ in self.written or ()]
        return [
            None
            if isinstance(m, np.ndarray)
            else SparseMap(sp.csr_array((np.ones(m.nnz), m.indices, m.indptr), m.shape))
            for m in matrices
        ]

    def counts(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Entries in each row and in each column of the part that two boolean masks select."""
        in_row, in_column = np.zeros(self.shape[0]), np.zeros(self.shape[1])
        for (block, place), pattern in zip(self.written or (), self._patterns, strict=True):
            if isinstance(block, DenseMap):
                in_row[place] = columns[block.columns].sum()
                in_column[block.columns] += rows[place].sum()
            elif pattern is not None:
                in_row[place] = pattern.apply(columns.astype(float))
                in_column += pattern.adjoint(rows[place].astype(float))
        return in_row * rows, in_column * columns

    def part(self, rows: Array, columns: Array, dense: bool) -> Array | sp.csr_array:
        """The matrix that two boolean masks select."""
        place_of, width = np.cumsum(columns) - 1, int(columns.sum())
        pieces = []
        for block, place in self.written or ():
            matrix = block.matrix if rows[place].all() else block.matrix[np.flatnonzero(rows[place])]
            if isinstance(block, SparseMap):
                matrix = matrix if columns.all() else matrix[:, np.flatnonzero(columns)]
                pieces.append(_arrays.dense(matrix) if dense else matrix)
            else:
                kept = columns[block.columns]
                matrix = matrix if kept.all() else matrix[:, kept]
                pieces.append(_widened(matrix, place_of[block.columns[kept]], width, dense))
        if len(pieces) == 1:
            return pieces[0]
        if dense:
            return np.vstack([np.empty((0, width)), *pieces])
        return sp.csr_array(sp.vstack([sp.csr_array((0, width)), *pieces], format="csr"))


def take_rows(source: DenseMap | SparseMap, rows: Indices) -> DenseMap | SparseMap:
    """The map made of some of its rows, given in increasing order."""
    if len(rows) == source.shape[0]:
        return source
    if isinstance(source, DenseMap):
        return DenseMap(source.matrix[rows], source.columns, source.shape[1])
    return SparseMap(source.matrix[rows])


def take_columns(source: LinearMap, columns: Indices) -> DenseMap | SparseMap:
    """The map on some of the unknowns, given in increasing order."""
    if isinstance(source, SparseMap):
        return SparseMap(source.matrix[:, columns.astype(source.matrix.indices.dtype)])
    assert isinstance(source, DenseMap)
    kept = np.flatnonzero(np.isin(source.columns, columns, kind="table"))
    by_column = source.matrix.flags.f_contiguous
    matrix = source.matrix.T[kept].T if by_column else source.matrix.take(kept, axis=1)
    return DenseMap(matrix, np.searchsorted(columns, source.columns[kept]), len(columns))


def selecting(columns: Indices, coefficients: Array, size: int) -> SparseMap:
    """The map whose row k is coefficients[k] · x[columns[k]]."""
    return SparseMap(sp.csr_array((coefficients, columns, np.arange(len(columns) + 1)), (len(columns), size)))


def _joined(maps: Sequence[LinearMap], size: int, tiny: bool) -> list[LinearMap]:
    explicit = [block for block in maps if isinstance(block, DenseMap | SparseMap)]
    if tiny and maps and len(explicit) == len(maps):
        matrices = [
            _widened(b.matrix, b.columns, size, True) if isinstance(b, DenseMap) else b.matrix.toarray()
            for b in explicit
        ]
        return [DenseMap(np.vstack(matrices), np.arange(size), size)]
    blocks: list[LinearMap] = []
    for _, alike in groupby(maps, key=type):
        run = list(alike)
        sparse = [block.matrix for block in run if isinstance(block, SparseMap)]
        blocks += [SparseMap(sp.csr_array(sp.vstack(sparse, format="csr")))] if len(sparse) > 1 else run
    return blocks


def _widened(matrix: Array, columns: Indices, width: int, dense: bool) -> Array | sp.csr_array:
    if not dense:
        narrow = sp.csr_array(matrix)
        return sp.csr_array((narrow.data, columns[narrow.indices], narrow.indptr), (len(matrix), width))
    if len(columns) == width and (columns[1:] > columns[:-1]).all():
        return matrix
    wide = np.zeros((len(matrix), width))
    wide[:, columns] = matrix
    return wide
