"""The metric of a plan with gradients and no linear node: one over the diagonal of the Hessian nearby."""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.model import Term
from splitmodel.compiler.passes.magnitudes import curvatures, is_curved
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.adapter import Adapter
from splitmodel.functions.piecewise import Square
from splitmodel.solver.driver import Run, Start
from splitmodel.solver.ledger import Ledger

_BUDGET = 8
_FEWEST = 50  # unknowns; with fewer, the acceleration's history is worth more
_FIRST_WAIT, _SLOWDOWN = 10, 2
_ON_COURSE = 0.01  # the factor by which the residuals fall in the first wait
_LEAST_MISFIT, _LEAST_RANGE = 0.4, 2.0  # the logarithms' spread or range that is worth the lost history
_CAUTION = 0.1  # the share of its mean curvature that each row gets besides, since a flat one may bend again


class Jacobi(Adapter):
    def __init__(self, plan: Plan, metric: Metric, ledger: Ledger) -> None:
        self._plan, self._metric, self._ledger = plan, metric, ledger
        self._varying = [term for node in plan.gradients for term in node.terms if _varies(term)]
        self._reviews, self._wait = 0, _FIRST_WAIT
        self.due = ledger.k + self._wait

    def review(self, run: Run, steps: Array) -> tuple[Start, Array] | None:
        ledger, k = self._ledger, self._ledger.k
        if ledger.least_residual(k) < _ON_COURSE * ledger.residual(k - _FIRST_WAIT):
            self.due = k + _FIRST_WAIT
            return None
        self._reviews, self._wait = self._reviews + 1, _SLOWDOWN * self._wait
        self.due = k + self._wait if self._varying and self._reviews < _BUDGET else math.inf
        now = run.snapshot()
        loads = self._metric.pooled(self._diagonal(now.x)) * steps
        is_bent = (loads > 0) & (loads < math.inf)
        logs = np.log(loads, out=np.zeros(len(loads)), where=is_bent)
        telling = logs[is_bent & (now.x != 0)]
        if len(telling) < 2 or (telling.std() < _LEAST_MISFIT and np.ptp(telling) < _LEAST_RANGE):
            return None
        return Start(now.x, now.forces), steps * np.exp((telling.mean() - logs) * is_bent)

    def _diagonal(self, x: Array) -> Array:
        fixed = [term for term in self._plan.model.terms if is_curved(term) and term not in self._varying]
        total = sum(map(curvatures, fixed), np.zeros(len(x)))
        for term in self._varying:
            rows = term.function.bend(term.argument(x))
            total += term.map.column_squares((term.weight * (rows + _CAUTION * rows.mean())).ravel())
        return total


def suits_jacobi(plan: Plan) -> bool:
    if not (plan.gradients and plan.linear is None and plan.recipe.rescale) or plan.size < _FEWEST:
        return False
    return all(_varies(term) or is_curved(term) for node in plan.gradients for term in node.terms)


def _varies(term: Term) -> bool:
    return term.function.has_bend and not isinstance(term.function, Square)
