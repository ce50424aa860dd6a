"""Why a run ended undecided, and what to do about it."""

from __future__ import annotations

from splitmodel.errors import warn
from splitmodel.solver.driver import Halt, Run
from splitmodel.solver.options import Options
from splitmodel.solver.result import SOLVER_ERROR, USER_LIMIT

INTERRUPTED = "Interrupted; the last point is kept, and solving again goes on from it."


def undecided(halt: Halt, run: Run, residuals: str) -> tuple[str, str]:
    """The status and reason for a halt short of an answer. `residuals` describes the point kept."""
    options = run.ledger.options
    if halt is Halt.CALLBACK:
        return USER_LIMIT, f"The callback stopped the solve, with {residuals}."
    if halt is Halt.NOT_FINITE:
        cause = (
            run.relaxation.warning
            or "Check your own operators and terms for NaN, and the data for huge values."
        )
        return SOLVER_ERROR, f"The iterates overflowed or became NaN at iteration {run.k - 1}. {cause}"
    limit = (
        f"max_iters = {options.max_iters}"
        if halt is Halt.ITERATIONS
        else f"time_limit = {options.time_limit} s"
    )
    if not options.tol:
        return USER_LIMIT, f"Stopped at {limit} with {residuals}; tol = 0 never says optimal."
    advice = "Solve again to go on from here, raise the limit, or loosen tol"
    advice += "." if options.adaptive else "; stepsize='adaptive' is usually much faster."
    return USER_LIMIT, f"Stopped at {limit} with {residuals}, against tol = {options.tol:g}. {advice}"


def warn_if_unexpected(halt: Halt | None, reason: str, options: Options) -> None:
    """A stop that the user asked for outright, by a callback or by tol=0, needs no warning."""
    if halt in (Halt.NOT_FINITE, Halt.TIME) or (halt is Halt.ITERATIONS and options.tol):
        warn(reason)
