"""The exponential cone, and the one projection that serves it in all its coordinates.

It is the set t >= x log(x / y) − x + y + tilt · r, in the coordinates d = x − y and r, a weighted mean of x
and y. Its edge consists of the rays x = eᵘy, and a projection is a search for u.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy  # loads scipy.special on first use

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function, Indicator, Prox
from splitmodel.functions.roots import newton, wright_omega

_NEAR, _FAR = 1e-30, 100.0  # beyond this u the cone is flat to rounding
_TOLERANCE = 3e-8


class RaySearch:
    """Each search starts from the last one's u."""

    def __init__(self) -> None:
        self._last = np.zeros(0)

    def __call__(self, v: Array, steps: Array, shares: Array, tilt: Step = 0.0) -> tuple[Array, Array, Array]:
        """u, y and t of the point nearest to v = (d, r, t). `shares` are those of x and y in r.

        A `tilt` is one for each group, which makes the height x log(x / y) + tilt · x.
        """
        (d, r, t), (of_x, of_y), (step_r, step_t) = v, shares, steps[1:] / steps[0]
        pulled, floor, side = d * step_r, d * step_t, np.sign(d)

        def equation(u: Array) -> tuple[Array, Array]:
            """The height of the prox that ends on ray u, over that which its multiplier gives t."""
            ratio, rise = np.exp(u), np.expm1(u)
            growth = of_x * ratio
            mean, slope, sag, lift = growth + of_y, of_y * u + of_x * rise, rise - u - tilt, u * ratio - rise
            secant, bend = rise / slope, of_y * lift / (slope * slope)
            reach = r * slope + pulled * sag
            below = mean + step_r * sag * secant
            lever = (lift + tilt * mean + step_t * secant) / below
            lever_rate = u * ratio + tilt * growth + step_t * bend
            lever_rate -= lever * (growth + step_r * (rise * secant + sag * bend))
            is_clear = reach * side > 0  # of the apex
            residual = is_clear * reach * lever - t * slope - floor
            rate = is_clear * ((r * mean + pulled * rise) * lever + reach * lever_rate / below) - t * mean
            return residual, rate - residual * growth / mean  # that of residual / mean, which is straighter

        with np.errstate(all="ignore"):
            lesser = np.minimum(r + of_y * d, r - of_x * d)
            own = side * np.fmin(np.log1p(np.abs(d) / np.maximum(lesser, 0.0)), _FAR)
            residual, rate = equation(own)
            near = np.where(residual * side > 0, _NEAR * own, own)
            low, high = np.minimum(near, own), np.maximum(near, own)
            guess = floor / (np.abs(r) * (step_t + step_r * tilt * tilt) + np.abs(t - tilt * r))
            start = np.where(np.abs(guess) < 0.5 * np.abs(own), guess, own - residual / rate)
            if len(self._last) == len(d):
                start = np.where((low < self._last) & (self._last < high), self._last, start)
            start = np.where((low <= start) & (start <= high), start, (low + high) / 2)
            u = self._last = newton(equation, low, high, start, np.fmin(np.abs(guess), 1e-3), _TOLERANCE)

            ratio, rise = np.exp(u), np.expm1(u)
            mean, slope, sag = of_x * ratio + of_y, of_y * u + of_x * rise, rise - u - tilt
            height = (u + tilt) * ratio if np.ndim(tilt) else u * ratio - rise
            y = np.fmax((r * slope + pulled * sag) / (slope * mean + step_r * sag * rise), 0.0)
            if not (is_flat := near == own).any():
                return u, y, y * height
            # With no root, the answer lies between that ray and the t axis.
            along, length = d * rise + r * mean / step_r, rise * rise + mean * mean / step_r
            level = np.maximum(along / length, 0.0)
            sloped = np.maximum((along * step_t + t * height) / (length * step_t + height * height), 0.0)
            is_above = is_flat & (level * height <= t)
            y = np.where(is_above, level, np.where(is_flat, sloped, y))
            return u, y, np.where(is_above, t, y * height)


def onto_entropy(search: RaySearch, v: Array, steps: Array, is_divergence: bool = False) -> Array:
    """The projection of (x, y, t) on t >= x log(x / y), or with − x + y if it `is_divergence`."""
    (x, y, t), (step_x, step_y, step_t) = v, steps
    unit: Step = 1.0
    tilt: Step = 0.0
    if not is_divergence:  # y's unit is such that the rest of the slope lies along r
        half = wright_omega(np.log(2 * step_y / step_x) - 2) / 2
        unit, tilt = np.exp(-1 - half), -1 - half
    y, step_y = unit * y, unit * unit * step_y
    both = step_x + step_y
    of_x, of_y = shares = np.array([step_y, step_x]) / both
    turned = np.array([x - y, of_x * x + of_y * y, t])
    u, y, t = search(turned, np.array([both, of_x * step_x, step_t]), shares, tilt)
    # A point inside stays exactly, since rounding would pass for a force.
    height = scipy.special.kl_div if is_divergence else scipy.special.rel_entr
    return np.where(height(v[0], v[1]) <= v[2], v, np.array([y * np.exp(u), y / unit, t]))


class _Searched(Indicator):
    width = 3
    free_steps = True

    def prox(self, v: Array, step: Step) -> Array:
        return self._project(RaySearch(), v, step)

    def repeated_prox(self) -> Prox:
        return partial(self._project, RaySearch())

    def _project(self, search: RaySearch, v: Array, step: Step) -> Array:
        raise NotImplementedError

    def recession(self) -> Function:
        return self


@dataclass(frozen=True)
class ExpCone(_Searched):
    """The closure of {(x, y, z): y > 0, y e^(x/y) <= z}."""

    is_perspective = True
    nonneg_rows = slice(1, 3)

    def _project(self, search: RaySearch, v: Array, step: Step) -> Array:
        steps = np.broadcast_to(step, v.shape)[[1, 2, 0]]
        y, z, height = onto_entropy(search, np.array([v[1], v[2], -v[0]]), steps)
        return np.array([-height, y, z])


@dataclass(frozen=True, eq=False)
class TurnedCone(_Searched):
    """The cone in the coordinates (d, r, t) themselves, with no tilt."""

    shares: Array

    def _project(self, search: RaySearch, v: Array, step: Step) -> Array:
        u, y, t = search(v, np.broadcast_to(step, v.shape), self.shares)
        return np.array([y * np.expm1(u), y * (self.shares[0] * np.exp(u) + self.shares[1]), t])
