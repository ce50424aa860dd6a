"""Sparse rows that cost microseconds to make and combine, where a scipy matrix costs tens of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.packed import WORTH_SCIPY, Packed, gathered, grouped, index_type, pointers, stacked

REAL_COLUMNS = 2**31 - 1  # columns past this one are the outputs of stages
ROUNDING = 1.2e-16  # of each addition


class Rows:
    """CSR rows with no stated width, which may hold repeats and zeros. They never change.

    `indptr` is None when every row has exactly one entry. `settled` is the most entries that these rows,
    or any that they came from, had when last tidied.
    """

    __slots__ = ("count", "data", "indices", "indptr", "settled")

    def __init__(self, indptr: Indices | None, indices: Indices, data: Array, settled: int = 0) -> None:
        self.indptr = indptr
        self.indices = indices
        self.data = data
        self.count = len(indices) if indptr is None else len(indptr) - 1
        self.settled = settled

    @staticmethod
    def empty(count: int) -> Rows:
        return Rows(np.zeros(count + 1, np.int32), np.zeros(0, np.int32), np.zeros(0))

    @staticmethod
    def regular(indices: Indices, data: Array) -> Rows:
        """Rows of equal length, from two arrays with a row for each."""
        count, length = indices.shape
        return Rows(None if length == 1 else np.arange(count + 1) * length, indices.ravel(), data.ravel())

    @staticmethod
    def of(matrix: Array | sp.csr_array, columns: Indices | None = None) -> Rows:
        """The nonzeros of `matrix`, whose columns stand for `columns`."""
        if isinstance(matrix, np.ndarray):
            kept = matrix != 0
            indptr = pointers(kept.sum(axis=1))
            labels = np.arange(matrix.shape[1], dtype=np.int32) if columns is None else columns
            return Rows(indptr, np.broadcast_to(labels, matrix.shape)[kept], matrix[kept])
        indices = matrix.indices if columns is None else columns[matrix.indices]
        return Rows(matrix.indptr, indices, matrix.data, matrix.nnz)

    @property
    def entries(self) -> int:
        return len(self.data)

    def starts(self) -> Indices:
        return np.arange(self.count + 1, dtype=np.int32) if self.indptr is None else self.indptr

    def lengths(self) -> Indices:
        return np.ones(self.count, np.int32) if self.indptr is None else self.indptr[1:] - self.indptr[:-1]

    def owners(self) -> Indices:
        """The row of each entry."""
        return self.spread(np.arange(self.count, dtype=np.int32))

    def spread(self, per_row: Array) -> Array:
        return per_row if self.indptr is None else per_row.repeat(self.lengths())

    def selects(self) -> bool:
        """Whether every row has exactly one entry, and that one is not zero."""
        if not (self.count == self.entries and self.count == np.count_nonzero(self.data)):
            return False
        return self.indptr is None or self.count == 1 or bool(self.lengths().all())

    def entries_in(self, which: Indices) -> int:
        return len(which) if self.indptr is None else int((self.indptr[1:][which] - self.indptr[which]).sum())

    def take(self, which: Indices) -> Rows:
        if self.indptr is None:
            return Rows(None, self.indices[which], self.data[which])
        places, indptr = gathered(self.indptr, which)
        return Rows(indptr, self.indices[places], self.data[places], self.settled)

    def scaled(self, factor: float | Array) -> Rows:
        """The rows times a number, or each times its own."""
        spread = self.spread(factor) if isinstance(factor, np.ndarray) else factor
        return Rows(self.indptr, self.indices, self.data * spread, self.settled)

    def times(self, inner: Rows) -> Rows:
        """The matrix product with `inner`."""
        if inner.indptr is None and len(self.data) > max(inner.count, WORTH_SCIPY):
            # A big matrix times a plain variable shares the matrix's own arrays.
            plain = np.array_equal(inner.indices, np.arange(inner.count))
            data = self.data if (inner.data == 1).all() else self.data * inner.data[self.indices]
            return Rows(self.indptr, self.indices if plain else inner.indices[self.indices], data, len(data))
        picked = inner.take(self.indices)
        data = picked.data * picked.spread(self.data)
        if picked.indptr is None:
            return Rows(self.indptr, picked.indices, data)
        return Rows(picked.indptr[self.starts()], picked.indices, data, inner.settled).pruned()

    def pruned(self) -> Rows:
        """Tidied once the entries have multiplied, so that repeats cannot pile up at each step."""
        return self.tidy() if len(self.data) > 4 * max(self.settled, self.count) + 64 else self

    def tidy(self) -> Rows:
        """The same rows with sorted columns, no repeats and no zeros."""
        if self.indptr is None and np.count_nonzero(self.data) == self.count:
            return self
        if self.count == 1 and len(columns := distinct(self.indices)) < len(self.data):
            totals = self.renumbered(columns).summed(len(columns))
            kept = totals.nonzero()[0]
            return Rows(np.array([0, len(kept)]), columns[kept], totals[kept], len(kept))
        if len(self.data) > WORTH_SCIPY and (last := int(self.indices.max())) < REAL_COLUMNS:
            matrix = self.matrix(last + 1)
            if not (matrix.has_canonical_format and matrix.data.all()):
                matrix = matrix.copy()
                matrix.sum_duplicates()
                matrix.eliminate_zeros()
            return Rows.of(matrix)
        if not len(self.data):
            return self
        owners = self.owners()
        if (last := int(self.indices.max())) < REAL_COLUMNS:
            order = (owners.astype(np.int64) * (last + 1) + self.indices).argsort(kind="stable")
        else:
            order = np.lexsort((self.indices, owners))
        indices = self.indices[order]
        fresh = np.ones(len(order), bool)
        fresh[1:] = (indices[1:] != indices[:-1]) | (owners[1:] != owners[:-1])
        firsts = fresh.nonzero()[0]
        data = np.add.reduceat(self.data[order], firsts)
        firsts, data = firsts[data != 0], data[data != 0]
        return Rows(
            pointers(np.bincount(owners[firsts], minlength=self.count)), indices[firsts], data, len(data)
        )

    def packed(self, width: int) -> Packed:
        """Over the same arrays, which must not be changed in place."""
        kind = index_type(len(self.data))
        return Packed(
            self.data, self.indices.astype(kind, copy=False), self.starts().astype(kind, copy=False), width
        )

    def matrix(self, width: int) -> sp.csr_array:
        return self.packed(width).matrix()

    def renumbered(self, columns: Indices) -> Rows:
        """The rows with each column replaced by its place in the sorted `columns`."""
        return Rows(self.indptr, columns.searchsorted(self.indices), self.data, self.settled)

    def dense(self, width: int) -> Array:
        places = self.owners().astype(np.intp) * width + self.indices
        flat = np.bincount(places, self.data, self.count * width)
        return flat.reshape(self.count, width).astype(float, copy=False)

    def summed(self, width: int) -> Array:
        """A lone row, without the rounding left by entries that cancel, which would pass for a slope."""
        totals = self.dense(width)[0]
        if self.entries > np.count_nonzero(totals):
            counts, sizes = (np.bincount(self.indices, part, width) for part in (None, np.abs(self.data)))
            totals[np.abs(totals) < ROUNDING * counts * sizes] = 0.0
        return totals


class ColumnRows(Rows):
    """Tidy rows that are stored by column, and are turned only if something asks for their arrays."""

    __slots__ = ("first", "lines")

    def __init__(self, lines: Packed, first: int) -> None:
        """Line k is column `first` + k."""
        self.lines, self.first = lines, first
        self.count, self.settled = lines.width, len(lines.data)

    def __getattr__(self, name: str) -> Any:
        if name not in ("data", "indices", "indptr"):
            raise AttributeError(name)
        self.data, indices, self.indptr, _ = self.lines.transposed()
        self.indices = indices + self.first
        return getattr(self, name)

    @property
    def entries(self) -> int:
        return len(self.lines.data)

    def scaled(self, factor: float | Array) -> Rows:
        data = self.lines.data * (factor[self.lines.indices] if isinstance(factor, np.ndarray) else factor)
        return ColumnRows(self.lines.holding(data), self.first) if data.all() else super().scaled(factor)

    def columns(self, start: int, stop: int) -> Packed:
        """With empty lines added, from column `start` up to `stop`."""
        padding = self.first - start, stop - self.first - self.lines.lines
        return self.lines._replace(indptr=np.pad(self.lines.indptr, padding, mode="edge"))


def _beside(large: Rows, other: Rows) -> ColumnRows | None:
    """Their sum by column, if `other` reads only earlier or only later columns, as an intercept does."""
    if (
        not isinstance(large, ColumnRows)
        or isinstance(other, ColumnRows)
        or not (other := other.tidy()).entries
    ):
        return None
    low, high, stop = int(other.indices.min()), int(other.indices.max()) + 1, large.first + large.lines.lines
    if high > REAL_COLUMNS or (low < stop and high > large.first):
        return None
    lines = Rows(other.indptr, other.indices - low, other.data).packed(high - low).transposed()
    if low >= stop:
        return ColumnRows(stacked([large.columns(large.first, low), lines]), large.first)
    return ColumnRows(stacked([lines, large.columns(high, stop)]), low)


def add_rows(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    if len(parts) == 2 and (joined := _beside(*parts) or _beside(*parts[::-1])) is not None:
        return joined
    count, entries = parts[0].count, sum([len(part.data) for part in parts])
    if entries > WORTH_SCIPY and len(parts) <= 4 and count > 1:
        last = max(int(part.indices.max(initial=0)) for part in parts)
        if last < min(REAL_COLUMNS, 8 * entries):
            matrices = [part.matrix(last + 1) for part in parts]
            return Rows.of(sum(matrices[1:], matrices[0]))
    indices = np.concatenate([part.indices for part in parts])
    data = np.concatenate([part.data for part in parts])
    if count == 1:
        indptr = np.array([0, entries])
    else:
        order, indptr = grouped(np.concatenate([part.owners() for part in parts]), count)
        indices, data = indices[order], data[order]
    return Rows(indptr, indices, data, max([part.settled for part in parts])).pruned()


def stack_rows(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    indptr = None
    if any(part.indptr is not None for part in parts):
        indptr = pointers(np.concatenate([part.lengths() for part in parts]))
    indices = np.concatenate([part.indices for part in parts])
    data = np.concatenate([part.data for part in parts])
    return Rows(indptr, indices, data, max([part.settled for part in parts]))


def distinct(indices: Indices) -> Indices:
    """The sorted values of `indices`, without repeats."""
    if len(indices) < 2 or (indices[1:] > indices[:-1]).all():
        return indices
    last = int(indices.max())
    if last < 8 * len(indices):
        seen = np.zeros(last + 1, bool)
        seen[indices] = True
        return seen.nonzero()[0].astype(indices.dtype)
    ordered = np.sort(indices)
    return ordered[np.concatenate(([True], ordered[1:] != ordered[:-1]))]
