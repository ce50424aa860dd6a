"""A sparse Kronecker product, such as a Gaussian blur or a spline surface, applied one axis at a time."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.forms.kernels import Along, Matrix
from splitmodel.linear.maps import SparseMap
from splitmodel.linear.packed import Packed

_FEWEST_ENTRIES, _LEAST_GAIN = 50_000, 2.0  # the last is a row's entries over those of its two factors
_DENSE = 0.04  # the share of entries from which BLAS is quicker
_ROUNDING = 1e-14
_SAMPLES = 0.381966, 0.414214, 0.707107  # where among the rows; one of them will be off the image's border


class SeparableMap(SparseMap):
    """Its rows are `outer` ⊗ `inner`, on the columns from `first` on."""

    def __init__(self, lines: Packed, first: int, outer: sp.csr_array, inner: sp.csr_array) -> None:
        super().__init__(lines)
        self._down = Along(_kernel(outer), after=inner.shape[1])
        self._across = Along(_kernel(inner), before=outer.shape[0])
        self._cells = slice(first, first + self._down.shape[1])

    def apply(self, x: Array) -> Array:
        return self._across.apply(self._down.apply(x[self._cells]))

    def adjoint(self, y: Array) -> Array:
        total = np.zeros(self.shape[1])
        total[self._cells] = self._down.adjoint(self._across.adjoint(y))
        return total

    @property
    def cost(self) -> float:
        return self._down.cost + self._across.cost + 8.0 * sum(self.shape)


def as_separable(lines: Packed) -> SeparableMap | None:
    """Those sorted rows as such a product, if they are one to rounding and that saves much."""
    if len(lines.data) < _FEWEST_ENTRIES or not (stride := _stride(lines)) or not lines.lengths().all():
        return None
    starts = lines.indices[lines.indptr[:-1]]
    first = int(starts.min())
    span = -(-(int(lines.indices.max()) + 1 - first) // stride) * stride
    if first + span > lines.width:
        return None
    matrix, (row, column) = lines.matrix(), divmod(int(starts[0]) - first, stride)
    for count in _inner_counts((starts - first) % stride, stride):
        outer = matrix[::count][:, first + column : first + span : stride]
        inner = matrix[:count][:, first + row * stride : first + (row + 1) * stride] / lines.data[0]
        if outer.nnz * inner.nnz == matrix.nnz and _agrees(found := SeparableMap(lines, first, outer, inner)):
            return found
    return None


def _stride(lines: Packed) -> int:
    """Between the runs of columns in an ordinary row, or 0 if they are not alike, or too few or short."""
    for share in _SAMPLES:
        row = int(share * lines.lines)
        columns = lines.indices[lines.indptr[row] : lines.indptr[row + 1]].tolist()
        run = next((k for k, column in enumerate(columns) if column != columns[0] + k), 0)
        if run and len(columns) % run == 0 and len(columns) >= _LEAST_GAIN * (run + len(columns) // run):
            return int(columns[run] - columns[0])
    return 0


def _inner_counts(offsets: Indices, stride: int) -> list[int]:
    """The rows that the inner factor may have: as many as columns, or those until it starts again."""
    falls = np.flatnonzero(offsets[1:] < offsets[:-1])[:1] + 1
    return [count for count in {stride, *falls.tolist()} if len(offsets) % count == 0]


def _agrees(found: SeparableMap) -> bool:
    probe, lines = np.random.default_rng(0).uniform(1, 2, found.shape[1]), found.by_row
    sizes = lines.holding(np.abs(lines.data)).times(probe)
    return bool((np.abs(found.apply(probe) - lines.times(probe)) <= _ROUNDING * sizes).all())


def _kernel(factor: sp.csr_array) -> Matrix:
    return Matrix(factor.toarray() if factor.nnz > _DENSE * factor.shape[0] * factor.shape[1] else factor)
