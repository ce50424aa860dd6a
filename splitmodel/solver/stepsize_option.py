"""Reads the many forms of `stepsize=` into a rule, or a tuple of values."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from splitmodel.solver import stepsizes
from splitmodel.solver.arguments import is_positive, require_choice, require_number
from splitmodel.solver.stepsizes import Adaptive, Rule, Step, Timetable

_RULES: dict[str, Callable[[], Rule | Adaptive]] = {
    "adaptive": Adaptive,
    "constant": stepsizes.Constant,
    "ratio": stepsizes.Ratio,
    "davis_yin": stepsizes.DavisYin,
    "harmonic": stepsizes.Harmonic,
}


class _FunctionRule(Rule):
    def __init__(self, function: Callable[[Step], float]) -> None:
        self._function = function

    def next(self, step: Step) -> float:
        return self._function(step)


class _Schedule(Timetable):
    def __init__(self, function: Callable[[int], float]) -> None:
        self._function = function

    def first(self, mu: float) -> float:
        return self._function(0)

    def next(self, step: Step) -> float:
        return self._function(step.k + 1)


class _Stream(Timetable):
    def __init__(self, gammas: Iterator[float]) -> None:
        self._gammas = gammas

    def first(self, mu: float) -> float:
        return next(self._gammas, math.nan)

    def next(self, step: Step) -> float:
        return next(self._gammas, step.gamma)


def read_stepsize(stepsize: Any) -> Rule | Adaptive | tuple[float, ...]:
    if isinstance(stepsize, str):
        require_choice("stepsize", stepsize, tuple(_RULES))
        return _RULES[stepsize]()
    if isinstance(stepsize, type) and issubclass(stepsize, Rule | Adaptive):
        return stepsize()
    if isinstance(stepsize, Rule | Adaptive):
        return stepsize
    if callable(stepsize):
        return _Schedule(stepsize) if _takes_k(stepsize) else _FunctionRule(stepsize)
    if isinstance(stepsize, Iterator):
        return _Stream(stepsize)
    meaning = "a rule's name, a rule, a positive number or a list of positive numbers"
    given = stepsize.tolist() if hasattr(stepsize, "tolist") else stepsize
    gammas = list(given) if isinstance(given, Sequence) and len(given) else [given]
    for gamma in gammas:
        require_number("stepsize", gamma, meaning, is_positive)
    return tuple(map(float, gammas))


def _takes_k(function: Callable[..., Any]) -> bool:
    try:
        return list(inspect.signature(function).parameters)[:1] == ["k"]
    except ValueError:
        return False
