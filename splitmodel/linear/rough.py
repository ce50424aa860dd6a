"""Products with a large dense matrix, for a run of nearby vectors, at half the traffic to memory.

Every few calls the product is exact. In between, only the change since then is multiplied, in single
precision, so the error shrinks with the steps and the run still converges to full accuracy.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array
from splitmodel._memory import available_bytes
from splitmodel.linear.maps import DenseMap, LinearMap

_FEWEST_ENTRIES = 250_000
_PERIOD = 12  # calls; the first ones are all exact, since a short run would not repay the copy
_ALLOWED = 1e-4  # of the change. Cancellation, or numbers beyond the range of single precision, exceed it
_WILD = 100.0  # a change, over the product before it


def roughly(source: LinearMap) -> LinearMap:
    """`source` with rough products, where those pay and there is room for the copy."""
    if isinstance(source, DenseMap) and _FEWEST_ENTRIES <= source.entries < available_bytes() / 64:
        return _RoughMap(source)
    return source


class _RoughMap(LinearMap):
    def __init__(self, exact: DenseMap) -> None:
        self.shape, self._exact = exact.shape, exact
        self._images, self._pulls = _Products(), _Products()

    def apply(self, x: Array) -> Array:
        return self._images.next(x, self._exact.apply, lambda change: self._single.apply(change))

    def adjoint(self, y: Array) -> Array:
        return self._pulls.next(y, self._exact.adjoint, lambda change: self._single.adjoint(change))

    @cached_property
    def _single(self) -> DenseMap:
        return DenseMap(self._exact.matrix.astype(np.float32), self._exact.columns, self.shape[1])


class _Products:
    """Those in one direction. Each exact one tests whether the rough ones may go on."""

    def __init__(self) -> None:
        self._calls, self._is_trusted = 0, False
        self._vector: Array
        self._product: Array

    def next(self, v: Array, exact: Callable[[Array], Array], single: Callable[[Array], Array]) -> Array:
        self._calls += 1
        is_due = self._calls % _PERIOD == 0
        if not (is_due or self._is_trusted):
            self._vector, self._product = v.copy(), exact(v)
            return self._product
        change = single((v - self._vector).astype(np.float32))
        if not is_due and np.isfinite(change).all():
            return self._product + change
        before, self._vector, self._product = self._product, v.copy(), exact(v)
        error = np.abs(self._product - before - change).max()
        size = np.abs(change).max()
        # A wild trial is no base for the next products, which would be small differences from it.
        self._is_trusted = bool(error <= _ALLOWED * size < np.inf and size <= _WILD * np.abs(before).max())
        return self._product
