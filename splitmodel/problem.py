"""The front door for models: `Problem(objective, constraints).solve()`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.choice import open_backend
from splitmodel.compiler.explain import explain, gradient_betas, gradient_labels, node_labels
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.resuming.openings import Opening
from splitmodel.compiler.running.attempt import Attempt, Outcome
from splitmodel.compiler.running.search import scheme_for
from splitmodel.compiler.session import Session
from splitmodel.errors import SolverError
from splitmodel.modelling import Constant, Maximize, Minimize, Parameter, Variable
from splitmodel.modelling.constraints import Constraint
from splitmodel.modelling.tree import leaves
from splitmodel.schemes.scheme import Scheme
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.options import Options, shows_options
from splitmodel.solver.reasons import INTERRUPTED, warn_if_unexpected
from splitmodel.solver.result import INFEASIBLE, OPTIMAL, SOLVER_ERROR, UNBOUNDED, USER_LIMIT, Result


@dataclass(frozen=True)
class SolverStats:
    """The last solve, under CVXPY's names."""

    solver_name: str
    solve_time: float
    setup_time: float
    num_iters: int
    extra_stats: Result


class Problem:
    """A convex objective and its constraints. A bare expression is minimised."""

    def __init__(self, objective: Any, constraints: Iterable[Constraint] | None = None) -> None:
        if isinstance(objective, Constraint):
            raise TypeError(
                f"{objective} is a constraint, not an objective. Write Problem(Minimize(0), [...])."
            )
        self._objective = objective if isinstance(objective, Minimize | Maximize) else Minimize(objective)
        self._constraints = _read_constraints(constraints)
        self._value: float | None = None
        self._status: str | None = None
        self._result: Result | None = None
        self._session: Session | None = None
        self._last: tuple[Recipe, Scheme] | None = None

    @property
    def objective(self) -> Minimize | Maximize:
        return self._objective

    @property
    def constraints(self) -> list[Constraint]:
        """A copy of the list: a Problem does not change once made."""
        return list(self._constraints)

    @property
    def value(self) -> float | None:
        """The objective after the last solve; ±inf if infeasible or unbounded."""
        return self._value

    @property
    def status(self) -> str | None:
        return self._status

    @property
    def result(self) -> Result | None:
        return self._result

    @property
    def solver_stats(self) -> SolverStats | None:
        if (result := self._result) is None:
            return None
        return SolverStats("SPLITMODEL", result.solve_time, result.compile_time, result.iterations, result)

    def variables(self) -> list[Variable]:
        return leaves([self._objective, *self._constraints], Variable)

    def parameters(self) -> list[Parameter]:
        return leaves([self._objective, *self._constraints], Parameter)

    def is_dcp(self) -> bool:
        return self._objective.is_dcp() and all(constraint.is_dcp() for constraint in self._constraints)

    @shows_options()
    def solve(self, **options: Any) -> float | None:
        """Solve, write the variables' values and the duals, and return the objective's value.

        The defaults suit most models. `tol` bounds the relative residuals and gap; `graph` and `stepsize`
        choose the method; `presolve=False` keeps one node for each term. The manual's API page has the rest.
        """
        settings = Options.read(options)
        if not isinstance(settings.warm_start, int | np.bool_):
            raise TypeError(
                "warm_start must be True or False. To start from a point, set the variables' values."
            )
        self._status = self._value = self._result = None  # so that no error leaves the last answer standing
        ledger, sharded = Ledger(settings, is_judged=True), self._objective.expr.sharded
        with np.errstate(all="ignore"), closing(open_backend(settings.backend, sharded)) as backend:
            session, recipe = self._opened(), _recipe(settings)
            if is_warm := bool(settings.warm_start):
                recipe = session.openings.adapted(recipe)
                opening = session.openings.next(recipe, session.collect(recipe))
            else:
                opening = Opening(recipe, np.zeros(session.collect(recipe).model.size))
            attempt = Attempt(session.collect, partial(session.plan, is_warm=is_warm), backend, ledger)
            attempt.begin(opening)
            if settings.verbose:
                print(explain(attempt.search.plan, attempt.search.scheme))
            ledger.begin()
            try:
                outcome = attempt.finish()
            except KeyboardInterrupt:
                self._conclude(
                    attempt, ledger, Outcome(USER_LIMIT, INTERRUPTED), attempt.search.point(), True
                )
                raise
            except SolverError as error:
                self._conclude(
                    attempt, ledger, Outcome(SOLVER_ERROR, str(error)), attempt.search.point(), True
                )
                raise
            except Exception as error:
                self._conclude(attempt, ledger, Outcome(SOLVER_ERROR, f"The solve raised {error!r}."), None)
                raise
            point = None if outcome.candidate is None else outcome.candidate.x
            self._conclude(attempt, ledger, outcome, point)
        warn_if_unexpected(outcome.halt, outcome.reason, settings)
        return self._value

    def explain(self, **options: Any) -> str:
        """Which term goes to which node and why, the graph, μ and the range of γ.

        It describes the plan for these options of `solve`; with none, that of the last solve.
        """
        with np.errstate(all="ignore"):
            return explain(*self._planned(options))

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the plan that `explain` describes, and return the matplotlib Axes."""
        with np.errstate(all="ignore"):
            plan, scheme = self._planned(options)
        return scheme.plot(ax, node_labels(plan), gradient_labels(plan))

    def __str__(self) -> str:
        shown = [str(constraint) for constraint in self._constraints[:20]]
        if len(self._constraints) > 20:
            shown.append(f"and {len(self._constraints) - 20} more")
        return "\n".join(
            [str(self._objective), *(f"{'' if k else 'subject to':<11}{c}" for k, c in enumerate(shown))]
        )

    def __repr__(self) -> str:
        count, status = len(self._constraints), self._status or "not solved"
        return f"<Problem: {self._objective}; {count} constraint{'s' * (count != 1)}; {status}>"

    def __getstate__(self) -> dict[str, Any]:
        # Plans and factors are rebuilt on demand, so stored problems do not depend on the compiler.
        return {**vars(self), "_session": None, "_last": None}

    def _opened(self) -> Session:
        if self._session is None:
            self._session = Session(self._objective, self._constraints)
        return self._session

    def _planned(self, options: dict[str, Any]) -> tuple[Plan, Scheme]:
        if self._last is not None and not options:
            plan = self._opened().plan(self._last[0], is_warm=True)
            scheme = self._last[1]
            if len(plan.nodes) <= scheme.n and len(plan.gradients) <= scheme.p:
                return plan, scheme
        settings = Options.read(options)
        plan = self._opened().plan(_recipe(settings))
        return plan, scheme_for(plan, settings)

    def _conclude(
        self, attempt: Attempt, ledger: Ledger, outcome: Outcome, x: Array | None, was_cut_short: bool = False
    ) -> None:
        session, search = self._opened(), attempt.search
        self._status, self._value, self._last = outcome.status, None, (search.plan.recipe, search.scheme)
        collected, candidate = attempt.collected, outcome.candidate
        own = None
        if x is not None or not was_cut_short:  # else the solve before it still has the last point
            own = collected.write_values(x)
            session.openings.forget()
        multipliers = None if candidate is None else [part.ravel() for part in candidate.multipliers]
        collected.write_duals(multipliers, candidate is not None and candidate.verdict.is_at_floor)
        if x is not None and (memory := attempt.memory(x, outcome.status)) is not None:
            session.openings.remember(
                attempt.opening, search.plan, x, memory, ledger.k, outcome.status == OPTIMAL
            )
        self._result = ledger.close(
            outcome.status, outcome.reason, own, search.scheme, partial(gradient_betas, search.plan)
        )
        if outcome.status in (INFEASIBLE, UNBOUNDED):
            self._value = self._objective.sign * (math.inf if outcome.status == INFEASIBLE else -math.inf)
        elif x is not None and not (self._objective.expr.sharded and outcome.reason == INTERRUPTED):
            with suppress(SolverError):  # the value of a sharded model needs its cluster
                self._value = np.float64(self._objective.value)
            if outcome.status == OPTIMAL and candidate is not None and not np.isfinite(self._value or 0):
                # An inner atom may end a rounding error outside an outer one's domain. Its helper does not.
                self._value = self._objective.sign * np.float64(
                    candidate.verdict.objective + collected.model.constant
                )


def _recipe(options: Options) -> Recipe:
    presolve = bool(options.presolve)
    may_replan = presolve and options.may_replan
    is_free = may_replan and options.backend == "numpy"
    rescale = presolve and not options.stepsize_has_units
    return Recipe(presolve, rescale, reduce=may_replan, screen=is_free, rough=is_free)


def _read_constraints(constraints: Iterable[Constraint] | None) -> tuple[Constraint, ...]:
    if isinstance(constraints, Constraint):
        raise TypeError(f"Constraints come in a list: write [{constraints}].")
    listed = () if constraints is None else tuple(constraints)
    kept = []
    for place, constraint in enumerate(listed):
        if isinstance(constraint, Constraint):
            kept.append(constraint)
        elif isinstance(constraint, bool | np.bool_):
            kept.append(Constant(0) <= (0 if constraint else -1))
        else:
            raise TypeError(
                f"Constraint {place} is a {type(constraint).__name__}, not a constraint. "
                "Give a flat list of comparisons such as x >= 0."
            )
    return tuple(kept)
