"""When a linear node that does without factors has had its time. Factors cost more, but allow any metric."""

from __future__ import annotations

import math

from splitmodel.compiler.plan import Plan
from splitmodel.linear.costs import driver_cost
from splitmodel.linear.iterative import step_cost
from splitmodel.linear.lattice import Lattice
from splitmodel.linear.layout import most_cost
from splitmodel.solver.ledger import Ledger

_GRID_PATIENCE, _GRID_PATIENCE_OF_GRADIENTS = 500, 200
_FLAT_GRID_PATIENCE, _FINE = 40, 1e-4  # and the tol below which it holds
_USUAL_WAIST = 128  # of a grid; beyond it, a factor costs ever more iterations
_ITERATIVE_PATIENCE, _SHORT_RUN = 300, 50
_SOON = 2  # times half of the iterations so far: a run that will be done by then stays
_STUCK = 0.7  # the factor by which the residual falls while the iterations double
_STEPS_WITH_DCT = 10  # of conjugate gradients in an iteration, beyond which factors are quicker
_USUAL_STEPS, _MANY_STEPS = 4, 10  # likewise, with a factor of the heavy rows
_LOST = 0.2  # a residual
_PERIOD = 5  # iterations between two looks at the work of conjugate gradients


def patience_without_factors(plan: Plan) -> float:
    """The most iterations with the DCT or conjugate gradients, unless the end is in sight."""
    if plan.linear is None or not plan.recipe.rescale:
        return math.inf
    if (lattice := plan.lattice) is None:
        if (steps := plan.linear.system.allowed_steps) == math.inf:
            return math.inf
        return max(_ITERATIVE_PATIENCE, 0.0 if plan.heavy_rows is None else steps / _USUAL_STEPS)
    patience = _GRID_PATIENCE_OF_GRADIENTS if plan.gradients else _GRID_PATIENCE
    return patience * _width(lattice)


def _width(lattice: Lattice) -> float:
    return max(1.0, lattice.waist / _USUAL_WAIST)


def _needs_own_steps(plan: Plan) -> bool:
    """Whether the edges of a grid are constrained, or no curvature or equation holds its cells."""
    if plan.gradients:
        return False
    node, lifted = plan.prox_nodes[0], [rows.piece for rows in plan.lifted]
    if all(piece.function.is_set for piece in lifted):
        return True
    if node.has_curved_ridge:
        return False
    curved = [piece for piece in node.pieces if not piece.function.is_broken_line]
    is_isotropic = all(piece in lifted and min(piece.index.shape) > 1 for piece in curved)
    return not curved or (is_isotropic and not node.bounds.pinned.any())


class Thrift:
    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        self._plan, self._ledger, self._began, options = plan, ledger, ledger.k, ledger.options
        self.due = math.inf
        may_change = options.adaptive and options.tol and plan.recipe.rescale
        if plan.linear is None or plan.layout or not may_change:
            return
        system = self._system = plan.linear.system
        self._earlier_steps, self._patience = system.steps, patience_without_factors(plan)
        self._allowed_work = most_cost(system.stack, 0)  # which any factor would exceed, if none is waiting
        if plan.lattice and options.tol < _FINE and _needs_own_steps(plan):
            self._patience = min(self._patience, _FLAT_GRID_PATIENCE * _width(plan.lattice) ** 2)
        if self._patience < math.inf or (system.stack.written is not None and system.hessian is None):
            self.due = ledger.k + (self._patience if system.grid else _PERIOD)

    @property
    def work(self) -> float:
        return self._spent * driver_cost(self._plan.size) + self._steps * step_cost(self._system.stack)

    @property
    def is_lost(self) -> bool:
        """Whether the DCT preconditions so badly that its rough solves lead nowhere."""
        if self._system.lattice is None or self._system.grid is not None or self._spent < _SHORT_RUN / 2:
            return False
        return self._ledger.least_residual(self._ledger.k) > _LOST

    def is_over(self, gate: float) -> bool:
        """When iteration `due` is reached: whether to seek factors."""
        k, system, spent = self._ledger.k, self._system, self._spent
        if system.lattice and spent >= self._patience:
            self.due = k + spent // 2 if (is_soon := self._ends_soon(gate)) else math.inf
            return not is_soon
        self.due = k + _PERIOD
        if system.lattice:
            allowed = _STEPS_WITH_DCT * max(spent, _SHORT_RUN / 2) * _width(system.lattice)
            is_over = self._steps > allowed or self.is_lost
            self.due = self._began + self._patience if is_over else self.due
            return is_over
        if self._patience < math.inf:
            is_over = spent >= self._patience or self._is_slow()
            self.due = math.inf if is_over else self.due
        elif is_over := spent >= _SHORT_RUN and self.work > self._allowed_work and not self._ends_soon(gate):
            self._allowed_work = 2 * self.work
        return is_over

    @property
    def _spent(self) -> int:
        return self._ledger.k - self._began

    @property
    def _steps(self) -> int:
        """Of conjugate gradients, in this run."""
        return self._system.steps - self._earlier_steps

    def _ends_soon(self, gate: float) -> bool:
        return self._ledger.foreseen_residual(self._spent // 2, _SOON) < min(self._ledger.options.tol, gate)

    def _is_slow(self) -> bool:
        """Whether conjugate gradients are seen to do worse than the factors that wait."""
        system, spent = self._system, self._spent
        if system.heavy is not None and not system.heavy.are_too_many:
            return self._steps >= system.allowed_steps + _MANY_STEPS * spent
        return self._steps * max(1.0, _SHORT_RUN / spent) >= system.allowed_steps or self._is_stuck()

    def _is_stuck(self) -> bool:
        ledger, spent = self._ledger, self._spent
        if spent < _SHORT_RUN:
            return False
        return ledger.least_residual(ledger.k) > _STUCK * ledger.least_residual(ledger.k - spent // 2)
