"""The sum of a separable function over a group."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.base import Function, Homogeneous, Projection
from splitmodel.functions.exponential import Exp
from splitmodel.functions.multiplier import MultiplierSearch
from splitmodel.functions.norms import lengths
from splitmodel.functions.piecewise import Abs, Pos, Square, onto_parabola
from splitmodel.functions.roots import TINY, water_level


@dataclass(frozen=True)
class Sum(Function):
    """A separable function, with no data of its own for each group, summed over `width` entries."""

    function: Function
    width: int = 1

    weights: ClassVar[Step] = 1.0

    def __post_init__(self) -> None:
        for trait in ("has_prox", "is_set", "full_domain", "piecewise_quadratic", "trusted", "nonneg_rows"):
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

    @property
    def curvature(self) -> float | None:
        return self.function.curvature

    @property
    def minimum(self) -> float:
        return self.width * self.function.minimum

    @property
    def is_round(self) -> bool:
        return isinstance(self.function, Square)

    @property
    def filler(self) -> float | None:
        if isinstance(self.function, Exp):
            return -650.0  # finite, since the search subtracts points
        return 0.0 if isinstance(self.function, Square | Abs | Pos) else None

    def value(self, v: Array) -> Array:
        return self.function.value(v.reshape(1, -1)).reshape(v.shape).sum(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        if isinstance(step, np.ndarray) and step.ndim:
            step = (step if step.ndim == 2 else np.repeat(step[None], self.width, axis=0)).ravel()
        return self.function.prox(v.reshape(1, -1), step).reshape(v.shape)

    def gradient(self, v: Array) -> Array:
        return self.function.gradient(v.reshape(1, -1)).reshape(v.shape)

    def bend(self, v: Array) -> Array:
        return self.weights * self.function.bend(v.reshape(1, -1)).reshape(v.shape)

    @property
    def offers_bend(self) -> bool:
        return self.function.offers_bend

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return self.function.nearest_subgradient(v.reshape(1, -1), target.reshape(1, -1)).reshape(v.shape)

    def project_domain(self, v: Array) -> Array:
        return self.function.project_domain(v.reshape(1, -1)).reshape(v.shape)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        if self.is_round:
            size = np.maximum(lengths(v), TINY)
            return v * (onto_parabola(size, level, slack) / size)
        if isinstance(self.function, Abs):
            return np.copysign(_drain(np.abs(v), level, slack), v)
        if isinstance(self.function, Pos):
            return np.minimum(v, _drain(np.maximum(v, 0.0), level, slack))
        return super().project_below(v, level, slack)

    def stepped_projection(self) -> Projection:
        if isinstance(self.function, Abs | Pos):
            return partial(_spend, is_even=isinstance(self.function, Abs))
        return super().stepped_projection()

    def on_entries(self, entries: Indices) -> Function:
        return replace(self, width=len(entries))


class WeightedSum(Sum):
    """With a positive weight for each entry of each group."""

    weights: Array  # type: ignore[misc]
    is_round, filler = False, None
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, function: Function, weights: Array) -> None:
        super().__init__(function, len(weights))
        object.__setattr__(self, "weights", weights)

    def recession(self) -> Function | None:
        inner = self.function.recession()
        return None if inner is None else WeightedSum(inner, self.weights)

    @property
    def curvature(self) -> float | None:
        return self.function.curvature and self.function.curvature * float(self.weights.max())

    @property
    def minimum(self) -> float:
        return float((self.weights.sum(axis=0) * self.function.minimum).min())

    def value(self, v: Array) -> Array:
        return (self.weights * self.function.value(v.reshape(1, -1)).reshape(v.shape)).sum(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        return super().prox(v, step * self.weights)

    def gradient(self, v: Array) -> Array:
        return self.weights * super().gradient(v)

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return self.weights * super().nearest_subgradient(v, target / self.weights)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return MultiplierSearch(self)(v, level, slack)

    def stepped_projection(self) -> Projection:
        return MultiplierSearch(self)

    def on_entries(self, entries: Indices) -> Function:
        return WeightedSum(self.function, self.weights[entries])

    @property
    def kind(self) -> Hashable:
        return WeightedSum, self.function, self.width

    def join(self, batch: Sequence[Function]) -> Function:
        return WeightedSum(self.function, np.hstack([f.weights for f in batch if isinstance(f, WeightedSum)]))

    def take(self, groups: Indices) -> Function:
        return WeightedSum(self.function, self.weights[:, groups])


@dataclass(frozen=True)
class SumOfNorms(Homogeneous):
    """The sum of the Euclidean lengths of a matrix's columns, for one stored by row."""

    rows: int
    columns: int

    minimum = 0.0

    @property
    def width(self) -> int:
        return self.rows * self.columns

    def value(self, v: Array) -> Array:
        return self._lengths(v).sum(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        return self._resized(v, sizes := self._lengths(v), np.maximum(sizes - step, 0.0))

    def gradient(self, v: Array) -> Array:
        return self._resized(v, self._lengths(v), 1.0)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return self._resized(v, sizes := self._lengths(v), _drain(sizes, level, slack))

    def stepped_projection(self) -> Projection:
        def project(v: Array, level: Array, slack: Step, steps: Array) -> Array:
            sizes = self._lengths(v)
            return self._resized(v, sizes, _spend(sizes, level, slack, steps[: self.columns], is_even=False))

        return project

    def on_entries(self, entries: Indices) -> Function:
        """They make up whole columns."""
        return SumOfNorms(self.rows, len(entries) // self.rows)

    def _lengths(self, v: Array) -> Array:
        return lengths(v.reshape(self.rows, -1)).reshape(self.columns, -1)

    def _resized(self, v: Array, sizes: Array, wanted: Step) -> Array:
        return (v.reshape(self.rows, *sizes.shape) * (wanted / np.maximum(sizes, TINY))).reshape(v.shape)


def _spend(v: Array, level: Array, slack: Step, steps: Array, is_even: bool) -> Array:
    """`project_below` for a sum of |v| or of max(v, 0), with a step for each entry."""
    sizes = np.abs(v) if is_even else np.maximum(v, 0.0)
    order = np.argsort(-sizes / steps, axis=0), np.arange(v.shape[1])
    # The total is the largest of these lines in the price, so its root is the largest of theirs.
    prices = (sizes[order].cumsum(axis=0) - level) / (steps[order].cumsum(axis=0) + slack)
    price = np.maximum(prices.max(axis=0), 0.0)
    left = np.maximum(sizes - price * steps, 0.0)
    if not isinstance(slack, np.ndarray):  # what cancelled must not take the total past its level
        left *= np.minimum(level / np.maximum(left.sum(axis=0), TINY), 1.0)
    return np.copysign(left, v) if is_even else np.minimum(v, left)


def _drain(a: Array, level: Array, slack: Step) -> Array:
    """Lower a >= 0 evenly, stopping at zero, by the t that leaves a sum of level + slack · t."""
    # Measured from the top, what is left keeps its digits even when it is far smaller than a.
    top = a.max(axis=0)
    below = a - top
    shift = water_level(below, level + slack * top, slack)
    return np.where(shift > -top, np.maximum(below - shift, 0.0), a)
