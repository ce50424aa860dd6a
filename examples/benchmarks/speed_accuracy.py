"""The one judge of everybody's answers: it puts a point into CVXPY's expressions."""

import math
from dataclasses import dataclass

import numpy as np

ACCURACY = 1e-5
# An infeasible point can undercut the optimum, so the reference takes only points far more feasible.
STRICTLY_FEASIBLE = 1e-8


class Recorder:
    """Stands in for a modelling library, and lists its variables in an order that all libraries share."""

    def __init__(self, library):
        self._library, self.variables = library, []

    def __getattr__(self, name):
        return getattr(self._library, name)

    def Variable(self, *args, **kwargs):
        self.variables.append(self._library.Variable(*args, **kwargs))
        return self.variables[-1]

    def point(self):
        values = [variable.value for variable in self.variables]
        return None if any(value is None for value in values) else np.concatenate([*map(np.ravel, values)])


@dataclass(frozen=True)
class Score:
    cost: float = math.inf  # the objective, negated if it is maximised
    violation: float = math.inf

    def error(self, optimum):
        """The larger of the relative distance from the optimum and the violation."""
        if not math.isfinite(self.cost + optimum):
            return math.inf
        return max(abs(self.cost - optimum) / (abs(optimum) or 1.0), self.violation)

    def is_accurate(self, optimum):
        return self.error(optimum) <= ACCURACY


def best_cost(scores):
    return min((score.cost for score in scores if score.violation <= STRICTLY_FEASIBLE), default=math.inf)


class Evaluator:
    """Scores a flat point: the variables in the order they were made, each in numpy's order."""

    def __init__(self, build):
        import cvxpy

        recorder = Recorder(cvxpy)
        problem = build(recorder)
        self._variables, self._objective = recorder.variables, problem.objective.expr
        self._sign = -1.0 if isinstance(problem.objective, cvxpy.Maximize) else 1.0
        self._constraints = [*problem.constraints, *self._objective.domain]
        for variable in self._variables:
            self._constraints += variable.domain
            if variable.attributes["symmetric"]:
                self._constraints.append(variable == variable.T)

    def __call__(self, point):
        if point is None or not np.isfinite(point).all():
            return Score()
        ends = np.cumsum([variable.size for variable in self._variables])
        for variable, part in zip(self._variables, np.split(np.ravel(point), ends[:-1]), strict=True):
            # Assigning to `value` would refuse a slightly negative entry instead of measuring it.
            variable.save_value(part.reshape(variable.shape))
        with np.errstate(all="ignore"):
            cost = self._sign * float(self._objective.value)
            violation = float(np.max([0.0, *map(_violation, self._constraints)]))
        return Score(cost, violation) if math.isfinite(cost + violation) else Score()


def _violation(constraint):
    """The largest entry, relative to the largest entry of either side where that exceeds 1."""
    size = max(1.0, *(np.max(np.abs(side.value)) for side in constraint.args))
    return np.max(np.abs(constraint.residual)) / size
