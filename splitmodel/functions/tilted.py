"""A function less the slope of one of its tangents, for the projection on its epigraph."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.base import Function
from splitmodel.functions.roots import newton


@dataclass(frozen=True, eq=False)
class Tilted(Function):
    """f(v) − s·v, where s is the gradient of f at each group's `anchor`, which is thus a minimiser."""

    function: Function
    anchor: Array

    @cached_property
    def slope(self) -> Array:
        return self.function.gradient(self.anchor)

    @property
    def width(self) -> int:
        return self.function.width

    @property
    def free_steps(self) -> bool:  # type: ignore[override]
        return self.width > 1

    def value(self, v: Array) -> Array:
        return self.function.value(v) - np.einsum("ij,ij->j", self.slope, v)

    def prox(self, v: Array, step: Step) -> Array:
        return self.function.prox(v + step * self.slope, step)

    def project_domain(self, v: Array) -> Array:
        return self.function.project_domain(v)

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        if self.width > 1:
            return super().project_epigraph(v, s, slack)
        function, slope, anchor = self.function, self.slope, self.anchor

        def equation(p: Array) -> tuple[Array, Array]:
            gap, rise = np.maximum(function.value(p) - slope * p - s, 0.0), function.gradient(p) - slope
            firmness = np.where(gap > 0, rise * rise + gap * function.second_derivative(p), 0.0)
            return slack * (p - v) + gap * rise, slack + firmness

        edge = function.project_domain(v)
        with np.errstate(all="ignore"):
            is_settled = self.value(edge) <= s
            if (edge != v).any():
                is_settled = is_settled | (edge != v) & (equation(edge)[0] >= 0)
            far = np.where(is_settled, edge, anchor)
            lowest, bend = self._bottom
            # Where the parabola at the anchor would put it.
            room = np.sqrt(2 * np.maximum(s - lowest, 0.0) / bend)
            free = (v - anchor) * slack / (slack + np.maximum(lowest - s, 0.0) * bend)
            cubic = np.cbrt(2 * slack * np.abs(free) / (bend * bend))
            start = anchor + np.copysign(np.fmin(np.abs(free), room + cubic), free)
        low, high = np.minimum(edge, far), np.maximum(edge, far)
        scale = 1e-3 * (high - low) if function.full_domain else 0.0
        p = newton(equation, low, high, np.fmin(np.fmax(start, low), high), scale)
        return p, np.maximum(s, self.value(p))

    def take(self, groups: Indices) -> Function:
        return Tilted(self.function.take(groups), self.anchor[:, groups])

    @cached_property
    def _bottom(self) -> tuple[Array, Array]:
        return self.value(self.anchor), self.function.second_derivative(self.anchor)
