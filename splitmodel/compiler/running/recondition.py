"""Adapts the metric to the solution: the balance of `stepsize="adaptive"`, coordinate by coordinate.

A coordinate that rests on a kink or a bound while its multiplier moves wants a short step; one that
moves under a steady multiplier wants a long one; on a smooth term, |Δx|/|Δu| is one over the curvature.
The cheap relocator carries z to the new metric, and the budget is finite, so convergence is kept.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.plan import Plan
from splitmodel.solver.driver import Start

_BUDGET = 400
_SHORTEST_PERIOD = 7
_WATCHED = 0.5  # of a long period, the share at its end whose movement counts
_SLOWDOWN = 0.25  # iterations added to the period by each change, which damps any cycle
_LARGEST_MOVE = math.log(20)
_FAIR, _LARGEST_MISFIT = math.log(1e2), math.log(1e24)
_BYSTANDER = 3e-3  # a coordinate with less than this share of the mean movement is left nearly alone
_ROUNDING = 1e-30


class Reconditioner:
    """Works on one logarithm for each class of coordinates that must change together."""

    def __init__(self, plan: Plan, metric: Metric, k: int) -> None:
        self._metric = metric
        self._mark: tuple[Array, Array] | None = None
        self._budget = _BUDGET
        self._shortest, self._loosest = (math.log(limit) for limit in plan.recipe.step_range)
        self._period = _period(plan)
        self.due = k + (self._period * (1 - _WATCHED) if self._is_slow else 1)

    def rest(self, until: float) -> None:
        self._mark, self.due = None, until + 1

    def review(self, k: int, now: Start, steps: Array) -> tuple[Array, float] | None:
        """When iteration `due` is reached: a new metric and γ, or None to leave them."""
        assert now.forces is not None and now.gamma is not None
        forces = now.forces[:-1].copy()  # the last row is minus the sum of the others
        mark, self._mark = self._mark, (now.x, forces)
        if mark is None:
            self.due = k + self._period * (_WATCHED if self._is_slow else 1)
            return None
        self._budget -= 1
        self._period += _SLOWDOWN
        if self._is_slow:
            self._mark = None
        self.due = k + self._period * (1 - _WATCHED if self._is_slow else 1) if self._budget else math.inf
        shift = self._balanced(now.x, forces, mark, steps * now.gamma) - self._limits[0]
        if not math.isfinite(level := float(shift @ self._metric.members) / len(steps)):
            return None
        return self._metric.initial * self._metric.spread(np.exp(shift - level)), math.exp(level)

    @property
    def _is_slow(self) -> bool:
        return self._period > _SHORTEST_PERIOD / _WATCHED

    @cached_property
    def _limits(self) -> tuple[Array, Array, Array]:
        """Where each class starts, and how far down and up it may go, from the neutral metric."""
        bias = np.log(self._metric.bias)
        return bias, np.where(bias > 0, bias, self._shortest), np.where(bias < 0, bias, self._loosest)

    def _balanced(self, x: Array, forces: Array, mark: tuple[Array, Array], steps: Array) -> Array:
        metric, move, pull = self._metric, x - mark[0], forces - mark[1]
        offset = np.log(metric.sample(steps) / metric.sample(metric.initial)) + self._limits[0]
        size, force = metric.means(x * x / steps), metric.means(_squares(forces) * steps)
        moved, pulled = metric.means(move * move / steps), metric.means(_squares(pull) * steps)
        noise = (
            _ROUNDING * (size + force) + _BYSTANDER * ((moved + pulled) @ metric.members) / len(x) + 1e-300
        )
        wish = 0.5 * np.log((moved + noise) / (pulled + noise))

        # The data can mislead on the size of x against that of the forces; the range stretches to cover both.
        stretch = np.exp(offset)
        ratio = float((size * stretch) @ metric.members / ((force / stretch) @ metric.members))
        misfit = (
            min(max(0.5 * math.log(ratio), -_LARGEST_MISFIT), _LARGEST_MISFIT) if 0 < ratio < math.inf else 0
        )
        lowest, highest = self._limits[1] + min(misfit + _FAIR, 0), self._limits[2] + max(misfit - _FAIR, 0)

        # A coordinate that was pushed the wrong way holds up all the others, so it may come back faster.
        reach = np.maximum(_LARGEST_MOVE, -0.5 * np.sign(wish) * offset)
        offset += np.minimum(np.maximum(wish, -reach), reach)
        return np.minimum(np.maximum(offset, lowest), highest)


def _squares(rows: Array) -> Array:
    return rows[0] * rows[0] if len(rows) == 1 else np.einsum("ij,ij->j", rows, rows)


def _period(plan: Plan) -> float:
    """Iterations between changes, so that refactoring takes at most about half the time."""
    if plan.gradients or not (plan.recipe.presolve and plan.recipe.rescale):
        return math.inf
    if plan.linear is None or plan.linear.system.grid is not None:
        return _SHORTEST_PERIOD
    layout = plan.linear.system.layout
    return math.inf if layout is None else max(_SHORTEST_PERIOD, layout.factor_cost / plan.cost)
