"""The soft maximum."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function, Projection, Prox
from splitmodel.functions.order import Max
from splitmodel.functions.roots import newton, wright_omega

_QUICK_STEPS = 8
_SETTLED = 1e-5  # a change of the shift whose cube is lost in rounding


@dataclass(frozen=True)
class LogSumExp(Function):
    """log Σ e^v.

    Its prox lowers an entry with step t by ω(v + log t − f(prox)), where ω is Wright's function, and these
    moves over their steps add up to one. That leaves one unknown for each group.
    """

    width: int = 1

    curvature, filler = 0.5, -np.inf
    free_steps = has_diagonal = True

    def value(self, v: Array) -> Array:
        top = v.max(axis=0)
        return top + np.log(np.exp(v - top).sum(axis=0))

    def prox(self, v: Array, step: Step) -> Array:
        return self.repeated_prox()(v, step)

    def repeated_prox(self) -> Prox:
        return _RepeatedProx()

    def gradient(self, v: Array) -> Array:
        e = np.exp(v - v.max(axis=0))
        return e / e.sum(axis=0)

    def bend(self, v: Array) -> Array:
        p = self.gradient(v)
        return p * (1 - p)

    def recession(self) -> Function:
        return Max(self.width)

    def stepped_projection(self) -> Projection:
        return _RepeatedProjection(self)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return _RepeatedProjection(self)(v, level, slack, 1.0)


class _RepeatedProjection:
    """Starts each search from the last multiplier, where that is within its bracket."""

    def __init__(self, function: LogSumExp) -> None:
        self._function, self._last = function, np.zeros(1)

    def __call__(self, v: Array, level: Array, slack: Step, steps: Step) -> Array:
        def moves_for(t: Array) -> Array:
            return wright_omega(above + (np.log(t) - slack * t))

        def equation(t: Array) -> tuple[Array, Array]:
            moves = moves_for(t)
            shares = moves / steps
            total = shares.sum(axis=0)
            damped = (shares / (1 + moves) * (moves / t + slack)).sum(axis=0)
            return np.log(t / total), damped / total

        function = self._function
        gap = function.value(v) - level
        outside = gap > 0
        if not outside.any():
            return v
        above, gap = v - level + np.log(steps), np.where(outside, np.maximum(gap, 1e-100), 1.0)
        # The value falls at the rate Σ step · p², for some shares p that sum to one.
        each = np.broadcast_to(steps, v.shape)
        fastest, slowest = slack + each.max(axis=0), slack + 1 / (1 / each).sum(axis=0)
        low, start = gap / fastest, gap / (slack + (steps * np.square(function.gradient(v))).sum(axis=0))
        high = np.where(outside, gap / slowest, low)
        last = self._last if self._last.shape == low.shape else 0.0
        start = np.where((low < last) & (last < high), last, np.minimum(start, high))
        t = self._last = newton(equation, low, high, start, 0.1 / fastest, tolerance=1e-12)
        # The moves are ill-conditioned in t when the slack is large, but their sum is known.
        return np.where(
            outside, function.prox(v, t * steps) if np.max(slack * t) > 100 else v - moves_for(t), v
        )


class _RepeatedProx:
    """Starts each search from the value that the last prox had, which a change of the step leaves alone."""

    def __init__(self) -> None:
        self._value: Array | None = None

    def __call__(self, v: Array, step: Step) -> Array:
        def equation(shift: Array) -> tuple[Array, Array]:
            moves = wright_omega(below + shift)
            shares = moves / step
            return shares.sum(axis=0) - 1, (shares / (1 + moves)).sum(axis=0)

        # The shift is the largest entry less the value. At `low`, no entry has more than an even share.
        top, logs = v.max(axis=0), np.log(step)
        below = v - top
        low = (step / len(v) - below).min(axis=0) - math.log(len(v))
        high = np.minimum(
            (step - below).min(axis=0), np.atleast_2d(step).max(axis=0) - np.log(np.exp(below).sum(axis=0))
        )
        below += logs
        is_known = self._value is not None and self._value.shape == top.shape
        start = np.fmax(np.fmin(top - self._value, high), low) if is_known else high
        if (found := _quick_moves(below, start, high, step)) is None:
            # At large scale the equation is all but piecewise linear, so a short step proves less.
            shift = newton(equation, low, high, high, scale=1.0, tolerance=1e-13)
            found = wright_omega(below + shift), shift
        self._value = top - found[1]
        return v - found[0]


def _quick_moves(below: Array, shift: Array, high: Array, step: Step) -> tuple[Array, Array] | None:
    """The prox's moves and their shift by Halley's method, with no bracket; None if that does not settle."""
    inverse = 1 / step
    for _ in range(_QUICK_STEPS):
        moves = wright_omega(below + shift)
        rest, shares = 1 / (1 + moves), moves * inverse
        first = shares * rest
        second = first * rest * rest
        slope, excess = first.sum(axis=0), shares.sum(axis=0) - 1
        ratio = excess / slope
        change = ratio / np.maximum(1 - 0.5 * ratio * second.sum(axis=0) / slope, 0.5)
        shift = np.minimum(shift - change, high)
        if np.abs(change).max(initial=0.0) < _SETTLED:
            return moves - change * step * (first - 0.5 * change * second), shift
    return None
