"""Functions made from other functions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.base import Function
from splitmodel.functions.norms import lengths
from splitmodel.functions.piecewise import Abs, Pos, Square, onto_parabola
from splitmodel.functions.roots import TINY, water_level


@dataclass(frozen=True)
class _Derived(Function):
    """Has the traits of the function that it is made from."""

    function: Function

    def __post_init__(self) -> None:
        for trait in ("has_prox", "is_set", "full_domain", "piecewise_quadratic", "trusted"):
            object.__setattr__(self, trait, getattr(self.function, trait))

    @property
    def degree(self) -> float | None:
        return self.function.degree

    @property
    def smooth(self) -> bool:
        return self.function.smooth

    def recession(self) -> Function | None:
        inner = self.function.recession()
        return None if inner is None else replace(self, function=inner)


@dataclass(frozen=True)
class Sum(_Derived):
    """A separable function, with no data of its own for each group, summed over `width` entries."""

    width: int = 1

    @property
    def curvature(self) -> float | None:
        return self.function.curvature

    @property
    def minimum(self) -> float:
        return self.width * self.function.minimum

    def value(self, v: Array) -> Array:
        return self.function.value(v.reshape(1, -1)).reshape(v.shape).sum(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        steps = (
            np.repeat(step[None], self.width, axis=0).ravel()
            if isinstance(step, np.ndarray) and step.ndim
            else step
        )
        return self.function.prox(v.reshape(1, -1), steps).reshape(v.shape)

    def gradient(self, v: Array) -> Array:
        return self.function.gradient(v.reshape(1, -1)).reshape(v.shape)

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return self.function.nearest_subgradient(v.reshape(1, -1), target.reshape(1, -1)).reshape(v.shape)

    def project_domain(self, v: Array) -> Array:
        return self.function.project_domain(v.reshape(1, -1)).reshape(v.shape)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        if isinstance(self.function, Square):
            size = np.maximum(lengths(v), TINY)
            return v * (onto_parabola(size, level, slack) / size)
        if isinstance(self.function, Abs):
            return np.copysign(_drain(np.abs(v), level, slack), v)
        if isinstance(self.function, Pos):
            return np.minimum(v, _drain(np.maximum(v, 0.0), level, slack))
        return super().project_below(v, level, slack)


def _drain(a: Array, level: Array, slack: Step) -> Array:
    """Lower a >= 0 evenly, stopping at zero, by the t that leaves a sum of level + slack · t."""
    # Measured from the top, what is left keeps its digits even when it is far smaller than a.
    top = a.max(axis=0)
    below = a - top
    shift = water_level(below, level + slack * top, slack)
    return np.where(shift > -top, np.maximum(below - shift, 0.0), a)


@dataclass(frozen=True)
class Scaled(_Derived):
    """factor · f, for a positive factor."""

    factor: float

    @property
    def width(self) -> int:
        return self.function.width

    @property
    def curvature(self) -> float | None:
        inner = self.function.curvature
        return None if inner is None else self.factor * inner

    @property
    def minimum(self) -> float:
        return self.factor * self.function.minimum

    def value(self, v: Array) -> Array:
        return self.factor * self.function.value(v)

    def prox(self, v: Array, step: Step) -> Array:
        return self.function.prox(v, self.factor * step)

    def gradient(self, v: Array) -> Array:
        return self.factor * self.function.gradient(v)

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return self.factor * self.function.nearest_subgradient(v, target / self.factor)

    def project_domain(self, v: Array) -> Array:
        return self.function.project_domain(v)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return self.function.project_below(v, level / self.factor, slack / self.factor**2)

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        p, height = self.function.project_epigraph(v, s / self.factor, slack / self.factor**2)
        return p, np.maximum(s, self.factor * height)

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step] | None:
        return self.function.sublevel_bounds(np.maximum(level / self.factor, self.function.minimum))

    @property
    def kind(self) -> Hashable:
        return Scaled, self.function.kind, self.factor

    def join(self, batch: Sequence[Function]) -> Function:
        return Scaled(self.function.join([f.function for f in batch if isinstance(f, Scaled)]), self.factor)

    def take(self, groups: Indices) -> Function:
        return Scaled(self.function.take(groups), self.factor)
