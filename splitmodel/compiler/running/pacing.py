"""When to judge next. A verdict costs several iterations, so it is asked for when it may succeed."""

from __future__ import annotations

import math

from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.judge import Verdict
from splitmodel.solver.ledger import Ledger

_FIRST_GATE, _FIRST_FIRM_GATE = 0.2, 0.002  # times tol
_ATTAINABLE = 1e-10
# Residuals that may fall no further, and so never reach the gate. The second is a share of tol.
_NEAR_ROUNDING, _SETTLED = 3e-9, 0.03
_ON_COURSE = 0.1  # the factor by which the residuals have fallen since iteration k/2
_STRIDE, _CLOSE_STRIDE, _LEANING_STRIDE, _SHORTEST_STRIDE = 50, 20, 7, 3
_CLOSE = 30.0  # times tol
_LAG = 10.0
_LARGEST_LEAN, _WORTH_LEANING = 30.0, 0.7  # the second is what a lean must leave of the dual residual
_MOST_LEANS = 60
SHARPER, _AT_ROUNDING, _MOST_SHARPENINGS = 0.03, 1e-14, 3


class Pacing:
    """The next verdict comes when the sweep's own residuals fall below `gate`, or at iteration `due`."""

    def __init__(self, tol: float, plan: Plan, k: int = 0) -> None:
        self._tol, self._is_firm = tol, plan.is_firm
        self._are_alike = plan.linear is None  # then those residuals are much like the verdict's
        self.gate = _FIRST_GATE * tol
        if plan.is_firm:  # the residuals then flatter, but fall fast
            self.gate = max(_FIRST_FIRM_GATE * tol, min(self.gate, _ATTAINABLE))
        self.due = k + _STRIDE if tol else math.inf
        self._leans, self._sharpenings = 0, 0
        self._leaning_on: float | None = None  # the dual residual before the present lean

    def puts_off(self, ledger: Ledger) -> bool:
        """At iteration `due`: whether the run does so well that the gate will tell when to judge."""
        k, residual = ledger.k, ledger.least_residual(ledger.k)
        if residual < max(_NEAR_ROUNDING, _SETTLED * self._tol):
            return False
        if is_on_course := residual < _ON_COURSE * ledger.least_residual(k // 2):
            self.due = k + max(_STRIDE, k // 4)
            self.gate = self._tol if self._are_alike else self.gate
        return is_on_course

    def after(self, verdict: Verdict, k: int, residual: float, may_lean: bool) -> None:
        self._are_alike = False  # the verdict tells better how they compare
        self.gate = residual * min(0.7, max(self._tol / verdict.error, 0.01))
        left = verdict.own_gap if may_lean else verdict.error if self._is_firm else math.inf
        is_close = left < _CLOSE * self._tol
        self.due = k + (max(_CLOSE_STRIDE, k // 8) if is_close else max(_STRIDE, k // 4))
        if residual < _ATTAINABLE:  # rounding may keep it from the gate
            self.due = min(self.due, k + max(_SHORTEST_STRIDE, k // 4))

    def lean(self, verdict: Verdict, k: int) -> float | None:
        """A factor for the steps of a coarse metric, once only the dual residual lags.

        Short steps settle the objective soonest, and a few long ones then even out the residuals.
        """
        before, self._leaning_on = self._leaning_on, None
        helps = (
            verdict.dual > _LAG * verdict.primal if before is None else verdict.dual < _WORTH_LEANING * before
        )
        if not (helps and verdict.primal and verdict.own_gap < self._tol and self._leans < _MOST_LEANS):
            return None
        self._leans += 1
        self._leaning_on = verdict.dual
        self.due = k + _LEANING_STRIDE
        return min(max((verdict.dual / verdict.primal) ** 0.75, 1 / _LARGEST_LEAN), _LARGEST_LEAN)

    def sharpens(self, verdict: Verdict, ledger: Ledger) -> bool:
        """Whether to shorten the steps of a run at rest. Long ones blur x, which a heavy term feels."""
        is_blurred = ledger.residual(ledger.k - 1) < _AT_ROUNDING and verdict.own_gap >= self._tol > 0
        self._sharpenings += is_blurred
        return is_blurred and ledger.options.may_replan and self._sharpenings <= _MOST_SHARPENINGS
