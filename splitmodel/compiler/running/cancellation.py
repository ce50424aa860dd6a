"""Shorter steps for lifted rows whose terms cancel, such as the differences of a smooth curve.

A row's neutral step comes from the size of its terms, and is too long by as much as they cancel.
"""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array, dot
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.plan import Plan
from splitmodel.linear.maps import SparseMap

_LEAST_SHARE = 1e-8
# Shorter steps cost digits, so only a slow run gets them: after so many changes, at this rate, this far.
_PATIENCE, _RATE, _DEEPEST = 6, 0.3, 1e-2


class Cancellation:
    """Gives factors for each class of coordinates. A metric that `is_adapted` has had its share already."""

    def __init__(self, plan: Plan, metric: Metric, neutral: Array, is_adapted: bool) -> None:
        self._size, self._metric, self._neutral = plan.model.size, metric, neutral
        self._blocks = [
            rows
            for rows in (plan.lifted if plan.layout is not None else ())
            if isinstance(rows.map, SparseMap) and rows.map.selection() is None
        ]
        self._shares = [1.0] * len(self._blocks)  # the least so far, of a block's rows over their terms
        self._is_adapted, self._changes = is_adapted, 0

    def review(self, x: Array) -> tuple[Array | float, Array | float]:
        """At a change of metric: a factor for the steps, and one for their lower limit."""
        self._changes += 1
        depth = max(_RATE ** max(self._changes - _PATIENCE, 0), _DEEPEST)
        # A constraint's loose rows feel no force, so nothing else would shorten their steps.
        wanted = [i for i, rows in enumerate(self._blocks) if depth < 1 or rows.piece.function.is_set]
        if not wanted or not 0 < (terms := self._typical(x, slice(self._size))) < math.inf:
            return 1.0, 1.0
        factors, limits = np.ones((2, len(x)))
        for i in wanted:
            rows, before = self._blocks[i], self._shares[i]
            if (share := self._typical(x, rows.span) / terms) > 0:
                self._shares[i] = min(max(share, _LEAST_SHARE), before)
            if rows.piece.function.is_set and not (self._is_adapted and self._changes == 1):
                factors[rows.span] = self._shares[i] / before
            limits[rows.span] = max(self._shares[i], depth)
        return self._metric.sample(factors), self._metric.sample(limits)

    def _typical(self, x: Array, span: slice) -> float:
        part = x[span]
        return math.sqrt(dot(part, part / self._neutral[span]) / max(len(part), 1))
