"""Sparse features less their means, which would be dense if they were written out."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Indices, square_part
from splitmodel.linear.maps import ColumnMap, LinearMap


class CentredMap(ColumnMap):
    """Column j of `base`, less `means[j]` times the column of the intercept `intercepts[owners[j]]`.

    Each row of `base` reads one intercept, and otherwise only columns that this one owns.
    """

    def __init__(self, base: LinearMap, intercepts: Indices, owners: Indices, means: Array) -> None:
        self.base, self.shape = base, base.shape
        self._intercepts, self._owners, self._means = intercepts, owners, means

    def apply(self, x: Array) -> Array:
        x = x.copy()
        x[self._intercepts] -= self._totals(self._means * x)
        return self.base.apply(x)

    def adjoint(self, y: Array) -> Array:
        product = self.base.adjoint(y)
        return product - self._means * self._of_owners(product)

    @property
    def cost(self) -> float:
        return self.base.cost + 10.0 * self.shape[1]

    @property
    def sparse_entries(self) -> float:
        return self.base.sparse_entries

    def row_squares(self, column_weights: Array) -> Array:
        weighted, own = column_weights * self._means, np.zeros(self.shape[1])
        own[self._intercepts] = self._totals(weighted * self._means)
        crossed = self._pull * self.base.apply(own - 2 * weighted)
        return np.maximum(self.base.row_squares(column_weights) + crossed, 0.0)

    def over(self, narrow: LinearMap, columns: Indices) -> CentredMap:
        """On some increasing columns that include the intercepts, where `base` is `narrow`."""
        places = columns.searchsorted(self._intercepts)
        assert np.array_equal(columns[places], self._intercepts)
        return CentredMap(narrow, places, self._owners[columns], self._means[columns])

    def square(self, columns: Indices, of_base: Callable[[Indices], Array]) -> Array:
        """LᵀWL on some increasing columns, from a function that gives that of `base` on any."""
        wider = np.union1d(columns, self._intercepts)
        matrix, own, places = (
            of_base(wider),
            wider.searchsorted(columns),
            wider.searchsorted(self._intercepts),
        )
        means = np.zeros((len(places), len(columns)))
        means[self._owners[columns], np.arange(len(columns))] = self._means[columns]
        half = matrix[places][:, own] - square_part(matrix, places) @ means / 2
        matrix = matrix if len(wider) == len(columns) else square_part(matrix, own)
        matrix -= np.vstack([means, half]).T @ np.vstack([half, means])
        return matrix

    @cached_property
    def _pull(self) -> Array:
        """Each row's entry for its intercept."""
        ones = np.zeros(self.shape[1])
        ones[self._intercepts] = 1.0
        return self.base.apply(ones)

    def _weighted_column_squares(self, weights: Array) -> Array:
        squares, crossed = self.base.column_squares(weights), self.base.adjoint(weights * self._pull)
        return np.maximum(squares + self._means * (self._means * self._of_owners(squares) - 2 * crossed), 0.0)

    def _totals(self, values: Array) -> Array:
        count = len(self._intercepts)
        return values.sum(keepdims=True) if count == 1 else np.bincount(self._owners, values, count)

    def _of_owners(self, values: Array) -> Array:
        """For each column, the value at its intercept."""
        own = values[self._intercepts]
        return own if len(own) == 1 else own[self._owners]


def uncentred(source: LinearMap) -> LinearMap:
    return source.base if isinstance(source, CentredMap) else source
