"""Projection on an epigraph or a sublevel set, for any function with a prox."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.roots import EPS, secant

if TYPE_CHECKING:
    from splitmodel.functions.base import Function

_LEAST, _MOST = 1e-100, 1e100


class MultiplierSearch:
    """`Function.project_below`, as the prox whose step t solves f(prox(v, t)) = level + slack · t.

    A sum of a separable function may have `steps` for its entries, which t then multiplies.
    Each search starts from the last one's t.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self._last = np.zeros(0)

    def __call__(self, v: Array, level: Array, slack: Step, steps: Array | None = None) -> Array:
        function = self._function
        edge = function.project_domain(v)
        top = function.value(edge)
        if not len(groups := (top > level).nonzero()[0]):
            return edge
        if len(self._last) != len(top):
            self._last = np.zeros(len(top))
        if len(groups) == len(top):
            result, self._last = _descend(function, v, edge, top, level, slack, steps, self._last)
            return result
        level, slack = (np.broadcast_to(a, top.shape)[groups] for a in (level, slack))
        parts = v[:, groups], edge[:, groups], top[groups], level, slack
        result, steps = edge.copy(), None if steps is None else steps[:, groups]
        result[:, groups], self._last[groups] = _descend(
            function.take(groups), *parts, steps, self._last[groups]
        )
        return result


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
