"""Adapts the metric to the solution: the balance of `stepsize="adaptive"`, coordinate by coordinate.

A coordinate that rests on a kink or a bound while its multiplier moves wants a short step; one that
moves under a steady multiplier wants a long one. The cheap relocator carries z to the new metric.
"""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.plan import Plan
from splitmodel.solver.driver import Start

import os
_BUDGET = 300
_LARGEST_MOVE = float(os.environ.get("MOVE", 3.0))
_RANGE = float(os.environ.get("RANGE", 1e6))
_SHORTEST_PERIOD = int(os.environ.get("PERIOD", 20))


class Reconditioner:
    def __init__(self, plan: Plan, metric: Metric) -> None:
        self._metric = metric
        self._mark: Start | None = None
        self._budget = _BUDGET
        self.period = _period(plan)

    def forget(self) -> None:
        self._mark = None

    def propose(self, now: Start, steps: Array) -> Array | None:
        """New steps for γ = 1, from the movement since the last call; None to leave them."""
        mark, self._mark = self._mark, now
        if mark is None or not self._budget or now.forces is None or mark.forces is None or now.gamma is None:
            return None
        steps = steps * now.gamma
        moved = self._metric.pooled((now.x - mark.x) ** 2 / steps)
        pulled = self._metric.pooled(((now.forces - mark.forces) ** 2).mean(axis=0) * steps)
        noise = 1e-30 * self._metric.pooled(now.x**2 / steps + (now.forces**2).mean(axis=0) * steps)
        noise += float(os.environ.get("FL",1e-12)) * (moved + pulled).mean() + 1e-300
        factor = np.clip(((moved + noise) / (pulled + noise)) ** 0.25, 1 / _LARGEST_MOVE, _LARGEST_MOVE)
        if not np.isfinite(factor).all():
            return None
        self._budget -= 1
        initial = self._metric.initial
        centre = 1.0
        return np.clip(steps * factor, initial * centre / _RANGE, initial * centre * np.where(self._metric.free & (self._metric.pooled(1.0*self._metric.free)==1), 1e2, _RANGE))


def _period(plan: Plan) -> float:
    """Iterations between changes, so that refactoring takes at most about half the time."""
    if plan.gradients or not (plan.recipe.presolve and plan.recipe.rescale):
        return math.inf
    if plan.linear is None or plan.linear.system.grid is not None:
        return _SHORTEST_PERIOD
    layout = plan.linear.system.layout
    return math.inf if layout is None else max(_SHORTEST_PERIOD, round(layout.factor_cost / plan.cost))
