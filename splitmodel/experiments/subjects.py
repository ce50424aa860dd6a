"""Problems and Inclusions behind one interface, solved afresh and left as they were found."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from splitmodel.inclusion import Inclusion
from splitmodel.problem import Problem

Model: TypeAlias = Problem | Inclusion

_NEGLIGIBLE = 1e-8  # against a reference this small, a relative error would only measure rounding


@contextmanager
def fresh(model: Model) -> Iterator[Model]:
    """A twin with no plan, factors or last state. It shares the model's data, which is never copied."""
    if isinstance(model, Inclusion):
        yield copy.copy(model)
        return
    model.parameters()  # a problem from CVXPY reads their current values here
    values = [(variable, variable.value) for variable in model.variables()]
    duals = [(constraint, constraint.dual_value) for constraint in model.constraints]
    try:
        yield Problem(model.objective, model.constraints)
    finally:
        for variable, value in values:
            variable.store(value)
        for constraint, dual in duals:
            constraint.dual_value = dual


def solve(model: Model, options: dict[str, Any]) -> Any:
    """Solve, and return what errors are measured on: a Problem's value, or an Inclusion's point."""
    options = {"warm_start": False, **options}
    if isinstance(model, Problem):
        return model.solve(**options)
    options.pop("presolve", None)
    return model.solve(**options).x


def violation(model: Model) -> float | None:
    """The largest violation of a constraint, where there are constraints and a point."""
    residuals = (
        [constraint.residual for constraint in model.constraints] if isinstance(model, Problem) else []
    )
    if not residuals or any(residual is None for residual in residuals):
        return None
    return max(float(np.max(np.asarray(residual), initial=0.0)) for residual in residuals)


def read_reference(name: str, model: Model, given: Any) -> Any:
    shape = model.shape if isinstance(model, Inclusion) else ()
    reference = np.asarray(given, dtype=float)
    if reference.shape != shape or not np.isfinite(reference).all():
        meaning = f"a finite point of shape {shape}" if shape else "its optimal value, a finite number"
        raise ValueError(f"The reference for {name!r} must be {meaning}.")
    return reference[()]


def error(answer: Any, reference: Any) -> float | None:
    if answer is None or reference is None:
        return None
    with np.errstate(all="ignore"):
        distance, size = float(np.linalg.norm(answer - reference)), float(np.linalg.norm(reference))
    if math.isnan(distance):
        return None
    return distance / size if size > _NEGLIGIBLE else distance
