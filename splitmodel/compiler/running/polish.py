"""When to jump ahead by Newton steps on the face that the iterates have settled on.

A jump only gives the scheme a new start, so the answer and its proof still come from a sweep. There are
finitely many, so the scheme's convergence stands.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.nodes.ball import Ball
from splitmodel.compiler.nodes.group_norms import is_group_norm
from splitmodel.compiler.nodes.profile import has_faces
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.faces import FaceSolver
from splitmodel.compiler.running.group_faces import GroupFaceSolver
from splitmodel.compiler.running.judge import Verdict
from splitmodel.compiler.running.smooth_side import smooth_side
from splitmodel.solver.driver import Run, Start
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.options import Options

_BUDGET, _LONGEST_STREAK = 30, 8
_PERIOD = 3  # iterations between two looks at the face, at first
_SETTLED = 0.6  # the most coordinates that may have come or gone since the last look, for each free one
# What jumps may cost, against the iterations that they save. Those that follow one finish its work.
_WORTH, _WORTH_FOLLOWING = 0.7, 3.0
_HOPELESS = 2.0  # times its worth: a cost that is not looked at again so soon
_REFACTORING = 2.0  # times the cost of a linear node's iterations, with its changes of metric
_USUAL_RATE, _SLOWEST_RATE = 0.7, 0.97  # of the residuals
_FORESIGHT, _LEAST_FORESIGHT = 3, 40  # iterations: times those spent, and at the start
_LATE = 0.8  # of a plan's patience with gradients
_WARM_FORESIGHT = 60  # iterations that a close start would need
_ENOUGH = 1e-5  # of tol; the last digits cost less than the verdict's test for collinearity, which they spare
_ROUNDING = 1e-14


def may_polish(plan: Plan, x: Array, options: Options) -> bool:
    """Whether a jump can be made from the face of x."""
    solver = _solver(plan, options)
    return solver is not None and solver.cost(solver.face(x).free.nonzero()[0]) < math.inf


def face_solver(plan: Plan) -> FaceSolver | None:
    """One for the plan, if it has the right form and all its second derivatives are known."""
    if not plan.recipe.presolve or plan.recipe.careful or plan.lifted or len(plan.prox_nodes) != 1:
        return None
    node = plan.prox_nodes[0]
    if node.chain is not None or not all(map(has_faces, node.inner)):
        return None
    if node.outer and node.slab is not None:
        return None
    ball = Ball.of(node.outer[0]) if len(node.outer) == 1 else None
    if not node.outer or (ball is not None and ball.is_flat):
        kind = FaceSolver
    elif all(map(is_group_norm, node.outer)) or (ball is not None and not ball.centre.any()):
        kind = GroupFaceSolver
    else:
        return None
    return None if (smooth := smooth_side(plan)) is None else kind(plan, smooth, ball)


def _solver(plan: Plan, options: Options) -> FaceSolver | None:
    is_allowed = options.may_replan and options.accelerated and options.backend == "numpy"
    return face_solver(plan) if is_allowed else None


class Polisher:
    def __init__(self, plan: Plan, ledger: Ledger, is_close: bool) -> None:
        """A run that `is_close` starts from the answer to a similar model."""
        self._plan, self._ledger, self._solver = plan, ledger, _solver(plan, ledger.options)
        self.due = math.inf if self._solver is None else ledger.k + (1 if is_close else _PERIOD)
        self._is_close, self._began = is_close, ledger.k
        self._jumps, self._pause, self._rate = 0, _PERIOD, _USUAL_RATE
        self._jumped_at, self._streak = ledger.k, 0
        self._free: Array | None = None
        self._goal = math.inf

    def heed(self, verdict: Verdict) -> None:
        """A verdict tells how far the residuals have yet to fall, where the next gate is only a stage."""
        self._goal = self._ledger.goal(verdict.error)

    def open(self, x: Array, gamma: float | None) -> Start | None:
        """Before the first sweep of a run that is close: a better start than x, if one is worth seeking."""
        if self._solver is None or self._plan.prox_nodes[0].slab is not None:
            return None
        x, worth = x.copy(), _WORTH * _WARM_FORESIGHT * self._iteration_cost
        self._plan.bounds.clip(x)
        if (ball := self._solver.ball) is not None:
            x = ball.resumed(x)
        if not self._solver.cost(self._solver.face(x).free.nonzero()[0]) < worth:
            return None
        enough = _ENOUGH * self._ledger.options.tol
        return self._solver.step(Start(x, gamma=gamma), _WORTH_FOLLOWING * worth, enough)

    def review(self, run: Run, gate: float) -> Start | None:
        """When iteration `due` is reached: a better start, if one is worth seeking and is found."""
        assert self._solver is not None
        k, face = run.k, self._solver.face(run.iteration.state.x[0])
        before, self._free, free = self._free, face.free, face.free.nonzero()[0]
        is_close, self._is_close = self._is_close, False
        self.due = k + max(_PERIOD, (k - self._began) // 5)
        changes = math.inf if before is None else int(np.count_nonzero(before != face.free))
        if not len(free) or not (is_close or changes <= _SETTLED * len(free)):
            return None
        self._streak = self._streak + 1 if is_close and self._jumps else 0
        if self._is_stalled(changes):
            self._back_off()
            return None
        goal = self._ledger.options.tol if is_close else min(gate, self._goal)
        cost, worth = self._solver.cost(free), self._worth(goal)
        if not cost < worth:
            self.due += 2 * (self.due - k) if cost > _HOPELESS * worth else 0
            return None

        self._jumps += 1
        now = run.snapshot()
        if (start := self._solver.step(now, _WORTH_FOLLOWING * max(cost, worth))) is None:
            self._back_off()
            return None
        self._is_close, self._jumped_at = True, k
        self._wait(1)
        return replace(start, gamma=now.gamma, betas=run.curvature.betas)

    def _is_stalled(self, changes: float) -> bool:
        """Whether a streak of jumps has gone on too long, or the last one changed nothing."""
        if not self._streak:
            return False
        ledger = self._ledger
        has_halved = ledger.residual(ledger.k - 1) < ledger.residual(self._jumped_at - 1) / 2
        return self._streak >= _LONGEST_STREAK or not (changes or has_halved)

    def _worth(self, gate: float) -> float:
        saved = _LEAST_FORESIGHT if self._plan.relies_on_polish else self._iterations_left(gate)
        return saved * self._iteration_cost * (_WORTH_FOLLOWING if self._streak else _WORTH)

    @property
    def _iteration_cost(self) -> float:
        plan = self._plan
        nears_factors = self._ledger.k - self._began >= _LATE * plan.patience
        return plan.cost * (_REFACTORING if plan.linear or plan.relies_on_polish or nears_factors else 1)

    def _back_off(self) -> None:
        self._pause *= 2
        self._wait(self._pause)

    def _wait(self, iterations: int) -> None:
        self.due = self._ledger.k + iterations if self._jumps < _BUDGET else math.inf

    def _iterations_left(self, gate: float) -> float:
        """Without a jump."""
        ledger = self._ledger
        k, span = ledger.k, (ledger.k - self._jumped_at) // 2
        if span >= 2 * _PERIOD and (then := ledger.least_residual(k - span)) > 0:
            self._rate = min(max(ledger.least_residual(k) / then, _ROUNDING) ** (1 / span), _SLOWEST_RATE)
        shortfall = max(gate, _ROUNDING) / max(ledger.residual(k - 1), _ROUNDING)
        foreseen = max(_FORESIGHT * (k - self._began), _LEAST_FORESIGHT)
        return min(math.log(shortfall) / math.log(self._rate), foreseen)
