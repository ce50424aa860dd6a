"""When the metric changes. The cheap relocator carries z to the new one, and the budget is finite."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.frames.framed import Framed
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.adapter import Adapter, Mark
from splitmodel.compiler.running.jacobi import Jacobi, suits_jacobi
from splitmodel.compiler.running.judge import Verdict
from splitmodel.compiler.running.step_choice import StepChoice
from splitmodel.compiler.running.turning import Turning
from splitmodel.linear.layout import SHORT_RUN_STEPS
from splitmodel.solver.control import FIRST_EPOCH, longest_step
from splitmodel.solver.curvature import Curvature
from splitmodel.solver.driver import Run, Start
from splitmodel.solver.ledger import Ledger

_BUDGET = 400
_PROFILED = 30  # changes; a run that needs more is safer with secants alone
_SHORTEST_PERIOD, _SECANT_PERIOD, _LONG_PERIOD = 4, 6, 14
_GRADIENT_PERIOD = 15  # acceleration needs its history to get on along a badly conditioned gradient
_SLOWDOWN, _SECANT_SLOWDOWN = 0.1, 0.25  # iterations added to the period by each change, to damp any cycle
_FACTORING = 0.6  # the iterations between changes take at least this share of a factorisation's time
_WATCHED = 0.5  # of the first period and of long ones, the share at its end whose movement counts
# The metric stays if so many iterations at the present rate would reach this share of tol.
_HOME_STRETCH, _MARGIN = 8, 0.3
_FAST = 0.3  # and if the last few shrank the residual by this factor
# Conjugate gradients slow down as the steps spread, so only a run that is not about to finish changes them.
_ITERATIVE_WAIT, _ITERATIVE_PERIOD, _SOON = 60, 10, 4
_HEAVY_PERIOD = 5  # where a factor of the heavy rows will help them


def adapter_for(plan: Plan, framed: Framed, metric: Metric, ledger: Ledger, is_adapted: bool) -> Adapter:
    if not ledger.options.adaptive:
        return Adapter()
    if _period(plan) < math.inf:
        return Reconditioner(plan, framed, metric, ledger, is_adapted)
    return Jacobi(plan, metric, ledger) if suits_jacobi(plan) else Adapter()


class Reconditioner(Adapter):
    def __init__(self, plan: Plan, framed: Framed, metric: Metric, ledger: Ledger, is_adapted: bool) -> None:
        self._plan, self._metric, self._ledger = plan, metric, ledger
        self._mark: Mark | None = None
        self._changes, self._changed_at = 0, ledger.k
        self._turning = Turning(plan, framed, metric, ledger)
        self._choice = StepChoice(plan, metric, self._turning, is_adapted)
        period = max(_period(plan), _period(framed.plan))
        self._period = period if self._choice.profile is not None else max(period, _SECANT_PERIOD)
        self.due = ledger.k + (self._period * (1 - _WATCHED) if self._is_slow else 1)
        self._is_reluctant = _is_reluctant(plan)
        self.due += _ITERATIVE_WAIT * self._is_reluctant

    @property
    def framed(self) -> Framed:
        return self._turning.framed

    def rest(self, until: float) -> None:
        self._mark, self.due = None, until + 1

    def heed(self, verdict: Verdict) -> None:
        """The plain residuals can be tiny long before the verdict's are."""
        self._turning.goal = min(self._ledger.options.tol, self._ledger.goal(verdict.error))
        self._choice.shift.heed(verdict, self._ledger.k)

    def review(self, run: Run, steps: Array) -> tuple[Start, Array] | None:
        return None if self._waits() else self._change(run.peek(), steps, run.curvature)

    def _waits(self) -> bool:
        """Whether the run is about to finish in the metric that it has."""
        ledger = self._ledger
        k, since = ledger.k, min(ledger.k - self._changed_at - 1, 3)
        if self._is_reluctant:
            span = (k - self._changed_at) // 2
            self._is_reluctant = ledger.foreseen_residual(span, _SOON) < self._turning.goal
            self.due = k + span
            return self._is_reluctant
        if self._mark is None or since < 1:
            return False
        then, now = ledger.residual(k - 1 - since), ledger.residual(k - 1)
        if not now < _FAST * then:
            return False
        expected = now * (now / then) ** (max(_HOME_STRETCH, self._period) / since)
        if is_near := expected < _MARGIN * ledger.options.tol:
            self.due = k + 2
        return is_near

    def _change(self, now: Start, steps: Array, curvature: Curvature) -> tuple[Start, Array] | None:
        assert now.forces is not None and now.gamma is not None
        k, metric, choice = self._ledger.k, self._metric, self._choice
        before, self._mark = self._mark, Mark(now.x, now.forces[:-1].copy())
        if before is None:
            self.due = k + self._period * _WATCHED
            return None
        framed = self.framed
        factors = choice.stretches(self._mark, before, steps * now.gamma, self._ledger.residual(k - 1))
        factors /= metric.bias
        if self.framed is not framed:
            now = self._moved(now.x, now.forces, framed)
        self._changes, self._changed_at = self._changes + 1, k
        if self._changes == _PROFILED:
            choice.profile = None
        self._period += _SECANT_SLOWDOWN if choice.profile is None else _SLOWDOWN
        if (heavy := self._plan.heavy_rows) is not None:
            self._period = max(
                _HEAVY_PERIOD + _SLOWDOWN * self._changes, _FACTORING * heavy.factor_in_iterations
            )
        if self._is_slow:
            self._mark = None
        wait = self._period * (1 - _WATCHED if self._is_slow else 1)
        self.due = k + wait if self._changes < _BUDGET else math.inf
        if not math.isfinite(level := float(np.log(factors).dot(metric.members)) / len(steps)):
            return (replace(now, gamma=1.0), steps) if now.is_moved else None
        if self._plan.gradients:
            return self._beside_gradients(now, choice.spread(factors), curvature)
        gamma = math.exp(level)
        start = replace(now, gamma=gamma, is_brief=self.due < k + FIRST_EPOCH)
        return start, metric.initial * choice.spread(factors / gamma)

    def _moved(self, x: Array, forces: Array, before: Framed) -> Start:
        """The same point in the new frames."""
        x, forces = self.framed.enter(*before.leave(x, forces))
        self._mark, self._period = Mark(x, forces[:-1]), max(self._period, _period(self.framed.plan))
        return Start(x, forces, is_moved=True)

    def _beside_gradients(self, now: Start, stretches: Array, curvature: Curvature) -> tuple[Start, Array]:
        """γ is the longest step that x wants and the curvature allows. The lifted rows' may be longer."""
        size = self._plan.model.size
        wanted = float(stretches[:size].max())
        gamma = min(wanted, longest_step(curvature.mu))
        stretches /= gamma
        np.minimum(stretches[:size], 1.0, out=stretches[:size])
        start = replace(now, gamma=gamma, betas=curvature.betas, ceiling=wanted)
        return start, self._metric.initial * stretches

    @property
    def _is_slow(self) -> bool:
        return self._period > _LONG_PERIOD


def _is_reluctant(plan: Plan) -> bool:
    """Whether conjugate gradients may well finish in the first metric, and save much by that."""
    if plan.heavy_rows is None:
        return plan.is_iterative
    assert plan.linear is not None
    on_x = (piece for piece in plan.prox_nodes[0].inner if piece.index.max(initial=0) < plan.model.size)
    is_like_lp = plan.model.is_linear_program or any(piece.function.is_broken_line for piece in on_x)
    return not is_like_lp and plan.linear.system.allowed_steps >= SHORT_RUN_STEPS


def _period(plan: Plan) -> float:
    """Iterations between changes, at first."""
    if (plan.gradients and not plan.lifted) or not (plan.recipe.presolve and plan.recipe.rescale):
        return math.inf
    shortest = _GRADIENT_PERIOD if plan.gradients else _SHORTEST_PERIOD
    if plan.linear is None or plan.lattice is not None:
        return shortest
    if plan.layout is None:
        return max(shortest, _ITERATIVE_PERIOD if plan.heavy_rows is None else _HEAVY_PERIOD)
    return max(shortest, _FACTORING * plan.layout.factor_cost / plan.cost)
