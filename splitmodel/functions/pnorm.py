"""p-norms, and their concave relatives for p < 1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Homogeneous
from splitmodel.functions.power import Power
from splitmodel.functions.roots import EPS, TINY, newton

Course = tuple[Step, Step, Step, Step]  # the answer's norm, the step, and the rates at which they change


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
        p = self.p
        unit = np.maximum(np.abs(v).max(axis=0), step)
        a, t = v / unit, step / unit
        with np.errstate(all="ignore"):
            if p > 1:
                high = _pnorm(np.abs(a), p)
                start = high * (1 - t / _pnorm(np.abs(a), p / (p - 1)))
            else:
                spread = 2 * np.float64(self.width) ** (1 / p)
                high = np.maximum(spread * a.max(axis=0), t * spread ** (2 - p))
                start = np.minimum(_pnorm(np.maximum(a, t), p), high)
            flat = self._flattens(a, t)
            x = self._search(a, lambda z: (z, t, 1.0, 0.0), start, high, flat)
        return np.where(flat, 0.0 if p > 1 else np.maximum(v, 0.0), unit * x)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        # The answer is a prox whose value is level + slack · step, which ties its norm to its step.
        p, edge = self.p, self.project_domain(v)
        inside = self.value(edge) <= level
        if inside.all():
            return edge
        with np.errstate(all="ignore"):
            unit = np.abs(v).max(axis=0) if p > 1 else np.maximum(np.abs(v).max(axis=0), -level / (1 + slack))
            unit = np.where(unit > 0, unit, 1.0)
            a, height = v / unit, level / unit
            depth = np.where(height < 0, -height / slack, 0.0)  # the step at which the norm is zero
            flat = (height <= 0) & self._flattens(a, np.where((height == 0) & (slack == 0), np.inf, depth))

            def rising(z: Array) -> Course:
                return np.maximum(height, 0.0) + slack * z, depth + z, slack, 1.0

            def falling(z: Array) -> Course:
                t = -height / (z + slack)
                return z * t, t, slack * t / (z + slack), -t / (z + slack)

            if p > 1:
                high = _pnorm(np.abs(a), p / (p - 1)) - depth
                x = self._search(a, rising, 0.5 * high / (1 + slack), high, flat | inside)
            else:
                x = self._search(a, falling, np.ones_like(unit), np.full_like(unit, 1e50), flat | inside)
            return np.where(inside, edge, np.where(flat, 0.0 if p > 1 else edge, unit * x))

    def _flattens(self, a: Array, t: Array) -> Array:
        """Whether the prox with step t has norm zero."""
        if self.p > 1:
            return _pnorm(np.abs(a), self.p / (self.p - 1)) <= t
        return _pnorm((np.abs(np.minimum(a, 0.0)) / t) ** (1 / (self.p - 1)), self.p) <= 1

    def _search(
        self, v: Array, course: Callable[[Array], Course], start: Array, high: Array, skip: Array
    ) -> Array:
        """The prox N u, where N u ± t u^(p − 1) = v and ‖u‖_p = 1, with N and t along a given course."""
        p, power = self.p, Power(self.p)
        a = np.where(skip, 1.0, np.abs(v) if p > 1 else v)

        def locate(z: Array) -> tuple[Array, Array, Array]:
            size, t, size_rate, t_rate = course(z)
            size, t = np.where(skip, 1.0, size), np.where(skip, 1.0, t)
            u = power.prox((a / size).reshape(1, -1), np.tile(t / size / abs(p), self.width)).reshape(a.shape)
            bend = np.minimum(u ** (p - 2), 1e150)
            fall = (size_rate + np.sign(p - 1) * t_rate * bend) / (size + t * abs(p - 1) * bend)
            return size, u, fall

        def equation(z: Array) -> tuple[Array, Array]:
            _, u, fall = locate(z)
            norm = _pnorm(u, p)
            residual = np.where(np.abs(norm - 1) < 8 * EPS, 0.0, -np.log(norm))
            return residual, ((u / norm) ** p * fall).sum(axis=0)

        low, start, high = np.where(skip, 1.0, np.maximum((1e-100 * high, start, high), 1e-200))
        size, u, _ = locate(newton(equation, low, high, start, tolerance=1e-10))
        return np.copysign(size * u, v) if p > 1 else size * u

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
