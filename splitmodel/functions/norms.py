"""Vector norms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Homogeneous
from splitmodel.functions.order import Max
from splitmodel.functions.piecewise import onto_ramp
from splitmodel.functions.power import Power
from splitmodel.functions.roots import TINY, newton, water_level


def lengths(v: Array) -> Array:
    """The Euclidean norm of each column."""
    return np.sqrt(np.einsum("ij,ij->j", v, v))


@dataclass(frozen=True)
class Norm2(Homogeneous):
    """‖v‖₂."""

    width: int = 1

    minimum = 0.0

    def value(self, v: Array) -> Array:
        return lengths(v)

    def prox(self, v: Array, step: Step) -> Array:
        return v * (1 - step / np.maximum(lengths(v), step))

    def gradient(self, v: Array) -> Array:
        return v / np.maximum(lengths(v), TINY)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        size = np.maximum(lengths(v), TINY)
        return v * (onto_ramp(size, level, slack) / size)


@dataclass(frozen=True)
class NormInf(Homogeneous):
    """max |v|."""

    width: int = 1

    minimum = 0.0
    piecewise_quadratic = True

    def value(self, v: Array) -> Array:
        return np.abs(v).max(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        cap = np.maximum(water_level(np.abs(v), step), 0.0)
        return np.minimum(np.maximum(v, -cap), cap)

    def gradient(self, v: Array) -> Array:
        return np.sign(v) * Max(self.width).gradient(np.abs(v))

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return np.copysign(np.maximum(Max(self.width).project_below(np.abs(v), level, slack), 0.0), v)


@dataclass(frozen=True)
class PNorm(Homogeneous):
    """‖v‖_p for p > 1, and −(Σ v^p)^(1/p) on v >= 0 for p < 1."""

    width: int = 1
    p: float = 2.0

    def __post_init__(self) -> None:
        if self.p in (0, 1) or not np.isfinite(self.p):
            raise ValueError(f"PNorm needs a finite p other than 0 and 1, not {self.p}.")

    @property
    def minimum(self) -> float:
        return 0.0 if self.p > 1 else -np.inf

    @property
    def full_domain(self) -> bool:  # type: ignore[override]
        return self.p > 1

    def value(self, v: Array) -> Array:
        size = _pnorm(np.abs(v), self.p)
        return size if self.p > 1 else np.where(v.min(axis=0) < 0, np.inf, -size)

    def prox(self, v: Array, step: Step) -> Array:
        # The answer is N u with ‖u‖_p = 1 and N u ± step · u^(p − 1) = v: the prox of a power for each N.
        p, power = self.p, Power(self.p)
        unit = np.maximum(np.abs(v).max(axis=0), step)
        a, t = (np.abs(v) if p > 1 else v) / unit, step / unit

        def direction(size: Array) -> Array:
            steps = np.tile(t / size / abs(p), self.width)
            return power.prox((a / size).reshape(1, -1), steps).reshape(a.shape)

        def equation(size: Array) -> tuple[Array, Array]:
            u = direction(size)
            norm = _pnorm(u, p)
            rates = (u / norm) ** p / (size + t * abs(p - 1) * u ** (p - 2))
            return -np.log(norm), rates.sum(axis=0)

        with np.errstate(all="ignore"):
            if p > 1:
                flat = _pnorm(a, p / (p - 1)) <= t
                high = _pnorm(a, p)
                start = high * (1 - t / _pnorm(a, p / (p - 1)))
            else:
                flat = _pnorm((np.abs(np.minimum(a, 0.0)) / t) ** (1 / (p - 1)), p) <= 1
                spread = 2 * np.float64(self.width) ** (1 / p)
                high = np.maximum(spread * a.max(axis=0), t * spread ** (2 - p))
                start = np.minimum(_pnorm(np.maximum(a, t), p), high)
            low, start, high = np.where(flat, 1.0, np.maximum((1e-100 * high, start, high), 1e-200))
            size = newton(equation, low, high, start, tolerance=1e-10)
            x = np.where(flat, 0.0 if p > 1 else np.maximum(v, 0.0), unit * size * direction(size))
        return np.copysign(x, v) if p > 1 else x

    def gradient(self, v: Array) -> Array:
        size = np.maximum(np.abs(v), TINY)
        slope = (size / _pnorm(size, self.p)) ** (self.p - 1)
        return np.sign(v) * slope if self.p > 1 else -slope

    def project_domain(self, v: Array) -> Array:
        return v if self.p > 1 else np.maximum(v, 0.0)


def _pnorm(a: Array, p: float) -> Array:
    """(Σ a^p)^(1/p) for a >= 0, in units of the entry that dominates, so that nothing overflows."""
    unit = a.max(axis=0) if p > 0 else a.min(axis=0)
    with np.errstate(all="ignore"):
        return np.where((unit == 0) | (unit == np.inf), unit, unit * ((a / unit) ** p).sum(axis=0) ** (1 / p))
