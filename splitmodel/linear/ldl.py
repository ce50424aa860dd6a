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

    def __init__(self, left: Packed, right: Packed) -> None:
        order, owners = left.width, left.owners()
        second, begins = gathered(right.indptr, owners)
        first = np.arange(len(owners)).repeat(np.diff(begins))
        is_upper = left.indices[first] <= right.indices[second]
        first, second = first[is_upper], second[is_upper]
        keys = right.indices[second].astype(np.int64) * order + left.indices[first]
        self._keys, places = np.unique(keys, return_inverse=True)
        starts = pointers(np.bincount(owners[first], minlength=left.lines), places.dtype)
        # scipy's product would drop the entries that cancel, and an update trusts the pattern unseen.
        self._products = Packed(left.data[first] * right.data[second], places, starts, len(self._keys))
        indptr = self._keys.searchsorted(order * np.arange(order + 1))
        self._diagonal = indptr[1:] - 1
        self._workspace = _Workspace(
            sp.csc_matrix((np.ones(len(self._keys)), self._keys % order, indptr), shape=(order, order))
        )

    def refilled(self, left: Packed, right: Packed) -> SparseLDL:
        other = SparseLDL(left, right)
        if np.array_equal(other._keys, self._keys):
            other._workspace = self._workspace
        return other

    def analysis(self) -> tuple[Indices, Fill]:
        """The order of elimination and its exact fill, at the price of a factor."""
        values = np.ones(len(self._keys))
        values[self._diagonal] = 2 * len(values)
        lower, _, order = self._workspace.holding(values).factors()
        lengths = np.diff(lower.indptr) + 1.0
        return order, Fill(float(lengths.sum()), float(lengths @ lengths))

    def factor(self, weights: Array) -> Solve:
        plain = self._products.combined(weights)
        for shift in SHIFTS:
            values = plain.copy() if shift else plain
            values[self._diagonal] *= 1 + shift
            if self._workspace.can_factor(values):
                return partial(self._workspace.solve, values)
        return failed_solve


class _Workspace:
    """Holds one factor at a time, and makes an earlier one again if that is still used."""

    def __init__(self, upper: sp.csc_matrix) -> None:
        self._upper = upper
        self._solver: Any = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_solver": None}

    def holding(self, values: Array) -> Any:
        import qdldl

        if self._solver is None:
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
