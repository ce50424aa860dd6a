"""A Problem that reads its data from a CVXPY problem, and writes its answers back."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitmodel._extras import require
from splitmodel.interop.translation import Translation
from splitmodel.modelling import SOC, Constraint, Maximize, Minimize, Parameter
from splitmodel.problem import Problem


def from_cvxpy(problem: Any) -> Problem:
    """A Problem that follows a CVXPY problem's Parameters, and sets its values, duals and status."""
    return Bridged(problem)


class Bridged(Problem):
    def __init__(self, source: Any) -> None:
        cp = require("cvxpy", "cvxpy")
        if not isinstance(source, cp.Problem):
            kind = type(source)
            raise TypeError(f"from_cvxpy takes a cvxpy.Problem, not a {kind.__module__}.{kind.__name__}.")
        translation = Translation()
        sense = Maximize if isinstance(source.objective, cp.Maximize) else Minimize
        objective = sense(translation.expression(source.objective.args[0]))
        written = {id(constraint): constraint for constraint in source.constraints}
        twins = {key: translation.constraint(constraint) for key, constraint in written.items()}
        objective.check_dcp()
        for twin in twins.values():
            twin.check_dcp()
        constraints = [twins[id(constraint)] for constraint in source.constraints]
        super().__init__(objective, constraints + translation.ties())
        self.source = source
        self._feeds, self._twin_variables = translation.feeds, translation.variables
        self._twin_constraints = [(written[key], twin) for key, twin in twins.items()]

    def solve(self, **options: Any) -> float | None:
        self._pull_parameters()
        for variable, twin in self._twin_variables:
            value = variable.value
            twin.store(value if value is not None and np.isfinite(value).all() else None)
        last = self.result
        try:
            return super().solve(**options)
        finally:
            if self.result is not last:  # an interrupted or failed solve has a result too
                self._push()

    def parameters(self) -> list[Parameter]:
        """The twins of CVXPY's Parameters, brought up to date."""
        self._pull_parameters()
        return super().parameters()

    def explain(self, **options: Any) -> str:
        self._pull_parameters()
        return super().explain(**options)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        self._pull_parameters()
        return super().plot(ax, **options)

    def _pull_parameters(self) -> None:
        for feed in self._feeds:
            feed.pull()

    def _push(self) -> None:
        primal, dual = {}, {}
        for variable, twin in self._twin_variables:
            primal[variable.id] = _copy(twin.value)
            variable.save_value(primal[variable.id])
        for constraint, ours in self._twin_constraints:
            dual[constraint.id] = ours.dual_value
            _hand_over_dual(ours, constraint)

        # CVXPY's own `unpack` recurses through the model, and refuses a solve that kept no point.
        source, stats = self.source, self.solver_stats
        source._status, source._value = self.status, self.value
        if stats is None:  # the solve was refused
            return
        source._solution = require("cvxpy.reductions.solution", "cvxpy").Solution(
            self.status, self.value, primal, dual, {}
        )
        source._solver_stats = require("cvxpy.problems.problem", "cvxpy").SolverStats(**vars(stats))
        source._compilation_time, source._solve_time = stats.setup_time, stats.solve_time


def solve_method(problem: Any, *args: Any, **options: Any) -> float | None:
    """What `problem.solve(method="splitmodel")` calls. The translation lives as long as the problem."""
    if args:
        raise TypeError("With method='splitmodel', name each option, and leave the solver out.")
    bridged = getattr(problem, "_splitmodel", None)
    if bridged is None or bridged.source is not problem:  # a shallow copy brings its original's along
        bridged = problem._splitmodel = Bridged(problem)
    return bridged.solve(**options)


def _hand_over_dual(ours: Constraint, theirs: Any) -> None:
    holders, found = theirs.dual_variables, ours.dual_value
    if isinstance(ours, SOC) and found is not None:
        # CVXPY takes a row for each cone, and gives the parts the shapes of its own release.
        rows = np.transpose(found[1]) if ours.args[1].ndim == 2 and ours.axis == 0 else found[1]
        theirs.save_dual_value(np.column_stack([found[0], np.reshape(rows, (ours.size, -1))]))
        return
    parts = found if isinstance(found, list) else [found] * len(holders)
    for holder, part in zip(holders, parts, strict=True):
        holder.save_value(_copy(part))


def _copy(value: Any) -> Any:
    return None if value is None else np.array(value, float)
