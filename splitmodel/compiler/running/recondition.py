"""Adapts the metric to the solution: the balance of `stepsize="adaptive"`, coordinate by coordinate.

A coordinate that rests on a kink or a bound while its multiplier moves wants a short step; one that
moves under a steady multiplier wants a long one; on a smooth term, |Δx|/|Δu| is one over the curvature.
The cheap relocator carries z to the new metric, and the budget is finite, so convergence is kept.
"""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.plan import Plan
from splitmodel.solver.driver import Start

_BUDGET = 400
_SHORTEST_PERIOD = 8
_WATCHED = 0.5  # of a long period, the share at its end whose movement counts
_SLOWDOWN = 0.3  # iterations added to the period by each change, which damps any cycle
_LARGEST_MOVE = math.log(20)
_RANGE = math.log(1e6)  # about the plan's own metric; further out, the linear solves lose their digits
_FAIR, _LARGEST_MISFIT = math.log(1e2), math.log(1e24)
_BYSTANDER = 3e-3  # a coordinate with less than this share of the mean movement is left nearly alone
_ROUNDING = 1e-30


class Reconditioner:
    def __init__(self, plan: Plan, metric: Metric, k: int) -> None:
        self._metric = metric
        self._neutral = metric.initial / metric.bias
        self._lowest = np.where(metric.bias > 1, np.log(metric.bias), -_RANGE)
        self._highest = np.where(metric.bias < 1, np.log(metric.bias), _RANGE)
        self._mark: tuple[Array, Array] | None = None
        self._budget = _BUDGET
        self._period = _period(plan)
        self.due = k + (self._period * (1 - _WATCHED) if self._period > _SHORTEST_PERIOD / _WATCHED else 1)

    def review(self, k: int, now: Start, steps: Array) -> tuple[Array, float] | None:
        """When iteration `due` is reached: a new metric and γ, or None to leave them."""
        assert now.forces is not None and now.gamma is not None
        forces = now.forces[:-1]  # the last row is minus the sum of the others
        mark, self._mark = self._mark, (now.x, forces)
        watched = min(self._period, max(_SHORTEST_PERIOD, _WATCHED * self._period))
        if mark is None:
            self.due = k + watched
            return None
        self._budget -= 1
        self._period += _SLOWDOWN
        self.due = k + self._period if self._budget else math.inf
        if self._period > _SHORTEST_PERIOD / _WATCHED:
            self._mark = None
            self.due -= watched
        if (balanced := self._balanced(now.x, forces, mark, steps * now.gamma)) is None:
            return None
        gamma = math.exp(np.log(balanced / self._metric.initial).mean())
        return balanced / gamma, gamma

    def _balanced(self, x: Array, forces: Array, mark: tuple[Array, Array], steps: Array) -> Array | None:
        pooled = self._metric.pooled
        moved = pooled((x - mark[0]) ** 2 / steps)
        pulled = pooled(((forces - mark[1]) ** 2).sum(axis=0) * steps)
        noise = _ROUNDING * pooled(x**2 / steps + (forces**2).sum(axis=0) * steps)
        noise += _BYSTANDER * (moved.sum() + pulled.sum()) / len(steps) + 1e-300
        wish = 0.5 * np.log((moved + noise) / (pulled + noise))
        if not math.isfinite(wish.sum()):
            return None

        # A coordinate that was pushed the wrong way holds up all the others, so it may come back faster.
        offset = np.log(steps / self._neutral)
        reach = np.maximum(_LARGEST_MOVE, -0.5 * np.sign(wish) * offset)
        offset += np.minimum(np.maximum(wish, -reach), reach)
        # The data can mislead on the size of x against that of the forces; the range stretches to cover both.
        size, force = float(x @ (x / self._neutral)), float(np.vdot(forces, forces * self._neutral))
        misfit = 0.5 * (math.log(size) - math.log(force)) if 0 < size * force < math.inf else 0.0
        misfit = min(max(misfit, -_LARGEST_MISFIT), _LARGEST_MISFIT)
        lowest, highest = self._lowest + min(misfit + _FAIR, 0.0), self._highest + max(misfit - _FAIR, 0.0)
        return self._neutral * np.exp(np.minimum(np.maximum(offset, lowest), highest))


def _period(plan: Plan) -> float:
    """Iterations between changes, so that refactoring takes at most about half the time."""
    if plan.gradients or not (plan.recipe.presolve and plan.recipe.rescale):
        return math.inf
    if plan.linear is None or plan.linear.system.grid is not None:
        return _SHORTEST_PERIOD
    layout = plan.linear.system.layout
    return math.inf if layout is None else max(_SHORTEST_PERIOD, layout.factor_cost / plan.cost)
