"""Sparse LDLᵀ factors by QDLDL, which orders and analyses a pattern once for all its values."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.factors import SHIFTS, Solve, failed_solve
from splitmodel.linear.fill import Fill
from splitmodel.linear.packed import Packed, gathered, pointers


class SparseLDL:
    """Of Σ w_k left_kᵀ right_k over two sides' lines: symmetric, with an entry all along its diagonal."""

    def __init__(self, left: Packed, right: Packed, known: _Pattern | None = None) -> None:
        self._pattern = known if known is not None and known.is_of(left, right) else _Pattern(left, right)
        self._products = self._pattern.products(left, right)

    def refilled(self, left: Packed, right: Packed) -> SparseLDL:
        return SparseLDL(left, right, self._pattern)

    def analysis(self) -> tuple[Indices, Fill]:
        """The order of elimination and its exact fill, at the price of a factor."""
        values = np.ones(self._products.width)
        values[self._pattern.diagonal] = 2 * len(values)
        lower, _, order = self._pattern.holding(values).factors()
        lengths = np.diff(lower.indptr) + 1.0
        return order, Fill(float(lengths.sum()), float(lengths @ lengths))

    def factor(self, weights: Array) -> Solve:
        plain, pattern = self._products.combined(weights), self._pattern
        for shift in SHIFTS:
            values = plain.copy() if shift else plain
            values[pattern.diagonal] *= 1 + shift
            if pattern.can_factor(values):
                return partial(pattern.solve, values)
        return failed_solve


class _Pattern:
    """The upper triangle's places. It holds one factor, and makes an earlier one again if that is still used.

    The products are listed, since scipy's would drop the entries that cancel, and QDLDL would not notice.
    """

    def __init__(self, left: Packed, right: Packed) -> None:
        self._indices, order, owners = _indices(left, right), left.width, left.owners()
        second, begins = gathered(right.indptr, owners)
        first = np.arange(len(owners)).repeat(np.diff(begins))
        is_upper = left.indices[first] <= right.indices[second]
        self._first, self._second = first[is_upper], second[is_upper]
        keys = right.indices[self._second].astype(np.int64) * order + left.indices[self._first]
        keys, self._places = np.unique(keys, return_inverse=True)
        self._starts = pointers(np.bincount(owners[self._first], minlength=left.lines), self._places.dtype)
        indptr = keys.searchsorted(order * np.arange(order + 1))
        self.diagonal = indptr[1:] - 1
        self._upper = sp.csc_matrix((np.ones(len(keys)), keys % order, indptr), shape=(order, order))
        self._solver: Any = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_solver": None}

    def is_of(self, left: Packed, right: Packed) -> bool:
        return all(map(np.array_equal, self._indices, _indices(left, right)))

    def products(self, left: Packed, right: Packed) -> Packed:
        """What each line adds to the triangle."""
        products = left.data[self._first] * right.data[self._second]
        return Packed(products, self._places, self._starts, len(self._upper.data))

    def holding(self, values: Array) -> Any:
        """QDLDL's solver, with the factor of those values."""
        if self._solver is None:
            import qdldl

            self._upper.data = values
            self._solver = qdldl.Solver(self._upper, upper=True)
        elif self._upper.data is not values:
            self._upper.data = values
            self._solver.update(self._upper, upper=True)
        return self._solver

    def can_factor(self, values: Array) -> bool:
        try:
            return bool(self.holding(values).factors()[1].all())  # an update stops at a zero pivot in silence
        except RuntimeError:
            return False

    def solve(self, values: Array, r: Array) -> Array:
        solve = self.holding(values).solve
        return solve(r) if r.ndim == 1 else np.array([solve(column) for column in r.T]).T


def _indices(left: Packed, right: Packed) -> tuple[Indices, ...]:
    return left.indices, left.indptr, right.indices, right.indptr
