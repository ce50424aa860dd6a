"""When an inclusion is solved. The residuals decide, except where no force is left to measure them by."""

from __future__ import annotations

import math

import numpy as np

from splitmodel.solver.driver import Halt, Run

_FAINT = 1e-10  # forces that move x by a smaller share are too near rounding to balance
_SHORT_STEP = 1e-3  # γμ
_GAPS = 0.01
_LONG_STEP = 1e8
_FIRST_LOOK = 20


def find_zero(run: Run, tol: float) -> tuple[Halt, str | None]:
    """Iterate to a halt, and give the grounds for calling the last point a zero, if there are any."""
    residuals, gate = run.residuals, tol
    while True:
        halt = run.advance(gate, max(_FIRST_LOOK, 2 * run.k) if tol else math.inf)
        if halt is Halt.NOT_FINITE:
            return halt, None
        is_small = residuals.primal < tol and residuals.dual < tol
        if is_small and _is_credible(run, tol):
            return halt, f"The {residuals} are below tol."
        gamma = run.iteration.state.gamma
        is_still = residuals.primal < tol and gamma * residuals.force <= _FAINT * residuals.size
        if (is_small or is_still) and _is_common_zero(run, tol):
            return halt, "Every operator vanishes at the point, to within tol."
        if halt not in (Halt.SMALL, Halt.PAUSE):
            return halt, None
        gate = 0.0 if is_small else tol


def _is_credible(run: Run, tol: float) -> bool:
    """Under a step too short to feel the forces, the start's transient or the nodes' gaps pass for them."""
    residuals, gamma = run.residuals, run.iteration.state.gamma
    if run.ledger.options.adaptive or gamma * run.curvature.mu >= _SHORT_STEP or not residuals.size:
        return True
    return residuals.imbalance < tol * residuals.force and residuals.norm < _GAPS * gamma * residuals.force


def _is_common_zero(run: Run, tol: float) -> bool:
    """Such a point is fixed by each resolvent, however long the step."""
    iteration = run.iteration
    operators, x = iteration.operators, iteration.state.x[0]
    reach = tol * run.residuals.size
    for value, beta in zip(iteration.state.forward, run.curvature.betas, strict=True):
        if not np.abs(value).max() <= beta * reach:
            return False
    for resolvent in operators.resolvents:
        iteration.calls.resolvent += 1
        if not np.abs(resolvent(x.copy(), _LONG_STEP * max(iteration.state.gamma, 1)) - x).max() <= reach:
            return False
    return True
