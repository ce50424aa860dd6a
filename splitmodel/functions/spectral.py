"""Functions of a matrix's singular values or eigenvalues. A group is a matrix flattened in C order."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function, Homogeneous, Indicator, Prox
from splitmodel.functions.box import Box
from splitmodel.functions.calculus import Sum
from splitmodel.functions.exponential import Burg, NegLog
from splitmodel.functions.multiplier import MultiplierSearch
from splitmodel.functions.norms import NormInf
from splitmodel.functions.order import Max
from splitmodel.functions.piecewise import Abs
from splitmodel.functions.roots import EPS
from splitmodel.linear.leading import Leading

Rebuild = Callable[[Array], Array]


def _stack(v: Array, rows: int, cols: int) -> tuple[Array, Array]:
    """The groups as matrices, and for each 0, or NaN where LAPACK would refuse it and it is left out."""
    finite = np.isfinite(v).all(axis=0)
    clean = v if finite.all() else np.where(finite, v, 0.0)
    return np.ascontiguousarray(clean.T).reshape(-1, rows, cols), np.where(finite, 0.0, np.nan)


def _columns(matrices: Array) -> Array:
    count, rows, cols = matrices.shape
    return np.ascontiguousarray(matrices.reshape(count, rows * cols).T)


class _Spectral(Function):
    """A symmetric function of the spectrum: decompose once, and let that function do the work."""

    @property
    def _outer(self) -> Function:
        raise NotImplementedError

    def _spectrum(self, v: Array) -> Array:
        raise NotImplementedError

    def _decompose(self, v: Array, keep_skew: bool = True) -> tuple[Array, Rebuild]:
        """The spectrum of each group in a column, and a way to put another in its place."""
        raise NotImplementedError

    def value(self, v: Array) -> Array:
        return self._outer.value(self._spectrum(v))

    def prox(self, v: Array, step: Step) -> Array:
        values, rebuild = self._decompose(v)
        return rebuild(self._outer.prox(values, step))

    def gradient(self, v: Array) -> Array:
        values, rebuild = self._decompose(v, keep_skew=False)
        return rebuild(self._outer.gradient(values))

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        values, rebuild = self._decompose(v)
        return rebuild(self._outer.project_below(values, level, slack))

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        values, rebuild = self._decompose(v)
        values, height = self._outer.project_epigraph(values, s, slack)
        return rebuild(values), height


@dataclass(frozen=True)
class _OfSingularValues(_Spectral, Homogeneous):
    rows: int
    cols: int

    minimum = 0.0
    reads_singular_values = True

    @property
    def width(self) -> int:
        return self.rows * self.cols

    def _spectrum(self, v: Array) -> Array:
        matrices, spoilt = _stack(v, self.rows, self.cols)
        return np.linalg.svd(matrices, compute_uv=False).T + spoilt

    def _decompose(self, v: Array, keep_skew: bool = True) -> tuple[Array, Rebuild]:
        matrices, spoilt = _stack(v, self.rows, self.cols)
        left, values, right = np.linalg.svd(matrices, full_matrices=False)
        return values.T + spoilt, lambda new: _columns((left * new.T[:, None]) @ right)


@dataclass(frozen=True)
class _OfEigenvalues(_Spectral):
    """Sees only the symmetric part, so the skew part passes through a prox."""

    n: int

    @property
    def width(self) -> int:
        return self.n * self.n

    def _spectrum(self, v: Array) -> Array:
        matrices, spoilt = _stack(v, self.n, self.n)
        return np.linalg.eigvalsh(0.5 * (matrices + matrices.swapaxes(1, 2))).T + spoilt

    def _decompose(self, v: Array, keep_skew: bool = True) -> tuple[Array, Rebuild]:
        matrices, spoilt = _stack(v, self.n, self.n)
        mirrored = matrices.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(0.5 * (matrices + mirrored))

        def rebuild(new: Array) -> Array:
            product = (vectors * self._representable(new).T[:, None]) @ vectors.swapaxes(1, 2)
            twice = product + product.swapaxes(1, 2)
            return _columns(0.5 * (twice + (matrices - mirrored) if keep_skew else twice))

        return values.T + spoilt, rebuild

    def _representable(self, values: Array) -> Array:
        return values


class _Congruent(_OfEigenvalues):
    is_congruent = True

    def prox(self, v: Array, step: Step) -> Array:
        if np.ndim(step) < 2:
            return super().prox(v, step)
        root = np.sqrt(step)
        return root * super().prox(v / root, 1.0)


class NuclearNorm(_OfSingularValues):
    """The sum of the singular values."""

    @property
    def _outer(self) -> Function:
        return Sum(Abs(), min(self.rows, self.cols))

    def prox(self, v: Array, step: Step) -> Array:
        return self._shrunk(Leading(), v, step)

    def repeated_prox(self) -> Prox:
        return partial(self._shrunk, Leading())

    def _shrunk(self, leading: Leading, v: Array, step: Step) -> Array:
        if min(self.rows, self.cols) < 10 or not v.size:
            return super().prox(v, step)
        matrices = np.ascontiguousarray(v.T).reshape(-1, self.rows, self.cols)
        tall = self.rows > self.cols
        with np.errstate(all="ignore"):
            gram = matrices.swapaxes(1, 2) @ matrices if tall else matrices @ matrices.swapaxes(1, 2)
            largest = np.einsum("kij,kij->k", gram, gram) ** 0.25  # at least σ_max
        # The Gram matrix is several times quicker than an SVD, at a relative error of eps · σ_max / step.
        if not np.all(step >= 2e-5 * largest):
            return super().prox(v, step)
        steps = np.reshape(step, (-1, 1))
        if len(gram) == 1:
            squares, vectors = (part[None] for part in leading.above(gram[0], steps.item() ** 2))
        else:
            squares, vectors = np.linalg.eigh(gram)
        factors = 1 - steps / np.maximum(np.sqrt(np.maximum(squares, 0.0)), steps)
        first = int((factors == 0).sum(axis=1).min())
        kept = np.ascontiguousarray(vectors[:, :, first:])
        shrunk, across = kept * factors[:, None, first:], kept.swapaxes(1, 2)
        return _columns(matrices @ shrunk @ across if tall else shrunk @ (across @ matrices))


class SigmaMax(_OfSingularValues):
    """The largest singular value."""

    @property
    def _outer(self) -> Function:
        return NormInf(min(self.rows, self.cols))


class LambdaMax(_OfEigenvalues, Homogeneous):
    """The largest eigenvalue."""

    @property
    def _outer(self) -> Function:
        return Max(self.n)


class NegLogDet(_Congruent):
    """−log det on positive definite matrices."""

    full_domain = False
    floor: Step = 0.0

    @property
    def _outer(self) -> Function:
        return Sum(NegLog(), self.n)

    def value(self, v: Array) -> Array:
        # With a unit diagonal, since the small eigenvalues of a matrix in mixed units drown in rounding.
        diagonal = v[:: self.n + 1]
        roots = np.sqrt(np.where((diagonal > 0) & (diagonal < np.inf), diagonal, 1.0))
        return super().value(v / (roots[:, None] * roots).reshape(v.shape)) - 2 * np.log(roots).sum(axis=0)

    def epigraph_prox(self) -> Callable[[Array, Array], Array]:
        search = MultiplierSearch(outer := self._outer)

        def project(v: Array, steps: Array) -> Array:
            values, rebuild = self._decompose(v[:-1])
            values = search(values, v[-1] - self.floor, steps[-1], steps[: self.n])
            return np.vstack([rebuild(values), np.maximum(v[-1], outer.value(values) + self.floor)])

        return project

    def _representable(self, values: Array) -> Array:
        # An eigenvalue below the rounding of the largest would come back negative as often as not.
        floor = 8 * math.sqrt(self.n) * EPS * values.max(axis=0)
        return np.where(values > 0, np.maximum(values, floor), values)

    def project_domain(self, v: Array) -> Array:
        return PSDCone(self.n).prox(v, 1.0)

    def recession(self) -> Function:
        return PSDCone(self.n)


@dataclass(frozen=True, eq=False)
class LogDetBowl(NegLogDet):
    """trace − log det, shifted so that it is least at `floor`. Only its epigraph is used."""

    floor: Array

    @property
    def _outer(self) -> Function:
        return Sum(Burg(), self.n)

    def value(self, v: Array) -> Array:
        return self._outer.value(self._spectrum(v))


class PSDCone(Indicator, _Congruent):
    """The matrices whose symmetric part is positive semidefinite."""

    @property
    def _outer(self) -> Function:
        return Sum(Box(0.0, np.inf), self.n)

    def recession(self) -> Function:
        return self
