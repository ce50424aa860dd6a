"""Functions of a group's largest entries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Homogeneous
from splitmodel.functions.roots import water_level


@dataclass(frozen=True)
class Max(Homogeneous):
    """max v."""

    width: int = 1

    filler = -np.inf
    piecewise_quadratic = True

    def value(self, v: Array) -> Array:
        return v.max(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        return np.minimum(v, water_level(v, step))

    def gradient(self, v: Array) -> Array:
        return (np.arange(self.width)[:, None] == v.argmax(axis=0)).astype(float)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        if not np.any(slack):
            return np.minimum(v, level)
        return np.minimum(v, np.maximum(level, water_level(v, -level / slack, 1 / slack)))


@dataclass(frozen=True)
class SumLargest(Homogeneous):
    """The sum of the k largest entries; a fractional k takes that share of the next one."""

    width: int = 1
    k: float = 1.0

    piecewise_quadratic = True

    @property
    def _shares(self) -> Array:
        """The weight of each entry, smallest first."""
        return np.clip(self.k - np.arange(self.width - 1.0, -1, -1), 0.0, 1.0)

    def value(self, v: Array) -> Array:
        return self._shares @ np.sort(v, axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        # Each entry gives up clip(v − θ, 0, step), k · step in all. The total is linear between the knots.
        lowered = v - step
        knots = np.concatenate([v, lowered])
        order = np.argsort(-knots, axis=0, kind="stable")
        columns = np.arange(v.shape[1])
        knots = knots[order, columns]
        slopes = np.cumsum(np.where(order < self.width, 1.0, -1.0), axis=0)
        given = np.zeros_like(knots)
        np.cumsum(slopes[:-1] * (knots[:-1] - knots[1:]), axis=0, out=given[1:])
        due = self.k * step
        piece = (given[1:] < due).sum(axis=0), columns
        level = knots[piece] - (due - given[piece]) / np.maximum(slopes[piece], 1.0)
        return np.maximum(np.minimum(v, level), lowered)

    def gradient(self, v: Array) -> Array:
        return self._shares[v.argsort(axis=0).argsort(axis=0)]
