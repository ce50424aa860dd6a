"""Any convex function of one number that consists of a few lines and parabolas."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.piecewise import Slopes


class Segment(NamedTuple):
    """It is expanded where it is nearest to the function's least value, so that nothing cancels."""

    start: float
    end: float
    centre: float
    value: float
    slope: float
    curvature: float


@dataclass(frozen=True)
class Spline(Function):
    segments: tuple[Segment, ...]
    kinks: tuple[tuple[float, float], ...] = ()  # each one's place, and the jump of the slope there

    piecewise_quadratic = True

    @property
    def curvature(self) -> float | None:
        return None if self.kinks else max(segment.curvature for segment in self.segments)

    @property
    def has_bend(self) -> bool:  # type: ignore[override]
        return not self.kinks

    @property
    def is_broken_line(self) -> bool:
        return not any(segment.curvature for segment in self.segments)

    @property
    def minimum(self) -> float:
        left, right = self._far_slopes
        return min(segment.value for segment in self.segments) if left <= 0 <= right else -math.inf

    def value(self, v: Array) -> Array:
        centre, value, slope, curvature = self._table.take(self._segment_of(v[0]), axis=1)
        way = v[0] - centre
        return value + way * (slope + curvature * way / 2)

    def prox(self, v: Array, step: Step) -> Array:
        p = v
        for start, end, centre, _, slope, curvature in self.segments:
            own = (
                centre + (v - centre - step * slope) / (1 + step * curvature)
                if curvature
                else v - step * slope
            )
            own = np.minimum(own, end)
            p = own if start == -math.inf else np.where(own > start, own, p)
        return p

    def gradient(self, v: Array) -> Array:
        """From the left."""
        segment = self._segment_of(v)
        centre, _, slope, curvature = self._table
        return slope.take(segment) + curvature.take(segment) * (v - centre.take(segment))

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        left = self.gradient(v)
        return np.clip(target, left, left + sum(jump * (v == place) for place, jump in self.kinks))

    def nearest_kink(self, v: Array) -> tuple[Array, Array, Array]:
        """Its place, and the slopes on either side of it beyond `gradient`."""
        places, jumps = np.array(self.kinks).T
        nearest = ((places[1:] + places[:-1]) / 2).searchsorted(v)
        place, jump = places[nearest], jumps[nearest]
        return place, -jump * (v > place), jump * (v <= place)

    def bend(self, v: Array) -> Array:
        # That of a short parabola fades with the distance from it, as for Huber's loss.
        bend = self.second_derivative(v)
        for start, end, *_, curvature in self.segments[1:-1]:
            if curvature:
                half = (end - start) / 2
                np.maximum(
                    bend, curvature * np.square(half / np.maximum(np.abs(v - start - half), half)), out=bend
                )
        return bend

    def second_derivative(self, v: Array) -> Array:
        return self._table[3].take(self._segment_of(v))

    def recession(self) -> Function:
        left, right = self._far_slopes
        return Box(0.0, 0.0) if left == -math.inf == -right else Slopes(left, right)

    @property
    def _far_slopes(self) -> tuple[float, float]:
        first, last = self.segments[0], self.segments[-1]
        return -math.inf if first.curvature else first.slope, math.inf if last.curvature else last.slope

    @cached_property
    def _table(self) -> Array:
        return np.array(self.segments).T[2:].copy()

    def _segment_of(self, v: Array) -> Indices:
        count = np.zeros(v.shape, dtype=np.intp)
        for segment in self.segments[1:]:
            count += v > segment.start
        return count
