"""How far a point is from where a function is finite."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.base import Function


@dataclass(frozen=True)
class DomainDistance(Function):
    """Half the squared distance from the domain of `function`."""

    function: Function

    minimum = 0.0
    curvature = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "piecewise_quadratic", self.function.piecewise_quadratic or self.width == 1)
        object.__setattr__(self, "free_steps", self.function.free_steps and self.function.piecewise_quadratic)

    @property
    def width(self) -> int:
        return self.function.width

    def value(self, v: Array) -> Array:
        return 0.5 * np.square(self.gradient(v)).sum(axis=0)

    def gradient(self, v: Array) -> Array:
        return v - self.function.project_domain(v)

    def prox(self, v: Array, step: Step) -> Array:
        nearest = self.function.prox(v, 1 + step) if self.free_steps else self.function.project_domain(v)
        return v - step / (1 + step) * (v - nearest)

    def take(self, groups: Indices) -> Function:
        return DomainDistance(self.function.take(groups))
