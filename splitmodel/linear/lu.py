"""Sparse LU factors by SuperLU, whose dense blocks pay where a factor has long columns."""

from __future__ import annotations

from functools import cached_property

import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.factors import NO_PIVOTING, SHIFTS, Solve, failed_solve
from splitmodel.linear.packed import Packed

_PANEL, _LIGHT_FILL = 2, 120  # fill is entries of a factor for each column


class SparseLU:
    """Of Σ w_k left_kᵀ right_k over two sides' lines: symmetric, and eliminated in `order` unpivoted."""

    def __init__(self, left: Packed, right: Packed, order: Indices) -> None:
        self._order, self._place = order, order.argsort()
        self._left, self._right = (side.renumbered(self._place, side.width) for side in (left, right))

    def refilled(self, left: Packed, right: Packed) -> SparseLU:
        return SparseLU(left, right, self._order)

    def factor(self, weights: Array) -> Solve:
        from scipy.sparse.linalg import splu

        matrix = self._transpose @ self._right.scaled(weights).matrix()
        for shift in SHIFTS:
            shifted = (matrix + sp.diags_array(shift * matrix.diagonal()) if shift else matrix).T
            try:
                factor = splu(shifted, "NATURAL", relax=1, panel_size=_PANEL, **NO_PIVOTING)
                break
            except RuntimeError:
                continue
        else:
            return failed_solve
        # The matrix is symmetric, and SuperLU's transposed solve is the quicker one on a light factor.
        way = "T" if factor.nnz < _LIGHT_FILL * len(self._order) else "N"
        return lambda r: factor.solve(r[self._order], way if r.ndim == 1 else "N")[self._place]

    @cached_property
    def _transpose(self) -> sp.csr_array:
        return self._left.transposed().matrix()
