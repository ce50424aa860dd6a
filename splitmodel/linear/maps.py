"""Linear maps from the flat vector of unknowns, stored dense, sparse or as a pair of functions."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.packed import Packed

SPARSE_ENTRY = 6.0  # its cost in a product, in dense multiply-adds
WRITTEN_ENTRY = 100.0  # and that of working one out
_PROBES = 12
# By chance alone the quartiles of such estimates are 1.76 times apart, and all lie about so near the median.
_BY_CHANCE, _LEAST_BY_CHANCE, _MOST_BY_CHANCE = 1.95, 0.08, 4.0
_CACHED = 40_000  # entries
_LARGE = 200_000  # entries, from which a product skips the columns that meet a zero
# That is, if no more than this share is left: of sparse columns, dense ones, and a matrix stored by row.
_FEW, _FEW_DENSE, _FEW_STRIDED = 0.08, 0.25, 0.025


class Outline(NamedTuple):
    """Which columns a map's rows connect, without a list of all its entries."""

    lengths: Indices  # the most entries that each row may have
    rows: Packed  # some of each row's columns
    ties: Packed | None = None  # further lines, through which those stand for the others


class LinearMap:
    """A map known only through `apply` and `adjoint`. Maps never change, so they may cache."""

    shape: tuple[int, int]

    def apply(self, x: Array) -> Array:
        raise NotImplementedError

    def adjoint(self, y: Array) -> Array:
        raise NotImplementedError

    @property
    def cost(self) -> float:
        """Rough work of one product, in dense multiply-adds."""
        return 20.0 * sum(self.shape)

    @property
    def sparse_entries(self) -> float:
        """The multiply-adds of one product that come from sparse matrices."""
        return 0.0

    @property
    def is_mostly_sparse(self) -> bool:
        return bool(self.sparse_entries)

    def explicit(self) -> DenseMap | SparseMap | None:
        """The map with its entries written out, or None if it must stay matrix-free."""
        return None

    @property
    def unwritten_entries(self) -> float:
        """About as many as `explicit` has yet to work out, each at the cost of `WRITTEN_ENTRY`."""
        return 0.0

    @property
    def is_opaque(self) -> bool:
        """Whether it holds an operator whose entries only its products can tell."""
        return self.unwritten_entries == np.inf

    @property
    def has_quick_columns(self) -> bool:
        """Whether some of its columns can be had without the others."""
        return False

    def sparse_columns(self, columns: Indices) -> SparseMap:
        """Of such a map that is not written out: the map on those increasing columns."""
        raise NotImplementedError

    def outline(self) -> Outline | None:
        """None if it is not known."""
        return None

    def selection(self) -> tuple[Indices, Array] | None:
        """Each row's column and coefficient, if every row has exactly one entry."""
        return None

    def column_squares(self, row_weights: Array | None = None) -> Array:
        """Σ_k w_k L_ki² for each column i; estimated from random signs when the entries are hidden."""
        root = 1.0 if row_weights is None else np.sqrt(row_weights)
        signs = np.random.default_rng(0)
        probes = (root * signs.standard_normal(self.shape[0]) for _ in range(_PROBES))
        return _mean_square(map(self.adjoint, probes), self.shape[1])

    def row_squares(self, column_weights: Array) -> Array:
        """Σ_i w_i L_ki² for each row k."""
        root = np.sqrt(column_weights)
        signs = np.random.default_rng(0)
        probes = (root * signs.standard_normal(self.shape[1]) for _ in range(_PROBES))
        return _mean_square(map(self.apply, probes), self.shape[0])

    def same_as(self, other: LinearMap) -> bool:
        """Whether the two are known to be equal."""
        return self is other


class ColumnMap(LinearMap):
    """One whose columns are at hand, and which keeps their squares."""

    has_quick_columns = True

    def column_squares(self, row_weights: Array | None = None) -> Array:
        if row_weights is None:
            return self._plain_column_squares
        if is_uniform(row_weights):
            return row_weights[0] * self._plain_column_squares
        return self._weighted_column_squares(row_weights)

    @cached_property
    def _plain_column_squares(self) -> Array:
        return self._weighted_column_squares(np.ones(self.shape[0]))

    def _weighted_column_squares(self, weights: Array) -> Array:
        raise NotImplementedError


class DenseMap(ColumnMap):
    """A dense matrix that reads the distinct `columns` of a vector of length `size`."""

    def __init__(self, matrix: Array, columns: Indices, size: int) -> None:
        self.matrix = matrix
        self.columns = columns
        self.shape = (matrix.shape[0], size)
        self._place = as_slice(columns)
        self.is_whole = isinstance(self._place, slice) and len(columns) == size
        self._is_contiguous = matrix.flags.forc
        self.entries = matrix.size

    def apply(self, x: Array) -> Array:
        return dense_times(self.matrix, x[self._place])

    def adjoint(self, y: Array) -> Array:
        product = y.dot(self.matrix) if self._is_contiguous else y @ self.matrix
        return product if self.is_whole else self._spread(product)

    @property
    def cost(self) -> float:
        return float(self.matrix.size)

    def explicit(self) -> DenseMap:
        return self

    def outline(self) -> Outline:
        (count, size), columns = self.shape, self.columns
        firsts = Packed.even(columns[:1].repeat(count), count, size)
        return Outline(np.full(count, len(columns)), firsts, Packed.even(columns, 1, size))

    def _weighted_column_squares(self, weights: Array) -> Array:
        return self._spread(_squares_times(self.matrix.T, weights))

    def row_squares(self, column_weights: Array) -> Array:
        return _squares_times(self.matrix, column_weights[self._place])

    def same_as(self, other: LinearMap) -> bool:
        return (
            isinstance(other, DenseMap)
            and self.shape == other.shape
            and np.array_equal(self.columns, other.columns)
            and (self.matrix is other.matrix or np.array_equal(self.matrix, other.matrix))
        )

    @cached_property
    def _plain_column_squares(self) -> Array:
        matrix = self.matrix
        if matrix.flags.f_contiguous and len(matrix) > 200:
            return self._spread((matrix.T[:, None] @ matrix.T[:, :, None]).ravel())
        return self._spread(np.einsum("ki,ki->i", matrix, matrix))

    def _spread(self, values: Array) -> Array:
        if self.is_whole:
            return values
        full = np.zeros(self.shape[1])
        full[self._place] = values
        return full


class SparseMap(ColumnMap):
    """A matrix with neither repeated entries nor stored zeros, kept by row, by column, or both ways."""

    def __init__(self, lines: Packed | sp.csr_array, by_column: bool = False) -> None:
        self._lines = lines if isinstance(lines, Packed) else Packed.of(lines)
        self.is_by_column = by_column
        self.shape = (
            (self._lines.width, self._lines.lines) if by_column else (self._lines.lines, self._lines.width)
        )
        self.entries = len(self._lines.data)

    @cached_property
    def by_row(self) -> Packed:
        return self._lines.transposed() if self.is_by_column else self._lines

    @cached_property
    def by_column(self) -> Packed:
        return self._lines if self.is_by_column else self._lines.transposed()

    @cached_property
    def matrix(self) -> sp.csr_array:
        return self.by_row.matrix()

    def apply(self, x: Array) -> Array:
        if not self.is_by_column:
            return self._lines.times(x)
        if self.entries > _LARGE and np.count_nonzero(x) < _FEW * len(x):
            used = x.nonzero()[0]
            return self._lines.take(used).combined(x[used])
        return self._lines.combined(x)

    def adjoint(self, y: Array) -> Array:
        return self._lines.times(y) if self.is_by_column else self._lines.combined(y)

    @property
    def cost(self) -> float:
        return SPARSE_ENTRY * self.entries + 4.0 * sum(self.shape)

    @property
    def sparse_entries(self) -> float:
        return self.entries

    def explicit(self) -> SparseMap:
        return self

    def outline(self) -> Outline:
        return Outline(self.by_row.lengths(), self.by_row)

    def selection(self) -> tuple[Indices, Array] | None:
        return self._selection

    @cached_property
    def _selection(self) -> tuple[Indices, Array] | None:
        if self.entries == self.shape[0] and self.by_row.lengths().all():
            return self.by_row.indices.astype(np.intp), self.by_row.data
        return None

    def _weighted_column_squares(self, weights: Array) -> Array:
        squares = self._lines.squared()
        return squares.times(weights) if self.is_by_column else squares.combined(weights)

    def row_squares(self, column_weights: Array) -> Array:
        squares = self._lines.squared()
        return squares.combined(column_weights) if self.is_by_column else squares.times(column_weights)

    def same_as(self, other: LinearMap) -> bool:
        return self is other or (
            isinstance(other, SparseMap)
            and (self.shape, self.is_by_column) == (other.shape, other.is_by_column)
            and all(map(np.array_equal, self._lines[:3], other._lines[:3]))
        )


def are_unread(columns: Indices, maps: Iterable[LinearMap]) -> Array:
    """A mask of the columns that none of the maps reads."""
    is_unread = np.ones(len(columns), dtype=bool)
    for source in maps:
        if is_unread.any():
            is_unread &= source.column_squares()[columns] == 0
    return is_unread


def dense_times(matrix: Array, x: Array) -> Array:
    """A finite matrix times a vector."""
    flags = matrix.flags
    if not flags.forc:
        return matrix @ x  # `dot` is the quicker call, but would copy it
    if matrix.size > _LARGE:
        is_used = x != 0
        if np.count_nonzero(is_used) < (_FEW_DENSE if flags.f_contiguous else _FEW_STRIDED) * len(x):
            return columns_of(matrix, used := is_used.nonzero()[0]).dot(x[used])
    return matrix.dot(x)


def columns_of(matrix: Array, columns: Indices) -> Array:
    """A copy of some, in the matrix's own order."""
    if matrix.flags.f_contiguous:
        return matrix.T.take(columns, axis=0, mode="clip").T  # which skips the check of each index
    return matrix.take(columns, axis=1, mode="clip")


def _mean_square(images: Iterable[Array], length: int) -> Array:
    """Estimates that differ only by chance, as those of a convolution do, become one."""
    squares = sum((image**2 for image in images), np.zeros(length)) / _PROBES
    if len(seen := squares[squares > 0]) <= _PROBES:
        return squares
    low, middle, high = np.quantile(seen, [0.25, 0.5, 0.75])
    if high < _BY_CHANCE * low:
        is_usual = (_LEAST_BY_CHANCE * middle < squares) & (squares < _MOST_BY_CHANCE * middle)
        squares[is_usual] = squares[is_usual].mean()
    return squares


def _squares_times(matrix: Array, weights: Array) -> Array:
    """(M ∘ M) w, squaring one block at a time while it is in the cache."""
    if matrix.size <= _CACHED:
        return (matrix * matrix) @ weights
    by_column = matrix.flags.f_contiguous
    stored = matrix.T if by_column else matrix
    height = max(_CACHED // stored.shape[1], 1)
    total, buffer = np.zeros(len(matrix)), np.empty((height, stored.shape[1]))
    for start in range(0, len(stored), height):
        span = slice(start, start + height)
        squares = np.square(stored[span], out=buffer[: len(stored[span])])
        if by_column:
            total += weights[span] @ squares
        else:
            total[span] = squares @ weights
    return total


def as_slice(index: Indices) -> Indices | slice:
    """`index` as a slice if it is a run of consecutive integers, so that indexing gives a view."""
    if len(index) and index[-1] - index[0] == len(index) - 1 and (index[1:] > index[:-1]).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def is_uniform(values: Array) -> bool:
    return bool(values.size and values.flat[0] == values.flat[-1] and (values == values.flat[0]).all())
