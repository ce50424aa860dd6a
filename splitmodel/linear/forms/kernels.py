"""Linear operations on one axis of an array, which can be applied without being written out."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # its submodules load on first use
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.forms.form import wasteful
from splitmodel.linear.forms.rows import Rows
from splitmodel.linear.maps import SPARSE_ENTRY, LinearMap, SparseMap, columns_of
from splitmodel.linear.packed import Packed, index_type

MOST_ENTRIES = 20_000_000  # that `explicit` will write out
_LARGE, _FEW = 300_000, 3  # entries, and columns
_MOST_COPIED, _MOST_COPIED_SPARSE = 50_000, 200_000  # entries
_FEW_COPIES, _MOST_OF_FEW = 3, 3_000_000  # one product for so few saves room, but no time
_PER_LINE = 6  # entries for each row and column; with fewer, the steps around the product cost as much


class Kernel:
    """A linear operation on each column of a matrix."""

    shape: tuple[int, int]
    entries: float  # when written out; inf if it cannot be
    stored: float = 0  # numbers held as it is
    cost: float  # for one column, in dense multiply-adds

    @property
    def is_dense(self) -> bool:
        """Whether one matrix product serves all the columns."""
        return False

    def forward(self, columns: Array) -> Array:
        raise NotImplementedError

    def backward(self, columns: Array) -> Array:
        raise NotImplementedError

    def rows(self) -> Rows:
        raise NotImplementedError


class Matrix(Kernel):
    def __init__(self, matrix: Array | sp.csr_array) -> None:
        self.matrix = matrix
        self.shape = (matrix.shape[0], matrix.shape[1])
        self.stored = matrix.size
        self.cost = matrix.size * (1.0 if isinstance(matrix, np.ndarray) else SPARSE_ENTRY)

    @property
    def entries(self) -> float:  # type: ignore[override]
        return int(np.count_nonzero(self.matrix)) if isinstance(self.matrix, np.ndarray) else self.stored

    @property
    def is_dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    def forward(self, columns: Array) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return _times(self.matrix, columns)
        return self._lines.times(columns)

    def backward(self, columns: Array) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return _times(self.matrix.T, columns)
        return self._lines.combined(columns)

    def rows(self) -> Rows:
        return Rows.of(self.matrix)

    @cached_property
    def by_column(self) -> Packed:
        return self._lines.transposed()

    @cached_property
    def _lines(self) -> Packed:
        return Packed.of(sp.csr_array(self.matrix))


class Repeated(Matrix):
    """Copies of one matrix side by side, whose products cost no more than its own."""

    def __init__(self, whole: Array | sp.csr_array, one: Matrix) -> None:
        super().__init__(whole)
        self._one, self._times, self.cost = one, self.shape[1] // one.shape[1], one.cost

    def forward(self, columns: Array) -> Array:
        return self._one.forward(columns.reshape(self._times, self._one.shape[1], -1).sum(axis=0))

    def backward(self, columns: Array) -> Array:
        return np.tile(self._one.backward(columns), (self._times, 1))


def _times(matrix: Array, columns: Array) -> Array:
    if matrix.size < _LARGE:
        return matrix @ columns
    # With few columns, BLAS spends its time on rearranging the large matrix, and most on the left side.
    if columns.shape[1] <= _FEW:
        return np.stack([matrix @ column for column in columns.T.copy()], axis=1)
    return (columns.T @ matrix.T).T


class RunningSum(Kernel):
    def __init__(self, length: int) -> None:
        self.shape = (length, length)
        self.entries = length * (length + 1) // 2
        self.cost = 10.0 * length

    def forward(self, columns: Array) -> Array:
        return columns.cumsum(axis=0)

    def backward(self, columns: Array) -> Array:
        return columns[::-1].cumsum(axis=0)[::-1]

    def rows(self) -> Rows:
        return Rows.of(np.tri(self.shape[0]))


class Convolution(Kernel):
    """The full convolution with `taps`."""

    def __init__(self, taps: Array, length: int) -> None:
        self.taps = taps
        self.shape = (length + len(taps) - 1, length)
        self.entries = length * int(np.count_nonzero(taps))
        self.stored = len(taps)
        self._direct = min(len(taps), length) <= 256
        self.cost = self.shape[0] * (
            min(len(taps), length) if self._direct else 15 * math.log2(self.shape[0])
        )

    def forward(self, columns: Array) -> Array:
        if self._direct:
            return np.stack([np.convolve(column, self.taps) for column in columns.T], axis=1)
        return self._filtered(columns, self._spectrum)[: self.shape[0]]

    def backward(self, columns: Array) -> Array:
        if self._direct:
            return np.stack([np.convolve(column, self.taps[::-1], "valid") for column in columns.T], axis=1)
        return self._filtered(columns, self._spectrum.conj())[: self.shape[1]]

    def rows(self) -> Rows:
        lags = np.flatnonzero(self.taps)
        columns = np.tile(np.arange(self.shape[1]), len(lags))
        places = columns + lags.repeat(self.shape[1]), columns
        return Rows.of(sp.csr_array((self.taps[lags].repeat(self.shape[1]), places), shape=self.shape))

    @cached_property
    def _period(self) -> int:
        return scipy.fft.next_fast_len(self.shape[0], real=True)

    @cached_property
    def _spectrum(self) -> Array:
        return scipy.fft.rfft(self.taps, self._period)

    def _filtered(self, columns: Array, spectrum: Array) -> Array:
        return scipy.fft.irfft(scipy.fft.rfft(columns.T, self._period) * spectrum, self._period).T


class Opaque(Kernel):
    """Anything with `shape`, `matvec` and `rmatvec`, such as a scipy or PyLops operator."""

    entries = math.inf

    def __init__(self, operator: Any, transposed: bool = False) -> None:
        self.operator = operator
        self.transposed = transposed
        rows, columns = map(int, operator.shape)
        self.shape = (columns, rows) if transposed else (rows, columns)
        self.cost = 50.0 * (rows + columns)

    def forward(self, columns: Array) -> Array:
        return self._each(columns, self.transposed)

    def backward(self, columns: Array) -> Array:
        return self._each(columns, not self.transposed)

    def _each(self, columns: Array, adjoint: bool) -> Array:
        product = self.operator.rmatvec if adjoint else self.operator.matvec
        # Copies, since the operator may write to its argument or reuse its output.
        return np.stack([np.array(product(column.copy()), float).ravel() for column in columns.T], axis=1)


class Along(LinearMap):
    """A kernel applied along the middle axis of a (before, ·, after) array."""

    def __init__(self, kernel: Kernel, before: int = 1, after: int = 1) -> None:
        self.kernel = kernel
        self.before = before
        self.after = after
        self.copies = before * after
        self.shape = (before * kernel.shape[0] * after, before * kernel.shape[1] * after)

    def apply(self, x: Array) -> Array:
        return self._flat(self.kernel.forward(self._columns(x, self.kernel.shape[1])))

    def adjoint(self, y: Array) -> Array:
        return self._flat(self.kernel.backward(self._columns(y, self.kernel.shape[0])))

    @property
    def cost(self) -> float:
        copies = self.copies
        if not isinstance(self.kernel, Matrix):
            return self.kernel.cost * copies
        return self.kernel.cost * min(copies, 2 + copies * (0.25 if self.kernel.is_dense else 0.4))

    @property
    def sparse_entries(self) -> float:
        return self.entries if isinstance(self.kernel, Matrix) and not self.kernel.is_dense else 0.0

    @cached_property
    def entries(self) -> float:
        """When written out. Counting them is a pass over a dense kernel."""
        return self.copies * self.kernel.entries

    @property
    def unwritten_entries(self) -> float:
        return self.entries

    def column_squares(self, row_weights: Array | None = None) -> Array:
        if (squared := self._squared()) is None:
            return super().column_squares(row_weights)
        return squared.adjoint(np.ones(self.shape[0]) if row_weights is None else row_weights)

    def row_squares(self, column_weights: Array) -> Array:
        squared = self._squared()
        return super().row_squares(column_weights) if squared is None else squared.apply(column_weights)

    def explicit(self) -> SparseMap | None:
        if self.entries > MOST_ENTRIES:
            return None
        return SparseMap(self.rows().packed(self.shape[1]))

    @property
    def is_compact(self) -> bool:
        """Whether its entries would take no great room beside the kernel."""
        return not wasteful(self.entries, self.kernel.stored + sum(self.shape))

    @property
    def outruns_copies(self) -> bool:
        """Whether one product with all the columns is quicker than a sparse copy of the matrix for each."""
        if self.kernel.is_dense:
            return self.entries > max(_MOST_COPIED, 0.2 * self.copies * self.kernel.stored)
        most = _MOST_COPIED_SPARSE if self.copies > _FEW_COPIES else _MOST_OF_FEW
        return self.sparse_entries > max(most, _PER_LINE * sum(self.shape))

    def rows(self, which: Indices | None = None) -> Rows:
        rows = self.kernel.rows()
        if self.copies == 1 and which is None:
            return rows
        which = np.arange(self.shape[0]) if which is None else which
        outer, row, inner = np.unravel_index(which, (self.before, rows.count, self.after))
        copies = rows.take(row)
        shift = copies.spread(outer * self.kernel.shape[1] * self.after + inner)
        return Rows(copies.indptr, copies.indices.astype(np.int64) * self.after + shift, copies.data)

    def columns(self, which: Indices) -> Packed:
        """Of a sparse kernel, as lines."""
        assert isinstance(self.kernel, Matrix)
        outer, column, inner = np.unravel_index(which, (self.before, self.kernel.shape[1], self.after))
        lines, kind = self.kernel.by_column.take(column), index_type(max(self.shape[0], int(self.entries)))
        firsts: Indices = (outer * self.kernel.shape[0] * self.after + inner).astype(kind)
        indices = firsts.repeat(lines.lengths())
        indices += self.after * lines.indices.astype(kind, copy=False)
        return Packed(lines.data, indices, lines.indptr.astype(kind, copy=False), self.shape[0])

    def on_features(self, features: Indices) -> Along:
        assert isinstance(self.kernel, Matrix)
        matrix = self.kernel.matrix
        narrow = columns_of(matrix, features) if self.kernel.is_dense else matrix[:, features]
        return Along(Matrix(narrow), self.before, self.after)

    def part(self, rows: Indices, columns: Indices) -> tuple[Indices, Array]:
        """Of a dense kernel: those of the columns that the rows reach, and their entries."""
        assert isinstance(self.kernel, Matrix)
        (row, row_copy), (column, column_copy) = map(self.located, (rows, columns), self.kernel.shape)
        is_reached = np.bincount(row_copy, minlength=self.copies)[column_copy] > 0
        block = columns_of(self.kernel.matrix, column[is_reached])[row]
        if (row_copy != row_copy[:1]).any():
            block *= row_copy[:, None] == column_copy[is_reached]
        return columns[is_reached], block

    def located(self, entries: Indices, length: int) -> tuple[Indices, Indices]:
        """The place of each along the middle axis, and its copy of the kernel."""
        outer, middle, inner = np.unravel_index(entries, (self.before, length, self.after))
        return middle, outer * self.after + inner

    def inputs_by_copy(self) -> Indices:
        return self._columns(np.arange(self.shape[1]), self.kernel.shape[1]).T

    def _squared(self) -> Along | None:
        if not isinstance(self.kernel, Matrix):
            return None
        return Along(Matrix(self.kernel.matrix**2), self.before, self.after)

    def _columns(self, flat: Array, length: int) -> Array:
        cube = flat.reshape(self.before, length, self.after)
        return cube.transpose(1, 0, 2).reshape(length, self.copies)

    def _flat(self, columns: Array) -> Array:
        return columns.reshape(len(columns), self.before, self.after).transpose(1, 0, 2).ravel()
