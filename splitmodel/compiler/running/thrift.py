"""When a linear node that does without factors has had its time. Factors cost more, but allow any metric."""

from __future__ import annotations

import math

from splitmodel.compiler.plan import Plan
from splitmodel.solver.ledger import Ledger

_GRID_PATIENCE, _GRID_PATIENCE_OF_GRADIENTS = 500, 200
_USUAL_SIDE = 128  # of a grid; beyond it, a factor costs ever more iterations
_ITERATIVE_PATIENCE, _SHORT_RUN = 300, 50
_PERIOD = 5  # iterations between two looks at the work of conjugate gradients


def patience_without_factors(plan: Plan) -> float:
    """The most iterations with the DCT or conjugate gradients."""
    if plan.linear is None or not plan.recipe.rescale:
        return math.inf
    if (grid := plan.grid) is None:
        return _ITERATIVE_PATIENCE if plan.linear.system.allowed_steps < math.inf else math.inf
    patience = _GRID_PATIENCE_OF_GRADIENTS if plan.gradients else _GRID_PATIENCE
    return patience * max(1.0, min(grid.sides) / _USUAL_SIDE)


class Thrift:
    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        self._ledger, self._began, options = ledger, ledger.k, ledger.options
        self._patience = patience_without_factors(plan) if options.adaptive and options.tol else math.inf
        self.due = ledger.k + self._patience
        if plan.linear is not None and self.due < math.inf:
            self._system, self._earlier_steps = plan.linear.system, plan.linear.system.steps
            self.due = self.due if plan.grid else ledger.k + _PERIOD

    def is_over(self) -> bool:
        """When iteration `due` is reached. It says so only once."""
        spent, system = self._ledger.k - self._began, self._system
        foreseen = (system.steps - self._earlier_steps) * max(1.0, _SHORT_RUN / spent)
        is_over = spent >= self._patience or foreseen >= system.allowed_steps
        self.due = math.inf if is_over else self._ledger.k + _PERIOD
        return is_over
