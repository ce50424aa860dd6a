"""Bounds, and so every linear equality and inequality."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.base import Function, Indicator


@dataclass(frozen=True, eq=False, init=False)
class Box(Indicator):
    """The set lower <= v <= upper. Each bound is one number or has an entry for each group."""

    lower: Array
    upper: Array

    piecewise_quadratic = True

    def __init__(self, lower: Step, upper: Step) -> None:
        bounds = (lower, upper) if np.shape(lower) == np.shape(upper) else np.broadcast_arrays(lower, upper)
        for name, bound in zip(("lower", "upper"), bounds, strict=True):
            object.__setattr__(self, name, np.array(bound, dtype=float))

    @cached_property
    def _sides(self) -> tuple[bool, bool]:
        return bool((self.lower > -np.inf).any()), bool((self.upper < np.inf).any())

    def prox(self, v: Array, step: Step) -> Array:
        has_lower, has_upper = self._sides
        if not has_lower:
            return np.minimum(v, self.upper)
        p = np.maximum(v, self.lower)
        return np.minimum(p, self.upper, out=p) if has_upper else p

    def gradient(self, v: Array) -> Array:
        return np.zeros_like(v)

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return np.where(np.where(target > 0, v >= self.upper, v <= self.lower), target, 0.0)

    def recession(self) -> Box:
        return Box(*(np.where(np.isinf(bound), bound, 0.0) for bound in (self.lower, self.upper)))

    @property
    def kind(self) -> Hashable:
        return Box

    def join(self, batch: Sequence[Function]) -> Box:
        boxes = [box for box in batch if isinstance(box, Box)]
        return Box(np.hstack([box.lower for box in boxes]), np.hstack([box.upper for box in boxes]))

    def take(self, groups: Indices) -> Box:
        return Box(self.lower[groups], self.upper[groups]) if self.lower.ndim else self
