"""Projection on an epigraph or a sublevel set, for any function with a prox."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.roots import EPS, secant

if TYPE_CHECKING:
    from splitmodel.functions.base import Function

_ROUNDING = 1e-15
_LEAST, _MOST = 1e-100, 1e100
_QUICK_STEPS, _SHORTEST_STRIDE, _LONGEST_STRIDE = 7, 1e-8, 2.0  # in log t


class MultiplierSearch:
    """`Function.project_below`, as the prox whose step t solves f(prox(v, t)) = level + slack · t.

    A sum of a separable function may have `steps` for its entries, which t then multiplies.
    Each search starts from the last one's t.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self.multipliers = np.zeros(0)
        self._slopes = np.zeros(0)  # of their equations, in log t

    def __call__(self, v: Array, level: Array, slack: Step, steps: Array | None = None) -> Array:
        function = self._function
        edge = function.project_domain(v)
        top = function.value(edge)
        if not len(groups := (top > level).nonzero()[0]):
            return edge
        if len(self.multipliers) != len(top):
            self.multipliers, self._slopes = np.zeros((2, len(top)))
        if is_partial := len(groups) < len(top):
            function, steps = function.take(groups), None if steps is None else steps[:, groups]
            level, slack = (np.broadcast_to(a, top.shape)[groups] for a in (level, slack))
        outside = groups if is_partial else slice(None)
        v, last, slopes = v[:, outside], self.multipliers[outside], self._slopes[outside]
        follow, found = _follow_one if len(last) == 1 else _follow, None
        if steps is not None and last.all():
            found = follow(function, v, level, slack, steps, last, slopes)
        if found is None:
            found = *_descend(function, v, edge[:, outside], top[outside], level, slack, steps, last), 0.0
        point, self.multipliers[outside], self._slopes[outside] = found
        if not is_partial:
            return point
        result = edge.copy()
        result[:, outside] = point
        return result


def _follow(
    function: Function, v: Array, level: Array, slack: Step, steps: Array, t: Array, slope: Array
) -> tuple[Array, Step, Step] | None:
    """The prox, root and slope by secants in log t from the last ones. None if they do not settle at once."""

    def equation(t: Array) -> tuple[Array, Array]:
        p = function.prox(v, t * steps)
        return p, level + slack * t - function.value(p)

    with np.errstate(all="ignore"):
        p, residual = equation(t)
        move = np.where(slope > 0, -residual / slope, np.copysign(0.01, -residual))
        for _ in range(_QUICK_STEPS):
            # A group that has settled still strides, or its slope would be lost in rounding.
            length = np.minimum(np.maximum(np.abs(move), _SHORTEST_STRIDE), _LONGEST_STRIDE)
            stride, earlier, before = np.copysign(length, move), p, residual
            p, residual = equation(t := t * np.exp(stride))
            slope = (residual - before) / stride
            if not 0 < slope.min() <= slope.max() < np.inf:
                break
            move = -residual / slope
            if (np.abs(move) * length).max() < _ROUNDING and np.abs(move).max() < 2 * _SHORTEST_STRIDE:
                return p + move / stride * (p - earlier), t * np.exp(move), slope
    return None


def _follow_one(
    function: Function, v: Array, levels: Array, slacks: Step, steps: Array, roots: Array, slopes: Array
) -> tuple[Array, Step, Step] | None:
    """The same for a lone group, in plain floats, which saves a fifth of a small solve."""
    level, slack, t, slope = levels.item(), np.asarray(slacks).item(), roots.item(), slopes.item()
    stride, before, earlier = 0.0, 0.0, v
    for _ in range(_QUICK_STEPS + 1):
        p = function.prox(v, t * steps)
        residual = level + slack * t - function.value(p).item()
        slope = (residual - before) / stride if stride else slope
        if not (math.isfinite(residual) and (slope > 0 or not stride)):
            break
        move = -residual / slope if slope else math.copysign(0.01, -residual)
        if abs(move) < min(_SHORTEST_STRIDE, abs(stride)) and abs(move * stride) < _ROUNDING:
            return p + move / stride * (p - earlier), t * math.exp(move), slope
        stride = math.copysign(
            min(max(abs(move), 0.0 if stride else _SHORTEST_STRIDE), _LONGEST_STRIDE), move
        )
        t, before, earlier = t * math.exp(stride), residual, p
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
