"""Projection on an epigraph or a sublevel set, for any function with a prox."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.roots import EPS, secant

if TYPE_CHECKING:
    from splitmodel.functions.base import Function

_LEAST, _MOST = 1e-100, 1e100


def search_multiplier(function: Function, v: Array, level: Array, slack: Step) -> Array:
    """`Function.project_below`, as the prox whose step t solves f(prox(v, t)) = level + slack · t."""
    edge = function.project_domain(v)
    top = function.value(edge)
    outside = top > level
    if outside.all():
        return _descend(function, v, edge, top, level, slack)
    groups = np.flatnonzero(outside)
    if not len(groups):
        return edge
    level, slack = (np.broadcast_to(a, top.shape)[groups] for a in (level, slack))
    result = edge.copy()
    result[:, groups] = _descend(
        function.take(groups), v[:, groups], edge[:, groups], top[groups], level, slack
    )
    return result


def _descend(function: Function, v: Array, edge: Array, top: Array, level: Array, slack: Step) -> Array:
    def equation(step: Array) -> Array:
        p = function.prox(v, step)
        value = function.value(p)
        residual = level + slack * step - value
        # (edge − p) / step stands for the gradient, which says how far rounding p moves the value.
        size, move = np.abs(p), np.abs(edge - p)
        sensitivity = (size * np.maximum(move - 1e-13 * size, 0)).sum(axis=0) / step
        noise = 4 * EPS * (np.abs(level) + np.abs(value) + sensitivity)
        # A feasible point within rounding of the edge will do, however much shorter the true step is.
        at_edge = (value <= level) & (move.max(axis=0) + slack * step <= resolution)
        settled = at_edge | (np.abs(residual) < noise)
        return np.where(settled, 0.0, residual)

    resolution = 4 * EPS * np.abs(v).max(axis=0)
    with np.errstate(all="ignore"):
        gap = top - level
        # Twice the bound, since the root is often on it and the search keeps strictly inside.
        high = np.clip(2 * gap / slack, _LEAST, _MOST)
        # A sublevel set at the minimum has no finite multiplier.
        low = np.where((level <= function.minimum) & (slack == 0), high, _LEAST)
        start = np.clip(np.where(gap < np.inf, gap / (1 + slack), 1.0), low, high)
        return function.prox(v, secant(equation, -gap, low, high, start))
