"""Projection on an epigraph or a sublevel set, for any function with a prox."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.roots import EPS, secant

if TYPE_CHECKING:
    from splitmodel.functions.base import Function

_LEAST, _MOST = 1e-100, 1e100
_QUICK_STEPS, _LONGEST_STRIDE = 8, 2.0  # in log t


class MultiplierSearch:
    """`Function.project_below`, as the prox whose step t solves f(prox(v, t)) = level + slack · t.

    A sum of a separable function may have `steps` for its entries, which t then multiplies.
    Each search starts from the last one's t.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self.multipliers = np.zeros(0)
        self._slope = 0.0  # of a lone group's equation, in log t

    def __call__(self, v: Array, level: Array, slack: Step, steps: Array | None = None) -> Array:
        function = self._function
        edge = function.project_domain(v)
        top = function.value(edge)
        if not len(groups := (top > level).nonzero()[0]):
            return edge
        if len(self.multipliers) != len(top):
            self.multipliers = np.zeros(len(top))
        if (
            len(top) == 1
            and (result := self._follow(v, level.item(), np.asarray(slack).item(), steps)) is not None
        ):
            return result
        if len(groups) == len(top):
            result, self.multipliers = _descend(function, v, edge, top, level, slack, steps, self.multipliers)
            return result
        level, slack = (np.broadcast_to(a, top.shape)[groups] for a in (level, slack))
        parts = v[:, groups], edge[:, groups], top[groups], level, slack
        result, steps = edge.copy(), None if steps is None else steps[:, groups]
        result[:, groups], self.multipliers[groups] = _descend(
            function.take(groups), *parts, steps, self.multipliers[groups]
        )
        return result

    def _follow(self, v: Array, level: float, slack: float, steps: Array | None) -> Array | None:
        """Secants from the last root and slope, in plain floats. None if they do not settle at once."""
        if not (t := self.multipliers.item()) or steps is None:
            return None
        function, slope, stride = self._function, self._slope, 0.0
        before, earlier = 0.0, v
        for _ in range(_QUICK_STEPS):
            p = function.prox(v, t * steps)
            residual = level + slack * t - function.value(p).item()
            slope = (residual - before) / stride if stride else slope
            if not (math.isfinite(residual) and (slope > 0 or not stride)):
                break
            move = -residual / slope if slope else math.copysign(0.01, -residual)
            if abs(move) < 1e-8 and abs(move) < abs(stride) and abs(move * stride) < 1e-15:
                self.multipliers[0], self._slope = t * math.exp(move), slope
                return p + move / stride * (p - earlier)
            stride = math.copysign(min(max(abs(move), 0.0 if stride else 1e-8), _LONGEST_STRIDE), move)
            t, before, earlier = t * math.exp(stride), residual, p
        self._slope = 0.0
        return None


def _descend(
    function: Function,
    v: Array,
    edge: Array,
    top: Array,
    level: Array,
    slack: Step,
    steps: Array | None,
    guess: Array,
) -> tuple[Array, Array]:
    tried: list[Array] = []

    def equation(t: Array) -> Array:
        step = t if steps is None else t * steps
        p = function.prox(v, step)
        tried[:] = t, p
        value = function.value(p)
        residual = level + slack * t - value
        # (edge − p) / step stands for the gradient, which says how far rounding p moves the value.
        size, move = np.abs(p), np.abs(edge - p)
        sensitivity = (size * np.maximum(move - 1e-13 * size, 0) / step).sum(axis=0)
        noise = 4 * EPS * (np.abs(level) + np.abs(value) + sensitivity)
        # A feasible point within rounding of the edge will do, however much shorter the true step is.
        at_edge = (value <= level) & (move.max(axis=0) + slack * t <= resolution)
        settled = at_edge | (np.abs(residual) < noise)
        return np.where(settled, 0.0, residual)

    resolution = 4 * EPS * np.abs(v).max(axis=0)
    with np.errstate(all="ignore"):
        gap = top - level
        # Twice the bound, since the root is often on it and the search keeps strictly inside.
        high = np.clip(2 * gap / slack, _LEAST, _MOST)
        # A sublevel set at the minimum has no finite multiplier.
        low = np.where((level <= function.minimum) & (slack == 0), high, _LEAST)
        start = np.where(guess > 0, guess, np.where(gap < np.inf, gap / (1 + slack), 1.0))
        t = secant(equation, -gap, low, high, np.clip(start, low, high))
        return tried[1] if (t == tried[0]).all() else function.prox(v, t if steps is None else t * steps), t
