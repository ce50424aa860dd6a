"""Mᵀ diag(w) M for one matrix M and many weights w."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.maps import is_uniform

_MOST_PAIRS = 4e6


class Gram:
    """A sparse M lists the products of entries that share a row once; each w is then one weighted count."""

    def __init__(self, matrix: Array | sp.sparray) -> None:
        self._matrix = matrix if isinstance(matrix, np.ndarray) else sp.csr_array(matrix)
        self._order = matrix.shape[1]
        self._scaled: Array | None = None  # kept, since fresh pages cost as much as the product
        self._band_places: Indices | None = None

    def dense(self, weights: Array) -> Array:
        matrix = self._matrix
        if isinstance(matrix, np.ndarray):
            if is_uniform(weights):
                return weights[0] * (matrix.T @ matrix)
            scaled = self._scaled = np.multiply(matrix, np.sqrt(weights)[:, None], out=self._scaled)
            return scaled.T @ scaled
        if (np.diff(matrix.indptr).astype(float) ** 2).sum() > _MOST_PAIRS:
            return self.sparse(weights).toarray()
        row, left, right, product = self._pairs
        total = np.bincount(left * self._order + right, product * weights[row], self._order**2)
        return total.astype(float, copy=False).reshape(self._order, self._order)

    def sparse(self, weights: Array) -> sp.sparray:
        return self._matrix.T @ (sp.diags_array(weights) @ self._matrix)

    def band(self, weights: Array, place: Indices, bandwidth: int) -> Array:
        """The lower band in LAPACK's storage, with column i moved to `place[i]`, the same at each call."""
        if self._band_places is None:
            row, left, right, product = self._pairs
            lower = place[left] >= place[right]
            self._band_places = (place[left] + bandwidth * place[right])[lower]
            self._pairs = row[lower], left[:0], right[:0], product[lower]
        row, _, _, product = self._pairs
        total = np.bincount(self._band_places, product * weights[row], self._order * (bandwidth + 1))
        return total.astype(float, copy=False).reshape(self._order, bandwidth + 1).T

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices, Indices, Array]:
        matrix = sp.csr_array(self._matrix)
        counts = np.diff(matrix.indptr)
        row = np.repeat(np.arange(len(counts)), counts)
        first = np.repeat(np.arange(matrix.nnz), counts[row])
        starts = np.cumsum(counts[row]) - counts[row]
        second = np.arange(len(first)) + (matrix.indptr[row] - starts)[first]
        columns = matrix.indices.astype(np.intp)
        return row[first], columns[first], columns[second], matrix.data[first] * matrix.data[second]
