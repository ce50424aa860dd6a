"""Stepsize rules for `solve(stepsize=...)`.

A rule of your own is a function that takes a `Step` and returns the next γ, or a subclass of `Rule`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from splitmodel._arrays import Array
from splitmodel.backends.measures import length
from splitmodel.solver.result import Iterate

__all__ = ["Adaptive", "Constant", "DavisYin", "Harmonic", "Ratio", "Rule", "Safeguarded", "Step"]


@dataclass(frozen=True, eq=False)
class Step(Iterate):
    """Iteration k as a rule sees it when it chooses γ_{k+1}. Arrays are flat for each node."""

    mu: float
    next_x1: Array  # node 1's next output, which the choice does not change
    next_argument: Array  # the point (Mw)_1 / k_1 that it was computed from


class Figures(NamedTuple):
    """All that the built-in rules need of a Step, so that on a cluster no vector has to travel for them."""

    k: int
    gamma: float
    mu: float
    nodes: int
    size: float  # of node 1's next output
    moved: float  # and its distance from its argument


class Rule:
    """Chooses γ_0 and then each next stepsize."""

    def first(self, mu: float) -> float:
        """γ_0: by default 1/μ, or 1 where μ = 0."""
        return 1 / mu if mu else 1.0

    def next(self, step: Step) -> float:
        """γ_{k+1}: by default γ_k."""
        return step.gamma


@dataclass(frozen=True)
class Adaptive:
    """Balances the movement of x against that of the duals, changing γ at most `budget` times."""

    budget: int = 100

    def __post_init__(self) -> None:
        if self.budget < 0:
            raise ValueError(f"The budget counts changes of γ, so it cannot be {self.budget}.")


@dataclass(frozen=True)
class Constant(Rule):
    """γ = multiple/μ throughout; γ = multiple where μ = 0."""

    multiple: float = 1.0

    def __post_init__(self) -> None:
        _require_positive("multiple", self.multiple)

    def first(self, mu: float) -> float:
        return self.multiple * super().first(mu)


class Safeguarded(Rule):
    """γ⁺ = (1 − ζ_k) γ + ζ_k clip(target(step), lower, upper), which converges for summable ζ_k.

    With γ_0 = `initial` (by default 1/μ), `lower` defaults to 1e-6 γ_0, and `upper` to 1.99/μ, or to
    1e6 γ_0 where μ = 0. `weights(k)` gives ζ_k, by default 0.1/(k + 1)^1.5.
    """

    def __init__(
        self,
        target: Callable[[Step], float],
        *,
        lower: float | None = None,
        upper: float | None = None,
        weights: Callable[[int], float] | None = None,
        initial: float | None = None,
    ) -> None:
        for name, value in (("lower", lower), ("upper", upper), ("initial", initial)):
            if value is not None:
                _require_positive(name, value)
        if lower is not None and upper is not None and lower > upper:
            raise ValueError(f"The lower bound {lower} on γ exceeds the upper bound {upper}.")
        self.target, self.weights = target, weights
        self.lower, self.upper, self.initial = lower, upper, initial

    def first(self, mu: float) -> float:
        if self.initial is not None:
            return self.initial
        return min(max(super().first(mu), self.lower or 0.0), self.upper or math.inf)

    def next(self, step: Step) -> float:
        start = self.first(step.mu)
        lower = self.lower or 1e-6 * start
        upper = self.upper or (1.99 / step.mu if step.mu else 1e6 * start)
        weight = 0.1 / (step.k + 1) ** 1.5 if self.weights is None else self.weights(step.k)
        return (1 - weight) * step.gamma + weight * min(max(self.target(step), lower), upper)

    def __repr__(self) -> str:
        settings = (f"{key}={value:g}" for key, value in vars(self).items() if isinstance(value, int | float))
        return f"{type(self).__name__}({', '.join(settings)})"


class _PaperRule(Safeguarded):
    def __init__(
        self,
        *,
        lower: float | None = None,
        upper: float | None = None,
        weights: Callable[[int], float] | None = None,
        initial: float | None = None,
    ) -> None:
        super().__init__(self._aim, lower=lower, upper=upper, weights=weights, initial=initial)

    @classmethod
    def _aim(cls, step: Step | Figures) -> float:
        if isinstance(step, Figures):
            return cls._aim_from(step)
        size, moved = length(step.next_x1), length(step.next_x1 - step.next_argument)
        return cls._aim_from(Figures(step.k, step.gamma, step.mu, len(step.x), size, moved))

    @staticmethod
    def _aim_from(step: Figures) -> float:
        raise NotImplementedError


class Ratio(_PaperRule):
    """The safeguarded target ‖x_1⁺‖ / ‖x_1⁺ − (Mw)_1/k_1‖."""

    @staticmethod
    def _aim_from(step: Figures) -> float:
        if step.moved == 0:
            return math.inf if step.size else step.gamma
        return step.size / step.moved


class DavisYin(_PaperRule):
    """The safeguarded target (−aγ² + √(a²γ⁴ + 4γ²))/2 with a = 0.01/β; for two nodes and a smooth term."""

    @staticmethod
    def _aim_from(step: Figures) -> float:
        if step.nodes != 2 or not step.mu:
            raise ValueError(
                f"The davis_yin rule needs two nodes and a smooth term, but this scheme has {step.nodes} "
                f"nodes and μ = {step.mu:g}. Use 'ratio', 'harmonic' or 'adaptive', or mark a term as_smooth."
            )
        damping = 0.01 / step.mu * step.gamma**2
        return 2 * step.gamma**2 / (damping + math.hypot(damping, 2 * step.gamma))


class Harmonic(_PaperRule):
    """The safeguarded target 1/(k + 1)."""

    @staticmethod
    def _aim_from(step: Figures) -> float:
        return 1 / (step.k + 1)


class Timetable(Rule):
    """A rule that reads only k and γ."""


def takes_figures(rule: Rule) -> bool:
    """Whether `Figures` may stand in for the rule's Step. A user's subclass or target may read anything."""
    if isinstance(rule, _PaperRule):
        return type(rule) in (Ratio, DavisYin, Harmonic) and rule.target == rule._aim
    return isinstance(rule, Constant | Timetable)


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"`{name}` must be a positive, finite number, not {value!r}.")
