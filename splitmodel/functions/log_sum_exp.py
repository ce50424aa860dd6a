"""The soft maximum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function
from splitmodel.functions.order import Max
from splitmodel.functions.roots import newton, wright_omega

_QUICK_STEPS = 8
_SETTLED = 1e-5  # a change of the shift whose cube is lost in rounding


@dataclass(frozen=True)
class LogSumExp(Function):
    """log Σ e^v.

    Its prox with step t lowers each entry by ω(v + log t − f(prox)), where ω is Wright's function, and
    these moves add up to t. That leaves one unknown for each group.
    """

    width: int = 1

    curvature = 0.5

    def value(self, v: Array) -> Array:
        top = v.max(axis=0)
        return top + np.log(np.exp(v - top).sum(axis=0))

    def prox(self, v: Array, step: Step) -> Array:
        def equation(shift: Array) -> tuple[Array, Array]:
            moves = wright_omega(below + shift)
            return moves.sum(axis=0) - step, (moves / (1 + moves)).sum(axis=0)

        below, share = v - v.max(axis=0), step / self.width
        high = step + np.log(step / np.exp(below).sum(axis=0))
        if (moves := _quick_moves(below, high, step)) is not None:
            return v - moves
        # At large scale the equation is all but piecewise linear, so a short step proves less.
        shift = newton(equation, share + np.log(share), high, high, scale=1.0, tolerance=1e-13)
        return v - wright_omega(below + shift)

    def gradient(self, v: Array) -> Array:
        e = np.exp(v - v.max(axis=0))
        return e / e.sum(axis=0)

    def recession(self) -> Function:
        return Max(self.width)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        def moves_for(t: Array) -> Array:
            return wright_omega(above + (np.log(t) - slack * t))

        def equation(t: Array) -> tuple[Array, Array]:
            moves = moves_for(t)
            total = moves.sum(axis=0)
            damped = (moves / (1 + moves) * (moves / t + slack)).sum(axis=0)
            return np.log(t / total), damped / total

        gap = self.value(v) - level
        outside = gap > 0
        if not outside.any():
            return v
        above, gap = v - level, np.where(outside, np.maximum(gap, 1e-100), 1.0)
        # The value falls at a rate between 1 / width and 1.
        low, high = gap / (slack + 1), gap / (slack + 1 / self.width)
        start = gap / (slack + np.square(self.gradient(v)).sum(axis=0))
        t = newton(equation, low, np.where(outside, high, low), start, 0.1 / (1 + slack), tolerance=1e-12)
        # The moves are ill-conditioned in t when the slack is large, but their sum is known.
        return np.where(outside, self.prox(v, t) if np.max(slack * t) > 100 else v - moves_for(t), v)


def _quick_moves(below: Array, shift: Array, step: Step) -> Array | None:
    """The prox's moves by Halley's method from above, with no bracket; None if that does not settle."""
    moves = wright_omega(below + shift)
    for _ in range(_QUICK_STEPS):
        rest = 1 / (1 + moves)
        first = moves * rest
        second = first * rest * rest
        slope, excess = first.sum(axis=0), moves.sum(axis=0) - step
        change = excess / np.maximum(slope - 0.5 * excess * second.sum(axis=0) / slope, 0.5 * slope)
        if np.abs(change).max(initial=0.0) < _SETTLED:
            return moves - change * (first - 0.5 * change * second)
        shift = shift - change
        moves = wright_omega(below + shift)
    return None
