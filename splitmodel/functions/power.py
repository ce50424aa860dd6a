"""Powers, each with the sign that makes it convex."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.roots import TINY, cubic_root, newton

_HUGE = 1e150


@dataclass(frozen=True)
class Power(Function):
    """v^p on v >= 0 for p > 1, −v^p on v >= 0 for 0 < p < 1, and v^p on v > 0 for p < 0.

    With `whole_line`, the first is |v|^p on all reals.
    """

    p: float
    whole_line: bool = False

    def __post_init__(self) -> None:
        if self.p in (0, 1) or not np.isfinite(self.p):
            raise ValueError(f"Power needs a finite exponent other than 0 and 1, not {self.p}.")
        object.__setattr__(self, "p", float(self.p))
        object.__setattr__(self, "whole_line", bool(self.whole_line and self.p > 1))

    @property
    def _sign(self) -> float:
        return -1.0 if 0 < self.p < 1 else 1.0

    @property
    def degree(self) -> float:
        return self.p

    @property
    def curvature(self) -> float | None:
        return 2.0 if self.whole_line and self.p == 2 else None

    @property
    def minimum(self) -> float:
        return 0.0 if self._sign > 0 else -np.inf

    @property
    def smooth(self) -> bool:
        return self.whole_line

    @property
    def nonneg_rows(self) -> slice | None:  # type: ignore[override]
        return None if self.full_domain else slice(None)

    @property
    def full_domain(self) -> bool:  # type: ignore[override]
        return self.whole_line

    @property
    def piecewise_quadratic(self) -> bool:  # type: ignore[override]
        return self.p == 2

    def value(self, v: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            value = self._sign * np.abs(v[0]) ** self.p
        return value if self.whole_line else np.where(v[0] < 0, np.inf, value)

    def prox(self, v: Array, step: Step) -> Array:
        p, pull = self.p, abs(self.p) * step
        a = np.abs(v[0]) if self.whole_line else v[0]
        with np.errstate(all="ignore"):
            x = _CLOSED_FORMS[p](a, pull) if p in _CLOSED_FORMS else None
            if x is None or not x.max(initial=0.0) < np.inf:
                x = _searched(a, pull, p)
        return np.copysign(x, v) if self.whole_line else x[None]

    def gradient(self, v: Array) -> Array:
        with np.errstate(over="ignore"):
            if self.whole_line:
                return np.copysign(self.p * np.abs(v) ** (self.p - 1), v)
            return self._sign * self.p * np.maximum(v, 0.0 if self.p > 1 else TINY) ** (self.p - 1)

    def bend(self, v: Array) -> Array:
        with np.errstate(over="ignore"):
            return abs(self.p * (self.p - 1)) * np.maximum(np.abs(v), TINY) ** (self.p - 2)

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        slope = self.gradient(v)
        return slope if self.whole_line else np.where(v <= 0, np.minimum(target, slope), slope)

    def project_domain(self, v: Array) -> Array:
        return v if self.whole_line else np.maximum(v, 0.0)

    def recession(self) -> Function:
        return Box(0.0, 0.0 if self.p > 1 else np.inf)

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        p, edge = self.p, self.project_domain(v)
        inside = self.value(edge) <= s
        if inside.all():
            return edge, s
        a = np.abs(v[0]) if self.whole_line else v[0]
        with np.errstate(all="ignore"):
            crossing = np.maximum(self._sign * s, 0.0) ** (1 / p)  # where f meets s
            if p > 1:
                pull = slack * np.maximum(a, 0.0) / p
                steep = (np.maximum(s, 0.0) + pull ** (p / (2 * p - 1))) ** (1 / p)
                shallow = (pull / np.abs(np.minimum(s, 0.0))) ** (1 / (p - 1))
                low = crossing
                high = start = np.fmin(np.minimum(a, steep), shallow)
            else:
                knee = (abs(p) / slack) ** (1 / (2 - 2 * p))
                low, start, high = a, np.maximum(a, np.minimum(knee, crossing)), crossing
            low, start, high = np.minimum(np.maximum(np.where(inside, 1.0, (low, start, high)), TINY), _HUGE)
            terms = [slack, -slack * a, p, -self._sign * p * s]
            x = _balance(terms, [1, 0, 2 * p - 1, p - 1], low, start, high)
        if p > 1:
            x = np.where(x > 2 * TINY, x, 0.0)
        point = np.where(inside, edge, np.copysign(x, v) if self.whole_line else x)
        return point, np.maximum(s, self.value(point))

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step]:
        with np.errstate(divide="ignore", over="ignore"):
            end = np.maximum(self._sign * level, 0.0) ** (1 / self.p)
        if self.p > 1:
            return -end if self.whole_line else 0.0, end
        return np.clip(end, TINY if self.p < 0 else 0.0, _HUGE), np.inf


def _searched(a: Array, pull: Step, p: float) -> Array:
    """The root of x ± pull · x^(p − 1) = a, from a start at which two of the three terms balance."""
    start = (np.abs(a) / pull) ** (1 / (p - 1))
    if p > 1:
        high = start = np.maximum(np.minimum(a, start), TINY)
        x = _balance([1.0, -a, pull], [1, 0, p - 1], TINY, start, high)
        return np.where(x > 2 * TINY, x, 0.0)
    knee = pull ** (1 / (2 - p))
    start = np.maximum(np.where(a < 0, np.minimum(knee, start), np.maximum(knee, a)), TINY)
    return _balance([1.0, -a, -pull], [1, 0, p - 1], np.maximum(a, TINY), start, 2 * start)


def _shrunk(a: Array, linear: Step, square: Step) -> Array:
    """The root s ≥ 0 of square · s² + linear · s = max(a, 0), without cancellation or overflow."""
    a = np.maximum(a, 0.0)
    return a / (0.5 * linear + np.hypot(0.5 * linear, np.sqrt(square) * np.sqrt(a)))


# For these exponents that equation is a quadratic or a cubic, in x, its root or its inverse.
_CLOSED_FORMS: dict[float, Callable[[Array, Step], Array]] = {
    1.5: lambda a, pull: np.square(_shrunk(a, pull, 1.0)),
    3.0: lambda a, pull: _shrunk(a, 1.0, pull),
    4.0: lambda a, pull: cubic_root(np.asarray(1 / pull), np.maximum(a, 0.0) / pull),
    0.5: lambda a, pull: np.maximum(np.square(cubic_root(-a, np.asarray(pull))), TINY),
    -1.0: lambda a, pull: np.maximum(1 / cubic_root(a / pull, np.asarray(1 / pull)), TINY),
}


def _balance(factors: list[Step], powers: list[float], low: Step, start: Array, high: Array) -> Array:
    """The root of Σ factor · x^power in [low, high].

    In log x, the log of the positive terms over the negative ones is nearly piecewise linear, so Newton's
    method needs few steps at any scale.
    """
    exponents = np.array(powers, dtype=float)
    terms = np.array([factor * start**power for factor, power in zip(factors, powers, strict=True)])
    sides = np.maximum((terms, -terms), 0.0)
    weights = np.array([np.ones_like(exponents), exponents])

    def equation(u: Array) -> tuple[Array, Array]:
        growth = np.exp(np.minimum(exponents[:, None] * u, 700.0))
        (plus, plus_slope), (minus, minus_slope) = weights @ (sides * growth)
        # Both sides overflow only for negative powers of a small x, which is left of the root.
        return np.fmax(np.log(plus / minus), -_HUGE), plus_slope / plus - minus_slope / minus

    u = newton(equation, np.log(low / start), np.log(high / start), np.zeros_like(start), scale=1.0)
    return np.minimum(np.maximum(start * np.exp(u), low), high)
