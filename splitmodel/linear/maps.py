"""Linear maps from the flat vector of unknowns, stored dense, sparse or as a pair of functions."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices

_PROBES = 12
_CACHED = 40_000  # entries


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

    def explicit(self) -> DenseMap | SparseMap | None:
        """The map with its entries written out, or None if it must stay matrix-free."""
        return None

    def selection(self) -> tuple[Indices, Array] | None:
        """Each row's column and coefficient, if every row has exactly one entry."""
        return None

    def column_squares(self, row_weights: Array | None = None) -> Array:
        """Σ_k w_k L_ki² for each column i; estimated from random signs when the entries are hidden."""
        root = 1.0 if row_weights is None else np.sqrt(row_weights)
        signs = np.random.default_rng(0)
        probes = (root * signs.standard_normal(self.shape[0]) for _ in range(_PROBES))
        return sum((self.adjoint(probe) ** 2 for probe in probes), np.zeros(self.shape[1])) / _PROBES

    def row_squares(self, column_weights: Array) -> Array:
        """Σ_i w_i L_ki² for each row k."""
        root = np.sqrt(column_weights)
        signs = np.random.default_rng(0)
        probes = (root * signs.standard_normal(self.shape[1]) for _ in range(_PROBES))
        return sum((self.apply(probe) ** 2 for probe in probes), np.zeros(self.shape[0])) / _PROBES

    def same_as(self, other: LinearMap) -> bool:
        """Whether the two are known to be equal."""
        return self is other


class DenseMap(LinearMap):
    """A dense matrix that reads the distinct `columns` of a vector of length `size`."""

    def __init__(self, matrix: Array, columns: Indices, size: int) -> None:
        self.matrix = matrix
        self.columns = columns
        self.shape = (matrix.shape[0], size)
        self._place = as_slice(columns)
        self._whole = isinstance(self._place, slice) and len(columns) == size

    def apply(self, x: Array) -> Array:
        return self.matrix @ x[self._place]

    def adjoint(self, y: Array) -> Array:
        return self._spread(y @ self.matrix)

    @property
    def cost(self) -> float:
        return float(self.matrix.size)

    def explicit(self) -> DenseMap:
        return self

    def column_squares(self, row_weights: Array | None = None) -> Array:
        if row_weights is None:
            return self._plain_column_squares
        if is_uniform(row_weights):
            return row_weights[0] * self._plain_column_squares
        return self._spread(_squares_times(self.matrix.T, row_weights))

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
        return self._spread(np.einsum("ki,ki->i", self.matrix, self.matrix))

    def _spread(self, values: Array) -> Array:
        if self._whole:
            return values
        full = np.zeros(self.shape[1])
        full[self._place] = values
        return full


class SparseMap(LinearMap):
    """A CSR matrix with neither repeated entries nor stored zeros."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix
        self.shape = matrix.shape

    def apply(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, y: Array) -> Array:
        return self._transpose @ y

    @property
    def cost(self) -> float:
        return 6.0 * self.matrix.nnz + 4.0 * sum(self.shape)

    def explicit(self) -> SparseMap:
        return self

    def selection(self) -> tuple[Indices, Array] | None:
        return self._selection

    @cached_property
    def _selection(self) -> tuple[Indices, Array] | None:
        matrix = self.matrix
        if matrix.nnz == self.shape[0] and (np.diff(matrix.indptr) == 1).all():
            return matrix.indices.astype(np.intp), matrix.data
        return None

    def column_squares(self, row_weights: Array | None = None) -> Array:
        weights = np.ones(self.shape[0]) if row_weights is None else row_weights
        if (selection := self._selection) is not None:
            squares = np.bincount(selection[0], selection[1] ** 2 * weights, self.shape[1])
            return squares.astype(float, copy=False)
        return self._squares.T @ weights

    def row_squares(self, column_weights: Array) -> Array:
        if (selection := self._selection) is not None:
            return selection[1] ** 2 * column_weights[selection[0]]
        return self._squares @ column_weights

    def same_as(self, other: LinearMap) -> bool:
        return self is other or (
            isinstance(other, SparseMap)
            and self.shape == other.shape
            and all(
                np.array_equal(getattr(self.matrix, part), getattr(other.matrix, part))
                for part in ("indptr", "indices", "data")
            )
        )

    @property
    def _squares(self) -> sp.csr_array:
        return sp.csr_array((self.matrix.data**2, self.matrix.indices, self.matrix.indptr), self.shape)

    @cached_property
    def _transpose(self) -> sp.csc_array:
        return self.matrix.T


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
    return bool(values.size and values.min() == values.max())
