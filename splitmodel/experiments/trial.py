"""One run of a comparison. Whatever goes wrong in it is recorded, not raised."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from splitmodel.errors import ConvergenceWarning
from splitmodel.experiments import subjects
from splitmodel.experiments.grid import Variant
from splitmodel.experiments.subjects import Model
from splitmodel.solver.result import SOLVER_ERROR, Result


@dataclass
class Trial:
    model: str
    variant: Variant
    status: str = SOLVER_ERROR
    reason: str = ""
    result: Result | None = None
    answer: Any = None
    error: float | None = None
    violation: float | None = None
    mu: float | None = None
    measures: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return ", ".join([self.model, *self.variant.labels.values()])


def run_trial(
    name: str, model: Model, variant: Variant, measures: Mapping[str, Callable[[Any], Any]]
) -> Trial:
    trial = Trial(name, variant)
    with subjects.fresh(model) as twin, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            trial.answer = subjects.solve(twin, variant.options)
        except Exception as error:
            trial.reason = f"{type(error).__name__}: {error}"
            return trial
        result = trial.result = twin.result
        assert result is not None
        trial.status, trial.reason = result.status, result.reason
        # Reading μ now lets the result drop its plan, so a long comparison holds only one at a time.
        trial.mu, trial.violation = result.mu, subjects.violation(twin)
        for heading, measure in measures.items() if result.x is not None else ():
            try:
                trial.measures[heading] = measure(twin)
            except Exception as error:
                trial.remarks.append(f"The measure {heading!r} raised {type(error).__name__}: {error}")
    messages = dict.fromkeys(str(warning.message) for warning in caught)
    trial.remarks += [message for message in messages if message != trial.reason]
    return trial
