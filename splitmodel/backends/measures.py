"""The numbers that a vector is reduced to, in a diagonal metric W or in none."""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array, dot

_NOISE = 1e-22  # squared relative changes below this are rounding


def length(v: Array, unit: Array | None = None) -> float:
    """`unit` is 1/√W. The largest entry stands in for a norm whose square underflows."""
    flat = (v if unit is None else v * unit).ravel()
    return math.sqrt(dot(flat, flat)) or float(np.abs(flat).max(initial=0.0))


def secant(move: Array, change: Array, metric: Array | None) -> float:
    """A lower bound on the cocoercivity constant of a WB that changed by so much over that move."""
    plain = change if metric is None else change / metric
    slope = float(dot(move, plain))
    return float(dot(change, plain)) / slope if slope > 0 else 0.0


def is_rounding(new: Array, old: Array, unit: Array | None) -> bool:
    return length(new - old, unit) <= math.sqrt(_NOISE) * length(old, unit)
