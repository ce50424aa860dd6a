"""A term's map, written so that the rows of each group can be combined."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.frames.base import Frame
from splitmodel.linear.costs import BLOCKED, CALL_COST, SCATTERED, fits
from splitmodel.linear.forms.rows import distinct
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.packed import Packed, pointers

_FULL = 0.5  # the share of entries from which they are kept dense
_PER_TURN, _PER_ENTRY = 200 * CALL_COST, 100.0
_COPIES = 6  # of the entries, while they turn and are factored


class Entries:
    """Every row of a group gets an entry in each column that any of them reads."""

    def __init__(self, source: DenseMap | SparseMap, count: int) -> None:
        self._source, self._count, self._width = source, count, source.shape[0] // count
        if isinstance(source, DenseMap):
            self._columns = source.columns
            self._reads = np.full(count, len(source.columns))
        else:
            lines = source.by_row
            self._columns = distinct(lines.indices).astype(np.intp)
            self._keys = lines.owners().astype(np.int64) % count * source.shape[1] + lines.indices
            self._pairs = distinct(self._keys)
            self._reads = np.bincount(self._pairs // source.shape[1], minlength=count)
        self._is_dense = self._reads.mean() >= _FULL * len(self._columns)
        if self._is_dense:
            self._reads[:] = len(self._columns)

    @cached_property
    def cost(self) -> float:
        """Of one turn, with the product that factoring begins with; inf if there is no room for it."""
        reads = self._reads.astype(float)
        if not fits(_COPIES * (size := self._width * reads.sum())):
            return math.inf
        # The columns that most groups read end up in one dense product.
        shared = len(self._columns)
        if not self._is_dense:
            readers = np.bincount(self._pairs % self._source.shape[1])
            shared = int(np.count_nonzero(readers >= _FULL * self._count))
        scattered = float(np.maximum(reads - shared, 0) @ reads)
        pairs = BLOCKED / 2 * shared**2 * self._count + SCATTERED * scattered
        return _PER_TURN + _PER_ENTRY * size + self._width * pairs

    def seen_in(self, frame: Frame) -> DenseMap | SparseMap:
        rows, size = self._source.shape
        groups = slice(None) if self._count == 1 else np.arange(self._count).repeat(self._reads)
        values = frame.enter(self._values, groups)
        if self._is_dense:
            return DenseMap(values.reshape(rows, -1), self._columns, size)
        columns, lengths = np.tile(self._pairs % size, self._width), np.tile(self._reads, self._width)
        return SparseMap(Packed(values.ravel(), columns, pointers(lengths, columns.dtype), size))

    @cached_property
    def _values(self) -> Array:
        """With a row for each row of a group, and the groups side by side."""
        source, count = self._source, self._count
        if isinstance(source, DenseMap):
            return source.matrix.reshape(self._width, -1)
        lines = source.by_row
        row, group = np.divmod(lines.owners(), count)
        if self._is_dense:
            place = group * len(self._columns) + self._columns.searchsorted(lines.indices)
        else:
            place = self._pairs.searchsorted(self._keys)
        values = np.zeros((self._width, self._reads.sum()), order="F" if count == 1 else "C")
        values[row, place] = lines.data
        return values
