"""When a linear node that does without factors has had its time. Factors cost more, but allow any metric."""

from __future__ import annotations

import math

from splitmodel.compiler.plan import Plan
from splitmodel.linear.grid import Grid
from splitmodel.solver.ledger import Ledger

_GRID_PATIENCE, _GRID_PATIENCE_OF_GRADIENTS = 500, 200
_FLAT_GRID_PATIENCE, _FINE = 40, 1e-4  # and the tol below which it holds
_USUAL_SIDE = 128  # of a grid; beyond it, a factor costs ever more iterations
_ITERATIVE_PATIENCE, _SHORT_RUN = 300, 50
_SOON = 2  # times half of the iterations so far: a grid that will be done by then stays
_PERIOD = 5  # iterations between two looks at the work of conjugate gradients


def patience_without_factors(plan: Plan) -> float:
    """The most iterations with the DCT or conjugate gradients, unless the end is in sight."""
    if plan.linear is None or not plan.recipe.rescale:
        return math.inf
    if (grid := plan.grid) is None:
        return _ITERATIVE_PATIENCE if plan.linear.system.allowed_steps < math.inf else math.inf
    patience = _GRID_PATIENCE_OF_GRADIENTS if plan.gradients else _GRID_PATIENCE
    return patience * _width(grid)


def _width(grid: Grid) -> float:
    return max(1.0, min(grid.sides) / _USUAL_SIDE)


def _is_flat(plan: Plan) -> bool:
    """Whether no curvature or equation holds the cells of a grid, which then need steps of their own."""
    node, lifted = plan.prox_nodes[0], [rows.piece for rows in plan.lifted]
    if plan.gradients or (node.ridge is not None and node.ridge.is_curved):
        return False
    curved = [piece for piece in node.pieces if not piece.function.slopes]
    is_pinned = (node.bounds.lower == node.bounds.upper).any()
    return not curved or (not is_pinned and all(piece in lifted for piece in curved))


class Thrift:
    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        self._ledger, self._began, options = ledger, ledger.k, ledger.options
        self._patience = patience_without_factors(plan) if options.adaptive and options.tol else math.inf
        if plan.grid and self._patience < math.inf and options.tol < _FINE and _is_flat(plan):
            self._patience = min(self._patience, _FLAT_GRID_PATIENCE * _width(plan.grid) ** 2)
        self.due = ledger.k + self._patience
        if plan.linear is not None and self.due < math.inf:
            self._system, self._earlier_steps = plan.linear.system, plan.linear.system.steps
            self.due = self.due if plan.grid else ledger.k + _PERIOD

    def is_over(self) -> bool:
        """When iteration `due` is reached. It says so only once."""
        spent, system = self._ledger.k - self._began, self._system
        if system.grid and self._ledger.foreseen_residual(spent // 2, _SOON) < self._ledger.options.tol:
            self.due = self._ledger.k + spent // 2
            return False
        foreseen = (system.steps - self._earlier_steps) * max(1.0, _SHORT_RUN / spent)
        is_over = spent >= self._patience or foreseen >= system.allowed_steps
        self.due = math.inf if is_over else self._ledger.k + _PERIOD
        return is_over
