"""Separable functions made of linear and quadratic pieces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function, Homogeneous
from splitmodel.functions.box import Box
from splitmodel.functions.roots import TINY, cubic_root


def onto_ramp(v: Array, level: Array, slack: Step) -> Array:
    """`project_below` for max(v, 0)."""
    return np.minimum(v, np.maximum((level + slack * v) / (1 + slack), 0.0))


def onto_parabola(size: Array, level: Array, slack: Step) -> Array:
    """`project_below` for v², at v = size >= 0."""
    return np.minimum(size, cubic_root(0.5 * slack - level, 0.5 * slack * size))


@dataclass(frozen=True)
class Abs(Homogeneous):
    """|v|."""

    slopes = -1.0, 1.0
    minimum = 0.0
    piecewise_quadratic = True

    def value(self, v: Array) -> Array:
        return np.abs(v[0])

    def prox(self, v: Array, step: Step) -> Array:
        p = np.maximum(v, -step)
        np.minimum(p, step, out=p)
        return np.subtract(v, p, out=p)

    def gradient(self, v: Array) -> Array:
        return np.sign(v)

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return np.where(v == 0, np.minimum(np.maximum(target, -1.0), 1.0), np.sign(v))

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return np.copysign(onto_ramp(np.abs(v), level, slack), v)

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step]:
        return -level, level


@dataclass(frozen=True)
class Pos(Homogeneous):
    """max(v, 0)."""

    slopes = 0.0, 1.0
    minimum = 0.0
    piecewise_quadratic = True

    def value(self, v: Array) -> Array:
        return np.maximum(v[0], 0.0)

    def prox(self, v: Array, step: Step) -> Array:
        p = np.maximum(v, 0.0)
        np.minimum(p, step, out=p)
        return np.subtract(v, p, out=p)

    def gradient(self, v: Array) -> Array:
        return (v > 0).astype(float)

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return np.where(v == 0, np.minimum(np.maximum(target, 0.0), 1.0), v > 0)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return onto_ramp(v, level, slack)

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step]:
        return -np.inf, level


@dataclass(frozen=True)
class Square(Function):
    """v²."""

    degree = 2.0
    has_bend = True
    curvature = 2.0
    minimum = 0.0
    piecewise_quadratic = True

    def value(self, v: Array) -> Array:
        return np.square(v[0])

    def prox(self, v: Array, step: Step) -> Array:
        return v / (1 + 2 * step)

    def gradient(self, v: Array) -> Array:
        return 2 * v

    def bend(self, v: Array) -> Array:
        return np.full_like(v, 2.0)

    def recession(self) -> Function:
        return Box(0.0, 0.0)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return np.copysign(onto_parabola(np.abs(v), level, slack), v)

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step]:
        return -np.sqrt(level), np.sqrt(level)


@dataclass(frozen=True)
class SquaredPos(Function):
    """max(v, 0)²."""

    has_bend = True
    curvature = 2.0
    minimum = 0.0
    piecewise_quadratic = True

    def value(self, v: Array) -> Array:
        return np.square(np.maximum(v[0], 0.0))

    def prox(self, v: Array, step: Step) -> Array:
        return np.minimum(v, v / (1 + 2 * step))

    def gradient(self, v: Array) -> Array:
        return 2 * np.maximum(v, 0.0)

    def bend(self, v: Array) -> Array:
        return 2.0 * (v > 0)

    def recession(self) -> Function:
        return Box(-np.inf, 0.0)


@dataclass(frozen=True)
class Huber(Function):
    """v² for |v| <= M and 2M|v| − M² beyond, where M is the threshold."""

    threshold: float = 1.0

    has_bend = True
    curvature = 2.0
    minimum = 0.0
    piecewise_quadratic = True

    def value(self, v: Array) -> Array:
        size = np.abs(v[0])
        inner = np.minimum(size, self.threshold)
        return inner * (2 * size - inner)

    def prox(self, v: Array, step: Step) -> Array:
        size = np.abs(v)
        return np.copysign(np.maximum(size / (1 + 2 * step), size - 2 * self.threshold * step), v)

    def gradient(self, v: Array) -> Array:
        return 2 * np.minimum(np.maximum(v, -self.threshold), self.threshold)

    def bend(self, v: Array) -> Array:
        # It fades with the distance from the parabola, to which a point may yet return.
        return 2 * np.square(self.threshold / np.maximum(np.abs(v), max(self.threshold, TINY)))

    def second_derivative(self, v: Array) -> Array:
        return 2.0 * (np.abs(v) < self.threshold)

    def recession(self) -> Function:
        return Slopes(-2 * self.threshold, 2 * self.threshold)

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        size, m = np.abs(v), self.threshold
        inner = onto_parabola(size, s, slack)
        outer = np.minimum(size, (slack * size + 2 * m * (s + m * m)) / (slack + 4 * m * m))
        p = np.copysign(np.where(inner < m, inner, outer), v)
        return p, np.maximum(s, self.value(p))

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step] | None:
        m = self.threshold
        if m == 0:
            return -np.inf, np.inf
        end = np.where(level <= m * m, np.sqrt(level), 0.5 * (level / m + m))
        return -end, end


@dataclass(frozen=True)
class Slopes(Homogeneous):
    """left · v for v < 0 and right · v for v > 0. An infinite slope shuts out its side."""

    left: float
    right: float

    piecewise_quadratic = True

    @property
    def minimum(self) -> float:
        return 0.0 if self.left <= 0 <= self.right else -np.inf

    @property
    def slopes(self) -> tuple[float, float] | None:  # type: ignore[override]
        return (self.left, self.right) if self.full_domain else None

    @property
    def full_domain(self) -> bool:  # type: ignore[override]
        return bool(np.isfinite(self.right - self.left))

    def value(self, v: Array) -> Array:
        return (self.gradient(v) * v)[0]

    def prox(self, v: Array, step: Step) -> Array:
        return v - np.minimum(np.maximum(v, step * self.left), step * self.right)

    def gradient(self, v: Array) -> Array:
        return self.nearest_subgradient(v, np.zeros_like(v))

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return np.clip(np.where(v == 0, target, np.copysign(np.inf, v)), self.left, self.right)

    def project_domain(self, v: Array) -> Array:
        return np.clip(v, 0.0 if self.left == -np.inf else -np.inf, 0.0 if self.right == np.inf else np.inf)


@dataclass(frozen=True)
class Tube(Function):
    """max(v − 1, 0) + ratio · max(−v − 1, 0)."""

    ratio: float = 1.0

    minimum = 0.0
    piecewise_quadratic = is_broken_line = True

    @property
    def places(self) -> Array:
        """A row for each kink."""
        return np.array([[-1.0], [1.0]])

    def value(self, v: Array) -> Array:
        return np.maximum(np.maximum(v[0] - 1, self.ratio * (-1 - v[0])), 0.0)

    def prox(self, v: Array, step: Step) -> Array:
        inside = np.minimum(np.maximum(v, -1.0), 1.0)  # so that a kink is met exactly
        return np.minimum(np.maximum(inside, v - step), v + self.ratio * step)

    def gradient(self, v: Array) -> Array:
        return (v > 1) - self.ratio * (v < -1)

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return np.clip(target, (v > 1) - self.ratio * (v <= -1), (v >= 1) - self.ratio * (v < -1))

    def nearest_kink(self, v: Array) -> tuple[Array, Array, Array]:
        """Its place, and the slopes on either side of it."""
        is_upper = v > 0
        return 2.0 * is_upper - 1, -self.ratio * ~is_upper, is_upper

    def recession(self) -> Function:
        return Slopes(-self.ratio, 1.0)
