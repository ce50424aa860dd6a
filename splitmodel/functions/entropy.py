"""Relative entropy and its relative, on groups (x, y)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.special on first use

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Homogeneous
from splitmodel.functions.roots import TINY, newton, quadratic_root


@dataclass(frozen=True)
class RelEntr(Homogeneous):
    """x log(x / y) on x, y >= 0."""

    width = 2
    full_domain = False

    def value(self, v: Array) -> Array:
        return _rel_entr(v[0], v[1])

    def prox(self, v: Array, step: Step) -> Array:
        return step * _unit_prox(v[0] / step - 1, v[1] / step, tilted=False)

    def gradient(self, v: Array) -> Array:
        x, y = np.maximum(v, TINY)
        return np.array([np.log(x) - np.log(y) + 1, -x / y])

    def project_domain(self, v: Array) -> Array:
        return np.maximum(v, 0.0)


@dataclass(frozen=True)
class KLDiv(RelEntr):
    """x log(x / y) − x + y on x, y >= 0."""

    minimum = 0.0

    def value(self, v: Array) -> Array:
        return np.maximum(_rel_entr(v[0], v[1]) + (v[1] - v[0]), 0.0)

    def prox(self, v: Array, step: Step) -> Array:
        return step * _unit_prox(v[0] / step, v[1] / step, tilted=True)

    def gradient(self, v: Array) -> Array:
        return super().gradient(v) + np.array([[-1.0], [1.0]])


def _rel_entr(x: Array, y: Array) -> Array:
    """Older scipy rounds x / y before the logarithm, which loses half the digits near x = y."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(x - y) < y / 2, x * np.log1p((x - y) / y), scipy.special.rel_entr(x, y))


def _unit_prox(a: Array, b: Array, tilted: bool) -> Array:
    """Solve x = a − u and y = b + e^u (less one, if tilted) with u = log(x / y).

    The tilt is kept inside expm1: for a long step it dwarfs b, which would be lost in b − 1.
    """
    rise = np.expm1 if tilted else np.exp

    def equation(u: Array) -> tuple[Array, Array]:
        ratio, y = np.exp(u), b + rise(u)
        return ratio * y + u - a, ratio * (y + ratio) + 1

    with np.errstate(all="ignore"):
        # Below the floor y is negative, and above a so is x.
        floor = np.log1p(np.maximum(-b, -1.0)) if tilted else np.log(np.maximum(-b, 0.0))
        pull = 1 - b if tilted else -b
        low = np.minimum(a - 1, np.log(quadratic_root(pull, 1.0)))
        start = np.minimum(a, np.log(quadratic_root(pull, np.maximum(a - low, 1.0))))
        low = np.minimum(np.maximum(low, floor), start)
        u = newton(equation, low, start, start, scale=np.minimum(np.abs(a) + np.abs(b), 1.0))
        # Take the larger of x and y from its own equation, and the smaller from their ratio.
        larger = np.where(floor < a, np.maximum(np.where(u > 0, a - u, b + rise(u)), 0.0), 0.0)
        return larger * np.exp(np.minimum((u, -u), 0.0))
