"""The exponential cone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function, Indicator
from splitmodel.functions.roots import newton

_FAR = 50.0  # beyond this ratio x / y the cone is flat to rounding


@dataclass(frozen=True)
class ExpCone(Indicator):
    """The closure of {(x, y, z): y > 0, y e^(x/y) <= z}."""

    width = 3

    def prox(self, v: Array, step: Step) -> Array:
        # v = a (r, 1, e^r) + b (1, 1 − r, −e^−r), a ray of the cone plus its normal, with a, b >= 0.
        # The first two rows give a and b, and the third is an equation for r.
        x, y, z = v

        def equation(r: Array) -> tuple[Array, Array]:
            up, down = np.exp(r), np.exp(-r)
            a, b = (r - 1) * x + y, x - r * y
            residual = a * up - b * down - (r * (r - 1) + 1) * z
            slope = (a + x) * up + (b + y) * down - (2 * r - 1) * z
            # The slope of residual / cosh r, which is far nearer to linear.
            return residual, slope - residual * np.tanh(r)

        with np.errstate(all="ignore"):
            height = np.where(y > 0, y * np.exp(x / y), 0.0)
            inside = (y > 0) & (height <= z)
            polar = (x > 0) & (x * np.exp(y / x - 1) <= -z) & (z <= 0)
            corner = (x <= 0) & (y <= 0)
            low = np.minimum(np.maximum(np.where(x > 0, 1 - y / x, -_FAR), -_FAR), _FAR)
            high = np.minimum(np.maximum(np.where(y > 0, x / y, _FAR), -_FAR), _FAR)
            low = np.where(inside | polar | corner, high, low)
            guess = np.copysign(np.log1p(np.abs(z) / (np.abs(x) + np.abs(y))), z)
            r = newton(equation, low, high, np.fmin(np.fmax(guess, low), high), scale=1.0)
            up = np.exp(r)
            length = np.where(polar, 0.0, np.maximum(r * x + y + up * z, 0.0) / (r * r + 1 + up * up))
            flat = inside | corner | ((r < 1 - _FAR) & ~polar)
            return np.where(
                flat,
                (np.where(inside, x, np.minimum(x, 0.0)), np.maximum(y, 0.0), np.maximum(z, height)),
                (length * r, length, length * up),
            )

    def recession(self) -> Function:
        return self
