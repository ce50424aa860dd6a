"""The options of `solve`, checked once."""

from __future__ import annotations

import difflib
import inspect
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from splitmodel.backends.choice import BACKENDS
from splitmodel.schemes.scheme import RELOCATORS
from splitmodel.solver import stepsizes
from splitmodel.solver.control import Balanced, Controller, Listed, Ruled
from splitmodel.solver.result import Iterate
from splitmodel.solver.stepsizes import Adaptive, Rule, Step

_Method = TypeVar("_Method", bound=Callable[..., Any])

_RULES: dict[str, Callable[[], Rule | Adaptive]] = {
    "adaptive": Adaptive,
    "constant": stepsizes.Constant,
    "ratio": stepsizes.Ratio,
    "davis_yin": stepsizes.DavisYin,
    "harmonic": stepsizes.Harmonic,
}
_FOREIGN = {
    "solver": "splitmodel is the solver, so leave it out.",
    **dict.fromkeys(("eps", "eps_abs", "eps_rel", "abstol", "reltol", "feastol"), "Did you mean 'tol'?"),
    "gamma": "Did you mean 'stepsize'?",
    "theta": "Did you mean 'relaxation'?",
}


@dataclass(frozen=True)
class Options:
    graph: Any = "auto"
    subgraph: Any = None
    stepsize: Any = "adaptive"
    relaxation: float | Callable[[int], float] | None = None
    relocator: str = "cheap"
    accelerate: bool | None = None
    presolve: bool = True
    tol: float = 1e-6
    max_iters: int = 100_000
    time_limit: float | None = None
    warm_start: Any = True
    callback: Callable[[Iterate], Any] | None = None
    verbose: bool = False
    backend: str = "numpy"

    @classmethod
    def read(cls, given: dict[str, Any], without: Sequence[str] = ()) -> Options:
        cls.check_names(given, without)
        return cls(**given)

    @classmethod
    def check_names(cls, given: Iterable[str], without: Sequence[str] = ()) -> None:
        known = [field.name for field in fields(cls) if field.name not in without]
        for name in given:
            if name not in known:
                raise TypeError(f"There is no option {name!r}. {_FOREIGN.get(name) or suggest(name, known)}")

    def __post_init__(self) -> None:
        object.__setattr__(self, "stepsize", _read_stepsize(self.stepsize))
        _require_choice("relocator", self.relocator, RELOCATORS)
        _require_choice("backend", self.backend, BACKENDS)
        _require_number("tol", self.tol, "a number from 0 up to 1", lambda tol: 0 <= tol < 1)
        if self.max_iters is None or self.max_iters == math.inf:
            object.__setattr__(self, "max_iters", sys.maxsize)
        _require_number("max_iters", self.max_iters, "a whole number, at least 1", _is_count)
        if self.time_limit is not None:
            _require_number("time_limit", self.time_limit, "a number of seconds", lambda limit: limit >= 0)
        if self.relaxation is not None and not callable(self.relaxation):
            _require_number("relaxation", self.relaxation, "positive, or a function of k", _is_positive)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function that takes an Iterate, not {self.callback!r}.")
        for name in ("accelerate", "presolve", "verbose"):
            if not isinstance(value := getattr(self, name), int | np.bool_ | None):
                raise TypeError(f"{name} must be True or False, not {value!r}.")

    @property
    def adaptive(self) -> bool:
        return isinstance(self.stepsize, Adaptive)

    @property
    def accelerated(self) -> bool:
        return self.adaptive if self.accelerate is None else bool(self.accelerate)

    @property
    def may_replan(self) -> bool:
        """Whether the number of nodes may change during the solve."""
        return self.adaptive and isinstance(self.graph, str) and isinstance(self.subgraph, str | None)

    @property
    def stepsize_has_units(self) -> bool:
        """Whether the user chose values of γ, which rescaling the variables would reinterpret."""
        rule = self.stepsize
        if type(rule) in (stepsizes.Ratio, stepsizes.DavisYin, stepsizes.Harmonic):
            return any(value is not None for value in (rule.lower, rule.upper, rule.initial))
        return not isinstance(rule, Adaptive | stepsizes.Constant)

    def controller(self) -> Controller:
        if isinstance(self.stepsize, Adaptive):
            return Balanced(self.stepsize.budget)
        return Ruled(self.stepsize) if isinstance(self.stepsize, Rule) else Listed(self.stepsize)


def shows_options(without: Sequence[str] = ()) -> Callable[[_Method], _Method]:
    """Makes help() and editors list the options and their defaults, for a method that takes **options."""

    def decorate(method: _Method) -> _Method:
        signature, keyword = inspect.signature(method), inspect.Parameter.KEYWORD_ONLY
        shown = [
            inspect.Parameter(f.name, keyword, default=f.default)
            for f in fields(Options)
            if f.name not in without
        ]
        method.__signature__ = signature.replace(parameters=[signature.parameters["self"], *shown])  # type: ignore[attr-defined]
        return method

    return decorate


class _FunctionRule(Rule):
    def __init__(self, function: Callable[[Step], float]) -> None:
        self._function = function

    def next(self, step: Step) -> float:
        return self._function(step)


class _Schedule(Rule):
    def __init__(self, function: Callable[[int], float]) -> None:
        self._function = function

    def first(self, mu: float) -> float:
        return self._function(0)

    def next(self, step: Step) -> float:
        return self._function(step.k + 1)


class _Stream(Rule):
    def __init__(self, gammas: Iterator[float]) -> None:
        self._gammas = gammas

    def first(self, mu: float) -> float:
        return next(self._gammas, math.nan)

    def next(self, step: Step) -> float:
        return next(self._gammas, step.gamma)


def suggest(word: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    close = difflib.get_close_matches(str(word), choices, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"The choices are {', '.join(map(repr, choices))}."


def _read_stepsize(stepsize: Any) -> Rule | Adaptive | tuple[float, ...]:
    if isinstance(stepsize, str):
        _require_choice("stepsize", stepsize, tuple(_RULES))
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
        _require_number("stepsize", gamma, meaning, _is_positive)
    return tuple(map(float, gammas))


def _takes_k(function: Callable[..., Any]) -> bool:
    try:
        return list(inspect.signature(function).parameters)[:1] == ["k"]
    except ValueError:
        return False


def _require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"There is no {name} {value!r}. {suggest(value, choices)}")


def _require_number(name: str, value: Any, meaning: str, holds: Callable[[Any], bool]) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not holds(value):
        raise ValueError(f"{name} must be {meaning}, not {value!r}.")


def _is_positive(value: float) -> bool:
    return 0 < value < math.inf


def _is_count(value: float) -> bool:
    return 1 <= value < math.inf and value == int(value)
