"""The weighted geometric mean."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Homogeneous
from splitmodel.functions.roots import TINY, newton, quadratic_root


@dataclass(frozen=True)
class NegGeoMean(Homogeneous):
    """−Π v^weights on v >= 0, for weights that sum to one."""

    weights: tuple[float, ...]

    full_domain = False
    nonneg_rows = slice(None)
    free_steps = has_diagonal = True

    @property
    def width(self) -> int:
        return len(self.weights)

    @cached_property
    def _column(self) -> Array:
        return np.array(self.weights, dtype=float)[:, None]

    def _mean(self, v: Array) -> Array:
        return (v**self._column).prod(axis=0)

    def value(self, v: Array) -> Array:
        return np.where(v.min(axis=0) < 0, np.inf, -self._mean(np.abs(v)))

    def prox(self, v: Array, step: Step) -> Array:
        # Given the answer's mean G, each entry solves x² − vx = step · weight · G. Search for log G.
        w = self._column
        if np.ndim(step) == 2:  # scaling the entries only scales the mean
            root = np.sqrt(step)
            return root * self.prox(v / root, self._mean(root))
        unit = np.maximum(np.abs(v).max(axis=0), step)
        a, t = v / unit, step / unit
        guess = self._mean(np.maximum(a, t))

        def equation(u: Array) -> tuple[Array, Array]:
            mean = guess * np.exp(u)
            pull = w * (t * mean)
            x = np.maximum(quadratic_root(a, pull), TINY)
            return np.log(mean / self._mean(x)), (w * x / (x + pull / x)).sum(axis=0)

        flat = self._mean(np.maximum(-a, 0.0)) >= t * self._mean(w)
        high = np.log((2 * np.maximum(a.max(axis=0), 0.0) + t) / guess)
        low = np.where(flat, high, np.log(1e-280 / guess / t))
        u = newton(equation, low, high, np.where(flat, high, np.minimum(high, 0.0)), scale=1.0)
        return unit * quadratic_root(a, w * np.where(flat, 0.0, t * guess * np.exp(u)))

    def gradient(self, v: Array) -> Array:
        v = np.maximum(v, TINY)
        return -self._column * self._mean(v) / v

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        """The mean of one entry is that entry."""
        return np.where(v > 0, -1.0, np.minimum(target, -1.0))

    def bend(self, v: Array) -> Array:
        return -self.gradient(v) / np.maximum(v, TINY)

    def project_domain(self, v: Array) -> Array:
        return np.maximum(v, 0.0)
