"""The measured columns of a comparison. To add one, add a line to COLUMNS."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from splitmodel.experiments.trial import Trial
from splitmodel.solver.result import Result


@dataclass(frozen=True)
class Column:
    """`name` is the key in rows, data frames and CSV. A column that is all None is not printed."""

    name: str
    heading: str
    read: Callable[[Trial], Any]
    style: str = ".4g"

    def show(self, value: Any) -> str:
        if value is None:
            return "–"
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return str(value)
        return format(value, "," if isinstance(value, numbers.Integral) else self.style)


def _of_result(read: Callable[[Result], Any]) -> Callable[[Trial], Any]:
    return lambda trial: None if trial.result is None else read(trial.result)


def _value(trial: Trial) -> float | None:
    return float(trial.answer) if isinstance(trial.answer, float) else None


COLUMNS = (
    Column("status", "status", lambda trial: trial.status),
    Column("iterations", "iterations", _of_result(lambda result: result.iterations)),
    Column("resolvent_calls", "resolvents", _of_result(lambda result: result.resolvent_calls)),
    Column("gradient_calls", "gradients", _of_result(lambda result: result.gradient_calls)),
    Column("time", "seconds", _of_result(lambda result: result.compile_time + result.solve_time), ".3f"),
    Column("value", "value", _value, ".6g"),
    Column("error", "error", lambda trial: trial.error, ".1e"),
    Column("violation", "violation", lambda trial: trial.violation, ".0e"),
    Column("nodes", "nodes", _of_result(lambda result: result.scheme.n)),
    Column("mu", "μ", lambda trial: trial.mu, ".3g"),
    Column("connectivity", "connectivity", _of_result(lambda result: result.scheme.connectivity), ".3g"),
    Column("messages", "messages", _of_result(lambda result: result.traffic.messages)),
    Column("bytes", "bytes", _of_result(lambda result: result.traffic.bytes)),
    Column("rounds", "rounds", _of_result(lambda result: result.traffic.rounds)),
)


def label_column(option: str) -> Column:
    return Column(option, option, lambda trial: trial.variant.labels[option])


def measure_column(heading: str) -> Column:
    return Column(heading, heading, lambda trial: trial.measures.get(heading))


MODEL = Column("model", "model", lambda trial: trial.model)
