"""Shorter steps where the answer has all but died out, as the state of a well controlled system does.

Constraints that miss each other by little move their forces by as little, so with the usual steps a run
creeps there. Small numbers have small rounding errors, so the shorter steps cost no digits.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, dot
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.plan import Plan
from splitmodel.linear.maps import DenseMap, LinearMap

# Only a slow run gets them: after so many changes of metric, at this rate, this far.
_PATIENCE, _RATE, _DEEPEST = 8, 0.3, 1e-4
_LARGE = 10_000  # entries
_FADED = 0.1  # of the size that a row's terms would have if all of x were alike


class Fading:
    def __init__(self, plan: Plan, metric: Metric, neutral: Array) -> None:
        self._size, self._metric, self._neutral = plan.model.size, metric, neutral
        blocks = plan.lifted if plan.layout is not None and not plan.gradients else []
        self._blocks = [rows for rows in blocks if not _is_large_and_dense(rows.map)]
        self._changes = 0

    def review(self, x: Array) -> Array | float:
        """At a change of metric: a factor for both limits of each class's step."""
        self._changes += 1
        if self._changes <= _PATIENCE or not self._blocks:
            return 1.0
        size, shares = self._size, np.ones(len(x))
        squares = np.square(x[:size])
        if not 0 < (typical := dot(squares, 1 / self._neutral[:size]) / size) < math.inf:
            return 1.0
        depth = max(_RATE ** (self._changes - _PATIENCE), _DEEPEST)
        for rows, usual in zip(self._blocks, self._row_squares, strict=True):
            terms = np.sqrt(rows.map.row_squares(squares) / (typical * usual + 1e-300))
            shares[rows.span] = np.clip(terms / _FADED, depth, 1.0)
        # A column keeps its weight beside those of its rows, or the factor would lose it in rounding.
        loads = self._loads(shares * self._neutral)
        np.divide(self._neutral_loads, loads, out=shares[:size], where=loads > 0)
        return np.sqrt(self._metric.means(shares * shares))

    def _loads(self, steps: Array) -> Array:
        parts = (rows.map.column_squares(1 / steps[rows.span]) for rows in self._blocks)
        return sum(parts, np.zeros(self._size))

    @cached_property
    def _neutral_loads(self) -> Array:
        return self._loads(self._neutral)

    @cached_property
    def _row_squares(self) -> list[Array]:
        return [rows.map.row_squares(self._neutral[: self._size]) for rows in self._blocks]


def _is_large_and_dense(source: LinearMap) -> bool:
    """Then each row reads most of x, and looking at them would cost much and find nothing."""
    return isinstance(source, DenseMap) and source.entries > _LARGE
