"""The options of `solve`, checked once."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from splitmodel.backends.choice import BACKENDS
from splitmodel.schemes.scheme import RELOCATORS
from splitmodel.solver import stepsizes
from splitmodel.solver.arguments import is_positive, require_choice, require_number, suggest
from splitmodel.solver.control import Balanced, Controller, Listed, Ruled
from splitmodel.solver.result import Iterate
from splitmodel.solver.stepsize_option import read_stepsize
from splitmodel.solver.stepsizes import Adaptive, Rule

_Method = TypeVar("_Method", bound=Callable[..., Any])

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
        object.__setattr__(self, "stepsize", read_stepsize(self.stepsize))
        require_choice("relocator", self.relocator, RELOCATORS)
        require_choice("backend", self.backend, BACKENDS)
        require_number("tol", self.tol, "a number from 0 up to 1", lambda tol: 0 <= tol < 1)
        if self.max_iters is None or self.max_iters == math.inf:
            object.__setattr__(self, "max_iters", sys.maxsize)
        require_number("max_iters", self.max_iters, "a whole number, at least 1", _is_count)
        if self.time_limit is not None:
            require_number("time_limit", self.time_limit, "a number of seconds", lambda limit: limit >= 0)
        if self.relaxation is not None and not callable(self.relaxation):
            require_number("relaxation", self.relaxation, "positive, or a function of k", is_positive)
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
        signature = signature.replace(parameters=[signature.parameters["self"], *shown])
        method.__signature__ = signature  # type: ignore[attr-defined]
        return method

    return decorate


def _is_count(value: float) -> bool:
    return 1 <= value < math.inf and value == int(value)
