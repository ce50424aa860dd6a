"""Relative entropy and its relative, on groups (x, y)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.special on first use

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Homogeneous, Projection
from splitmodel.functions.roots import TINY, newton, quadratic_root

_LEAST_LOG_RATIO, _MOST_LOG_RATIO = -1e30, 200.0
_LONGEST_RAY = 30.0  # in log(x / y)


@dataclass(frozen=True)
class RelEntr(Homogeneous):
    """x log(x / y) on x, y >= 0."""

    width = 2
    full_domain = False
    free_steps = True

    def value(self, v: Array) -> Array:
        return _rel_entr(v[0], v[1])

    def prox(self, v: Array, step: Step) -> Array:
        return _prox(v, step, tilted=False)

    def gradient(self, v: Array) -> Array:
        x, y = np.maximum(v, TINY)
        return np.array([np.log(x) - np.log(y) + 1, -x / y])

    def bend(self, v: Array) -> Array:
        x, y = np.maximum(v, 1e-100)
        return np.array([1 / x, x / y / y])

    def on_ray(self, v: Array, subgradient: Array) -> Array:
        """A point as large as v and inside the domain, whose gradient is like that one where it is finite.

        At the origin, or where x has underflowed, only a subgradient tells the ratio of x to y.
        """
        told = subgradient[0] - self.gradient(np.ones((2, 1)))[0]
        logs = np.nan_to_num(np.where(np.isfinite(told), told, np.log(v[0] / v[1])))
        logs = np.clip(logs, -_LONGEST_RAY, _LONGEST_RAY)
        return np.maximum(v.max(axis=0), 1e-50) * np.exp(np.minimum([logs, -logs], 0.0))

    def project_domain(self, v: Array) -> Array:
        return np.maximum(v, 0.0)


@dataclass(frozen=True)
class KLDiv(RelEntr):
    """x log(x / y) − x + y on x, y >= 0."""

    minimum = 0.0

    def value(self, v: Array) -> Array:
        return np.maximum(_rel_entr(v[0], v[1]) + (v[1] - v[0]), 0.0)

    def prox(self, v: Array, step: Step) -> Array:
        return _prox(v, step, tilted=True)

    def gradient(self, v: Array) -> Array:
        return super().gradient(v) + np.array([[-1.0], [1.0]])

    def stepped_projection(self) -> Projection:
        search = super().stepped_projection()
        return lambda v, level, slack, steps: (onto_divergence if np.all(slack) else search)(
            v, level, slack, steps
        )


def onto_divergence(v: Array, height: Array, slack: Step, steps: Array) -> Array:
    """`project_below` for KLDiv and slack > 0, by one search for u = log(x / y).

    The epigraph is a cone, so the answer is the projection on the half-space that touches it along that ray.
    """
    (a, b), (step_x, step_y) = v, steps

    def touch(u: Array) -> tuple[Array, ...]:
        """The projection on that half-space, the squared length of its normal, and whether it cuts v off."""
        rise = np.expm1(u)
        with_x, with_y = slack + step_x * u * u, slack + step_y * rise * rise
        length, cuts = with_x + with_y - slack, a * u - b * rise > height
        x = (a * with_y + step_x * u * (b * rise + height)) / length
        y = (b * with_x + step_y * rise * (a * u - height)) / length
        return np.where(cuts, x, a), np.where(cuts, y, b), length, cuts, rise

    def equation(u: Array) -> tuple[Array, Array]:
        (x, y, length, cuts, rise), ratio = touch(u), np.exp(u)
        residual, pull_x, pull_y = ratio * y - x, step_x * u, step_y * rise * ratio
        x_rate = 2 * a * pull_y + step_x * (b * rise + height) + b * ratio * pull_x
        y_rate = 2 * b * pull_x + step_y * (ratio * (a * u - height) + a * rise)
        rate = (ratio * y_rate - x_rate - 2 * residual * (pull_x + pull_y)) / length
        return residual, ratio * y + np.where(cuts, rate, 0.0)

    edge, least = np.maximum(v, 0.0), np.maximum(-height, 0.0) / slack
    with np.errstate(all="ignore"):
        is_inside = KLDiv().value(edge) <= height
        is_apex = (least > 0) & (b / (step_y * least) <= -np.expm1(a / (step_x * least)))
        own = np.clip(np.log(edge[0]) - np.log(edge[1]), _LEAST_LOG_RATIO, _MOST_LOG_RATIO)
        own = np.where(is_inside | is_apex, 0.0, own)
        low, high = np.minimum(own, 0.0), np.maximum(own, 0.0)
        start = (a - b) / (edge.max(axis=0) + least * (step_x + step_y))
        u = newton(equation, low, high, np.fmin(np.fmax(start, low), high), scale=1e-3)
        x, y = np.maximum(touch(u)[:2], 0.0)
        # Take the larger of x and y from its own equation, and the smaller from their ratio.
        is_first = 2 * u + np.log(step_y / step_x) > 0
        point = np.where(is_first, [x, x * np.exp(-u)], [y * np.exp(u), y])
    return np.where(is_inside, edge, np.where(is_apex, 0.0, point))


def _rel_entr(x: Array, y: Array) -> Array:
    """Older scipy rounds x / y before the logarithm, which loses half the digits near x = y."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(x - y) < y / 2, x * np.log1p((x - y) / y), scipy.special.rel_entr(x, y))


def _prox(v: Array, step: Step, tilted: bool) -> Array:
    """Solve x = a − u and y = b + e^u (less one, if tilted) with u = log(x / y), each in units of its step.

    The tilt is kept inside expm1: for a long step it dwarfs b, which would be lost in b − 1.
    """
    rise, (a, b) = np.expm1 if tilted else np.exp, v / step
    a = a if tilted else a - 1
    scale = step[1] / step[0] if isinstance(step, np.ndarray) and step.ndim == 2 else 1.0

    def equation(u: Array) -> tuple[Array, Array]:
        ratio, y = np.exp(u), b + rise(u)
        scaled = scale * ratio
        return scaled * y + u - a, scaled * (y + ratio) + 1

    with np.errstate(all="ignore"):
        # Below the floor y is negative, and above a so is x.
        floor = np.log1p(np.maximum(-b, -1.0)) if tilted else np.log(np.maximum(-b, 0.0))
        pull = 1 - b if tilted else -b
        low = np.minimum(a - 1, np.log(quadratic_root(pull, 1 / scale)))
        start = np.minimum(a, np.log(quadratic_root(pull, np.maximum(a - low, 1.0) / scale)))
        low = np.minimum(np.maximum(low, floor), start)
        u = newton(equation, low, start, start, scale=np.minimum(np.abs(a) + scale * np.abs(b), 1.0))
        # Take the larger of x and y from its own equation, and the smaller from their ratio.
        is_first, apart = 2 * u + np.log(scale) > 0, u + np.log(scale)
        larger = np.where(floor < a, np.maximum(np.where(is_first, a - u, b + rise(u)), 0.0), 0.0)
        return step * larger * np.exp(np.where(is_first, [[0.0], [-1.0]], [[1.0], [0.0]]) * apart)
