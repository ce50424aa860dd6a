"""Quadratic forms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function, Indicator
from splitmodel.functions.roots import EPS
from splitmodel.linear.maps import DenseMap
from splitmodel.linear.rough import roughly

_LARGEST_MADE_DENSE = 2000


@dataclass(frozen=True, eq=False)
class Quadratic(Function):
    """vᵀPv for a symmetric positive semidefinite P, dense or sparse."""

    matrix: Any

    degree = 2.0
    minimum = 0.0
    smooth = True
    piecewise_quadratic = True

    @property
    def width(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def _dense(self) -> Array | None:
        if not scipy.sparse.issparse(self.matrix):
            return np.asarray(self.matrix)
        return self.matrix.toarray() if self.width <= _LARGEST_MADE_DENSE else None

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        assert self._dense is not None
        values, vectors = np.linalg.eigh(self._dense)
        return np.maximum(values, 0.0)[:, None], vectors

    @cached_property
    def curvature(self) -> float:
        if self._dense is not None and self.width <= _LARGEST_MADE_DENSE:
            return 2 * max(float(np.linalg.eigvalsh(self._dense)[-1]), 0.0) * (1 + self.width * EPS)
        # Gershgorin's bound and the trace both lie above the largest eigenvalue.
        return 2 * float(min(abs(self.matrix).sum(axis=1).max(), self.matrix.diagonal().sum()))

    def value(self, v: Array) -> Array:
        return np.einsum("ij,ij->j", v, self.matrix @ v)

    def prox(self, v: Array, step: Step) -> Array:
        if self._dense is not None:
            values, vectors = self._eigen
            return vectors @ (vectors.T @ v / (1 + 2 * step * values))
        steps, p = np.broadcast_to(step, v.shape[1:]), np.empty_like(v)
        for t in np.unique(steps):
            system = scipy.sparse.csc_array(scipy.sparse.identity(self.width) + 2 * t * self.matrix)
            p[:, steps == t] = scipy.sparse.linalg.splu(system).solve(v[:, steps == t])
        return p

    def gradient(self, v: Array) -> Array:
        return 2 * (self.matrix @ v)

    def repeated_gradient(self) -> Callable[[Array], Array]:
        if not isinstance(self.matrix, np.ndarray):
            return self.gradient
        product = roughly(DenseMap(self.matrix, np.arange(self.width), self.width))
        return lambda v: 2 * product.apply(v[:, 0])[:, None] if v.shape[1] == 1 else self.gradient(v)

    @property
    def majorant_diagonal(self) -> Array:
        return 2 * self.matrix.diagonal()

    def majorant_times(self, v: Array) -> Array:
        return self.gradient(v)

    @property
    def gradient_cost(self) -> float:
        return float(self.matrix.size)

    def recession(self) -> Function | None:
        if self._dense is None:
            return None
        # Judge rank at a unit diagonal, so that a variable in small units is not taken for a free one.
        diagonal = self._dense.diagonal()
        units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))[:, None]
        values, vectors = np.linalg.eigh(self._dense / units / units.T)
        return Subspace(np.linalg.qr(vectors[:, values <= 4 * self.width * EPS * values[-1]] / units)[0])


@dataclass(frozen=True, eq=False)
class Subspace(Indicator):
    """The span of orthonormal columns."""

    basis: Array

    piecewise_quadratic = True

    @property
    def width(self) -> int:
        return len(self.basis)

    def prox(self, v: Array, step: Step) -> Array:
        return self.basis @ (self.basis.T @ v)

    def recession(self) -> Function:
        return self
