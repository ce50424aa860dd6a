"""Quadratic forms, and a square over a linear term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function, Homogeneous, Indicator
from splitmodel.functions.norms import lengths
from splitmodel.functions.roots import EPS, TINY, cubic_root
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


@dataclass(frozen=True)
class QuadOverLin(Homogeneous):
    """‖x‖² / y on y > 0 and 0 at the origin, where y is a group's last entry and x the rest."""

    width: int = 2

    minimum = 0.0
    full_domain = False

    def value(self, v: Array) -> Array:
        top, y = np.einsum("ij,ij->j", v[:-1], v[:-1]), v[-1]
        with np.errstate(all="ignore"):
            return np.where(y < 0, np.inf, np.where(top == 0, 0.0, top / np.abs(y)))

    def prox(self, v: Array, step: Step) -> Array:
        size = lengths(v[:-1])
        ratio = cubic_root(v[-1] / step + 2, size / step)  # ‖x‖ / y at the answer
        # Take the larger of ‖x‖ and y from its own equation, and the smaller from their ratio.
        steep = (size - 2 * step * ratio) / np.maximum(ratio, 1.0)
        y = np.maximum(np.where(ratio > 1, steep, v[-1] + step * ratio * ratio), 0.0)
        return np.concatenate([v[:-1] * (y * ratio / np.maximum(size, TINY)), y[None]])

    def gradient(self, v: Array) -> Array:
        with np.errstate(over="ignore"):
            ratio = v[:-1] / np.maximum(v[-1], TINY)
            return np.concatenate([2 * ratio, -np.square(ratio).sum(axis=0, keepdims=True)])

    def project_domain(self, v: Array) -> Array:
        return np.concatenate([v[:-1], np.maximum(v[-1:], 0.0)])
