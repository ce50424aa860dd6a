"""Several maps, one above the other."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, groupby, pairwise

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.costs import DENSE_ORDER
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap, columns_of
from splitmodel.linear.packed import Packed, pointers, stacked
from splitmodel.linear.twins import Twins

_TINY = 20_000  # entries up to which one dense product beats several sparse ones
_FEW_ROWS = 40  # with more of them, and many columns, a factor gains from knowing the zeros
_FULL = 0.2  # the share of nonzeros from which a dense block keeps its zeros among sparse rows
_WORTH_TURNING = 8  # entries in a row, from which a copy by column repays itself in a few cuts


class Stack(LinearMap):
    """Neighbouring sparse maps are joined, and a tiny stack becomes one dense matrix."""

    def __init__(self, maps: Sequence[LinearMap], size: int) -> None:
        self.shape = (sum(block.shape[0] for block in maps), size)
        is_tiny = self.shape[0] * size <= _TINY and (size <= DENSE_ORDER or self.shape[0] <= _FEW_ROWS)
        self.blocks = _joined(maps, size, is_tiny)
        ends = accumulate((block.shape[0] for block in self.blocks), initial=0)
        self._rows = [slice(*pair) for pair in pairwise(ends)]
        self._parts = list(zip(self.blocks, self._rows, strict=True))

    def apply(self, x: Array) -> Array:
        if len(self.blocks) == 1:
            return self.blocks[0].apply(x)
        return np.concatenate([block.apply(x) for block in self.blocks] or [np.empty(0)])

    def adjoint(self, y: Array) -> Array:
        if len(self.blocks) == 1:
            return self.blocks[0].adjoint(y)
        total = np.zeros(self.shape[1])
        for block, rows in self._parts:
            total += block.adjoint(y[rows])
        return total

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
    def _patterns(self) -> list[Packed | None]:
        return [
            block.by_row.pattern() if isinstance(block, SparseMap) else None
            for block, _ in self.written or ()
        ]

    @cached_property
    def twin_shares(self) -> Array:
        """For each row, one over the number of rows in its block that read the same columns."""
        shares = np.ones(self.shape[0])
        for block, place in self.written or ():
            if isinstance(block, SparseMap):
                twins = Twins.of(block.by_row)
                shares[place] = 1 / twins.sizes[twins.sets]
            else:
                shares[place] = 1 / max(block.shape[0], 1)
        return shares

    def counts(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Entries in each row and in each column of the part that two boolean masks select."""
        in_row, in_column = np.zeros(self.shape[0]), np.zeros(self.shape[1])
        for (block, place), pattern in zip(self.written or (), self._patterns, strict=True):
            if isinstance(block, DenseMap):
                in_row[place] = np.count_nonzero(columns[block.columns])
                in_column[block.columns] += np.count_nonzero(rows[place])
            elif pattern is not None:
                in_row[place] = pattern.times(columns.astype(float))
                in_column += pattern.combined(rows[place].astype(float))
        return in_row * rows, in_column * columns

    def dense_part(self, rows: Array, columns: Array) -> Array:
        """The matrix that two boolean masks select."""
        pieces = [
            piece.dense() if isinstance(piece, Packed) else widened(piece)
            for piece in self._pieces(rows, columns)
        ]
        return (
            pieces[0] if len(pieces) == 1 else np.vstack([np.empty((0, np.count_nonzero(columns))), *pieces])
        )

    def sparse_part(self, rows: Array, columns: Array) -> Packed:
        """The same, by row."""
        pieces = [
            piece if isinstance(piece, Packed) else _packed(piece) for piece in self._pieces(rows, columns)
        ]
        return stacked(pieces or [selecting(np.zeros(0, np.intp), np.zeros(0), int(columns.sum())).by_row])

    @cached_property
    def by_row(self) -> Packed:
        """All of it."""
        return self.sparse_part(*(np.ones(length, dtype=bool) for length in self.shape))

    def _pieces(self, rows: Array, columns: Array) -> Iterator[Packed | DenseMap]:
        width = np.count_nonzero(columns)
        for block, place in self.written or ():
            if len(kept := rows[place].nonzero()[0]):
                block = take_rows(block, kept)
                if isinstance(block, SparseMap):
                    yield block.by_row if width == len(columns) else block.by_row.within(columns)
                else:
                    yield block if width == len(columns) else _dense_columns(block, columns)


def take_rows(source: DenseMap | SparseMap, rows: Indices) -> DenseMap | SparseMap:
    """The map made of some of its rows, given in increasing order."""
    if len(rows) == source.shape[0]:
        return source
    if isinstance(source, DenseMap):
        return DenseMap(source.matrix[rows], source.columns, source.shape[1])
    return SparseMap(source.by_row.take(rows))


def take_columns(source: LinearMap, columns: Indices) -> DenseMap | SparseMap:
    """The map on some of the unknowns, given in increasing order."""
    if not isinstance(source, DenseMap | SparseMap):
        return source.sparse_columns(columns)
    if isinstance(source, SparseMap) and (
        source.is_by_column or source.entries > _WORTH_TURNING * source.shape[0]
    ):
        return SparseMap(source.by_column.take(columns), by_column=True)
    is_kept = np.zeros(source.shape[1], dtype=bool)
    is_kept[columns] = True
    if isinstance(source, SparseMap):
        return SparseMap(source.by_row.within(is_kept))
    return _dense_columns(source, is_kept)


def _dense_columns(source: DenseMap, is_kept: Array) -> DenseMap:
    kept, matrix = is_kept[source.columns].nonzero()[0], source.matrix
    if len(kept) < matrix.shape[1]:
        matrix = columns_of(matrix, kept)
    return DenseMap(matrix, is_kept.cumsum()[source.columns[kept]] - 1, int(is_kept.sum()))


def selecting(columns: Indices, coefficients: Array, size: int) -> SparseMap:
    """The map whose row k is coefficients[k] · x[columns[k]]."""
    return SparseMap(Packed(coefficients, columns, np.arange(len(columns) + 1, dtype=columns.dtype), size))


def _joined(maps: Sequence[LinearMap], size: int, tiny: bool) -> list[LinearMap]:
    explicit = [block for block in maps if isinstance(block, DenseMap | SparseMap)]
    if tiny and maps and len(explicit) == len(maps):
        matrices = [widened(b) if isinstance(b, DenseMap) else b.by_row.dense() for b in explicit]
        return [DenseMap(np.concatenate(matrices), np.arange(size), size)]
    blocks: list[LinearMap] = []
    for _, alike in groupby(maps, key=type):
        run = list(alike)
        sparse = [block for block in run if type(block) is SparseMap]
        blocks += [SparseMap(stacked([block.by_row for block in sparse]))] if len(sparse) > 1 else run
    return blocks


def widened(block: DenseMap) -> Array:
    columns = block.columns
    if len(columns) == block.shape[1] and (columns[1:] > columns[:-1]).all():
        return block.matrix
    wide = np.zeros(block.shape)
    wide[:, columns] = block.matrix
    return wide


def _packed(block: DenseMap) -> Packed:
    order = block.columns.argsort()
    matrix = block.matrix[:, order]
    kept = matrix != 0
    kept |= kept.sum() > _FULL * kept.size  # or its rows would be no twins
    columns = np.broadcast_to(block.columns[order], matrix.shape)[kept]
    return Packed(matrix[kept], columns, pointers(kept.sum(axis=1), columns.dtype), block.shape[1])
