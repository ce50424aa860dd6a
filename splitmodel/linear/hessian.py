"""The matrix H of a quadratic ½xᵀHx, kept dense on the columns where it is dense."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices, square_part
from splitmodel.linear.forms.product_gram import ProductGram
from splitmodel.linear.maps import SPARSE_ENTRY


@dataclass(frozen=True, eq=False)
class Hessian:
    columns: Indices  # increasing
    block: Array  # H on `columns`
    sparse: sp.csr_array | None  # added to it, over all the columns
    ridge: Array  # and so is this diagonal
    grams: tuple[tuple[float, ProductGram], ...] = ()  # with weights; if any, they add up to `sparse`

    def apply(self, x: Array) -> Array:
        product = self.ridge * x
        if len(self.columns) == len(x):
            product += self.block @ x
        else:
            product[self.columns] += self.block @ x[self.columns]
        for weight, gram in self.grams:
            product += weight * gram.apply(x)
        return product if self.sparse is None or self.grams else product + self.sparse @ x

    @property
    def cost(self) -> float:
        if self.grams:
            return self.block.size + sum(gram.cost for _, gram in self.grams)
        return self.block.size + (0.0 if self.sparse is None else SPARSE_ENTRY * self.sparse.nnz)

    def diagonal(self) -> Array:
        diagonal = self.ridge.copy()
        diagonal[self.columns] += self.block.diagonal()
        return diagonal if self.sparse is None else diagonal + self.sparse.diagonal()

    def part(self, columns: Indices) -> Array:
        """H on any increasing columns, as a new dense matrix."""
        if len(self.columns) == len(self.ridge):
            own, block = columns, square_part(self.block, columns)
        else:
            own, place, _ = np.intersect1d(self.columns, columns, assume_unique=True, return_indices=True)
            block = square_part(self.block, place)
        return replace(self, columns=own, block=block).on(columns)

    def on(self, columns: Indices) -> Array:
        """H on an increasing superset of its dense columns, as a new dense matrix."""
        if len(columns) == len(self.columns):
            matrix = self.block.copy()
        else:
            matrix = np.zeros((len(columns), len(columns)))
            place = np.searchsorted(columns, self.columns)
            matrix[np.ix_(place, place)] = self.block
        matrix.flat[:: len(columns) + 1] += self.ridge[columns]
        return matrix if self.sparse is None else matrix + self.sparse[columns][:, columns].toarray()
