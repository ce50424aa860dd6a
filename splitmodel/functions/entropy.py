"""Relative entropy and its relative, on groups (x, y)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.special on first use

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Homogeneous
from splitmodel.functions.cones import RaySearch, onto_entropy
from splitmodel.functions.roots import TINY, newton, quadratic_root


@dataclass(frozen=True)
class RelEntr(Homogeneous):
    """x log(x / y) on x, y >= 0."""

    width = 2
    full_domain = False
    free_steps = is_perspective = True
    nonneg_rows = slice(None)

    def value(self, v: Array) -> Array:
        return _rel_entr(v[0], v[1])

    def prox(self, v: Array, step: Step) -> Array:
        return _prox(v, step, tilted=False)

    def gradient(self, v: Array) -> Array:
        x, y = np.maximum(v, TINY)
        return np.array([np.log(x) - np.log(y) + 1, -x / y])

    def project_domain(self, v: Array) -> Array:
        return np.maximum(v, 0.0)

    def epigraph_prox(self) -> Callable[[Array, Array], Array]:
        search, is_divergence = RaySearch(), isinstance(self, KLDiv)

        def project(v: Array, steps: Array) -> Array:
            point = onto_entropy(search, v, steps, is_divergence)
            point[2] = np.maximum(v[2], self.value(point))
            return point

        return project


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
