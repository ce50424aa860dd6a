"""A broken line with several kinks, which differ from entry to entry."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.base import Function


@dataclass(frozen=True, eq=False)
class Kinks(Function):
    """A sum with a row for each kink: it is zero at its place, and has those slopes on either side."""

    places: Array
    left: Array  # never positive
    right: Array  # never negative

    minimum = 0.0
    piecewise_quadratic = is_broken_line = True

    def value(self, v: Array) -> Array:
        past = v - self.places
        return (np.where(past > 0, self.right, self.left) * past).sum(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        places, slopes = self._in_order
        p = v - step * slopes[0]
        for place, slope in zip(places, slopes[1:], strict=True):
            p = np.maximum(np.minimum(p, place), v - step * slope)  # so that a kink is met exactly
        return p

    def gradient(self, v: Array) -> Array:
        return self.nearest_subgradient(v, np.zeros_like(v))

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        return np.clip(target, *self._slopes_at(v))

    def nearest_kink(self, v: Array) -> tuple[Array, Array, Array]:
        """Its place, and the slopes on either side of it."""
        place = np.take_along_axis(self.places, np.abs(v - self.places).argmin(axis=0)[None], axis=0)[0]
        return place, *self._slopes_at(place)

    def recession(self) -> Function:
        return replace(self, places=np.zeros_like(self.places))

    @property
    def kind(self) -> Hashable:
        return Kinks, len(self.places)

    def join(self, batch: Sequence[Function]) -> Function:
        return Kinks(*np.concatenate([cast(Kinks, each)._rows for each in batch], axis=-1))

    def take(self, groups: Indices) -> Function:
        return Kinks(*self._rows[..., groups])

    @property
    def _rows(self) -> Array:
        return np.array([self.places, self.left, self.right])

    @cached_property
    def _in_order(self) -> tuple[Array, list[Array]]:
        """The places, and the slopes before, between and after them."""
        places = np.sort(self.places, axis=0)
        return places, [self.left.sum(axis=0), *(self._slopes_at(place)[1] for place in places)]

    def _slopes_at(self, v: Array) -> tuple[Array, Array]:
        sides = v > self.places, v >= self.places
        before, after = (np.where(is_past, self.right, self.left).sum(axis=0) for is_past in sides)
        return before, after
