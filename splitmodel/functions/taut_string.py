"""The exact prox of one-dimensional total variation, of monotone order, and of all between them.

It minimises Σ w_i (x_i − v_i)²/2 + Σ φ_i(x_{i+1} − x_i), where φ_i has the slope `lower[i]` left of 0 and
`upper[i]` right of it. The tension u = cumsum(w (x − v)) must lie between those slopes, and meets one
wherever x jumps. So the places and signs of the jumps give x, as a mean over each run between them.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from splitmodel._arrays import Array, Indices

_ROUNDS = 30  # which cost about as much as one sequential pass
_ROUNDING = 1e-15


class TautString:
    """The last slopes are zero, as are those between separate chains. Each call starts from the last one."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._lower, self._upper = lower, upper
        self._is_break = (lower == 0) & (upper == 0)
        self._signs = self._is_break.astype(np.int8)  # of the jump after each entry; a break counts as one
        self.tension = np.zeros(len(lower))

    def __call__(self, v: Array, weights: Array) -> Array:
        moments, signs = weights * v, self._signs
        noise = _ROUNDING * float(np.abs(moments).max())
        for _ in range(_ROUNDS):
            x, ends, drift = self._level(v, weights, moments)
            inner = ends[~self._is_break[ends]]
            wrong = inner[(x[inner + 1] - x[inner]) * signs[inner] < 0]
            signs[wrong] = 0
            if not self._split(noise + 2 * drift) and not len(wrong):
                return x
        # The rounds can creep, or even cycle.
        jumps = np.diff(_by_messages(v, weights, self._lower, self._upper), append=0.0)
        signs[:] = self._is_break | ((jumps > 0) & (self._upper < math.inf))
        signs[(jumps < 0) & (self._lower > -math.inf)] = -1
        return self._level(v, weights, moments)[0]

    def _level(self, v: Array, weights: Array, moments: Array) -> tuple[Array, Indices, float]:
        """x for the present jumps, the ends of its runs, and how far rounding has moved the tension."""
        ends = self._signs.nonzero()[0]
        starts = np.concatenate([[0], ends[:-1] + 1])
        held = np.where(self._signs[ends] > 0, self._upper[ends], self._lower[ends])
        totals = np.add.reduceat(moments, starts) + held
        totals[1:] -= held[:-1]
        x = (totals / np.add.reduceat(weights, starts)).repeat(ends - starts + 1)
        self.tension = ((x - v) * weights).cumsum()
        drift = float(np.abs(self.tension[ends] - held).max())
        self.tension[ends] = held
        return x, ends, drift

    def _split(self, noise: float) -> bool:
        """Add a jump at the worst place of each stretch where the tension is too high, or too low."""
        excess = np.maximum(self.tension - self._upper, self._lower - self.tension)
        if not len(places := (excess > noise).nonzero()[0]):
            return False
        excess, is_high = excess[places], self.tension[places] > self._upper[places]
        is_first = np.ones(len(places), dtype=bool)
        is_first[1:] = (places[1:] != places[:-1] + 1) | (is_high[1:] != is_high[:-1])
        is_worst = excess == np.maximum.reduceat(excess, is_first.nonzero()[0])[is_first.cumsum() - 1]
        self._signs[places[is_worst]] = np.where(is_high[is_worst], 1, -1)
        return True


def _by_messages(v: Array, weights: Array, lower: Array, upper: Array) -> Array:
    """x by dynamic programming, in linear time whatever the data.

    The tension after entry i is an increasing, piecewise linear function of x_i. It is kept as its two
    outermost lines, and the knots between them with what each adds to the slope and the intercept.
    """
    knots: deque[tuple[float, float, float]] = deque()
    left_slope = left = right_slope = right = 0.0
    ranges = []
    for value, weight, low, high in zip(*(part.tolist() for part in (v, weights, lower, upper)), strict=True):
        left_slope, left = left_slope + weight, left - weight * value
        right_slope, right = right_slope + weight, right - weight * value
        while knots and left_slope * knots[0][0] + left < low:
            _, slope, intercept = knots.popleft()
            left_slope, left = max(left_slope + slope, weight), left + intercept
        while knots and right_slope * knots[-1][0] + right > high:
            _, slope, intercept = knots.pop()
            right_slope, right = max(right_slope - slope, weight), right - intercept
        least, most = (low - left) / left_slope, (high - right) / right_slope
        ranges.append((least, most))
        if low > -math.inf:
            knots.appendleft((least, left_slope, left - low))
            left_slope, left = 0.0, low
        if high < math.inf:
            knots.append((most, -right_slope, high - right))
            right_slope, right = 0.0, high
    x = [0.0]
    for least, most in reversed(ranges):
        x.append(min(max(x[-1], least), most))
    return np.array(x[:0:-1])
