"""Many scalar equations solved at once. Each residual is negative left of its root and positive right."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy  # loads scipy.special on first use

from splitmodel._arrays import Array, Step

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # stands for a positive number that has underflowed

# At least every third step halves the 2^64 floats in the bracket.
_MOST_STEPS = 220
_LONG = 600
_UNDERFLOWING = -700.0  # an exponent


def newton(
    equation: Callable[[Array], tuple[Array, Array]],
    low: Step,
    high: Step,
    start: Array,
    scale: Step = 0.0,
    tolerance: float = 1e-9,
) -> Array:
    """Newton's method inside [low, high], bisecting wherever it stalls; `equation` gives residual, slope.

    It ends with a step below tolerance · (|x| + scale), which leaves an error of about the square of that.
    Where low == high, that is the answer, whatever the equation says.
    """
    x = start
    pinned = ~np.less(low, high)
    last: Step = np.inf
    older: Step = np.inf
    with np.errstate(all="ignore"):
        for k in range(_MOST_STEPS):
            residual, slope = equation(x)
            move = residual / slope
            size = np.abs(move)
            proposal = x - move
            done = pinned | ((size <= tolerance * (np.abs(x) + scale)) & (slope < np.inf))
            if done.all():
                break
            below = residual < 0
            low, high = np.where(below, x, low), np.where(below, high, x)
            inside = np.fmin(np.fmax(proposal, low), high)
            # The first steps may stop at an end of the bracket, since roots often lie within rounding of one.
            trusted = done | (size < 0.2 * older) & ((inside == proposal) if k > 1 else (inside != x))
            older, last = last, size
            if trusted.all():
                x = inside
                continue
            x = np.where(trusted, inside, midpoint(low, high, scale))
            older, last = np.where(trusted, older, np.inf), np.where(trusted, last, np.inf)
            pinned = pinned | ~(high - low > 2 * EPS * (np.abs(x) + scale) + TINY)
        return np.fmin(np.fmax(proposal, low), high)


def secant(
    equation: Callable[[Array], Array], at_zero: Array, low: Array, high: Array, start: Array
) -> Array:
    """A positive root with no use of slopes, given the residual at zero (which may be −inf).

    `equation` says that it is satisfied by giving exactly zero. Failing that, the answer is the right end
    of a bracket a few floats wide.
    """
    x, previous, before = start, np.zeros_like(start), at_zero
    last = older = np.full_like(start, np.inf)
    reach = np.full_like(start, 4.0)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            residual = equation(x)
            low, high = np.where(residual <= 0, x, low), np.where(residual < 0, high, x)
            done = ~(high - low > 16 * EPS * high)
            if done.all():
                break
            move = residual * (x - previous) / (residual - before)
            size = np.abs(move)
            # A step of a few floats at least, so that the bracket closes from both sides.
            proposal = x - np.copysign(np.maximum(size, 4 * EPS * x), move)
            trusted = (low < proposal) & (proposal < high) & (size < 0.3 * older) & (before > -np.inf)
            older, last = last, size
            if not (trusted | done).all():
                # The bracket may span hundreds of decades, so look near x first.
                gallop = np.minimum(np.maximum(midpoint(low, high), x / reach), x * reach)
                proposal = np.where(trusted, proposal, gallop)
                reach = np.where(trusted, reach, reach * reach)
                older, last = np.where(trusted, older, np.inf), np.where(trusted, last, np.inf)
            x, previous, before = np.where(done, high, proposal), x, residual
    return high


def midpoint(low: Step, high: Step, scale: Step = 0.0) -> Array:
    """Halfway in the order of floats: the geometric mean far above `scale`, the arithmetic one below."""
    origin = np.asarray(scale, dtype=float).view(np.int64)

    def rank(x: Step) -> Array:
        steps = np.asarray(np.abs(x) + scale).view(np.int64) - origin
        return np.where(np.less(x, 0), -steps, steps)

    middle = rank(low) // 2 + rank(high) // 2
    point = np.copysign((np.abs(middle) + origin).view(float) - scale, middle)
    return np.minimum(np.maximum(point, low), high)


def quadratic_root(b: Array, c: Step) -> Array:
    """The nonnegative root of x² − bx − c for c >= 0, without cancellation."""
    half = 0.5 * np.abs(b)
    larger = half + np.sqrt(half * half + c)
    return np.where(b >= 0, larger, c / np.maximum(larger, TINY))


def cubic_root(p: Array, q: Array) -> Array:
    """The largest root of x³ + px − q for q >= 0, without cancellation."""
    with np.errstate(all="ignore"):
        unit = np.maximum(np.sqrt(np.abs(p)), np.cbrt(q))
        third, half = p / unit / unit / 3, 0.5 * q / unit / unit / unit
        discriminant = half * half + third * third * third
        a = np.cbrt(half + np.sqrt(discriminant))
        root = 2 * half / (a * a + third + (third / a) ** 2)
        if (discriminant < 0).any():
            radius = np.sqrt(-third)
            angle = np.arccos(np.minimum(half / radius**3, 1.0))
            root = np.where(discriminant < 0, 2 * radius * np.cos(angle / 3), root)
        return np.where((unit == 0) | (unit == np.inf), np.where(p > 0, 0.0, unit), unit * root)


def water_level(v: Array, total: Step, slack: Step = 0.0) -> Array:
    """For each column, the θ with Σ max(v − θ, 0) = total + slack · θ, if that lies below max v."""
    sums = np.cumsum(np.sort(v, axis=0)[::-1], axis=0)
    return ((sums - total) / (np.arange(1.0, len(v) + 1)[:, None] + slack)).max(axis=0)


def rough_omega(z: Array) -> Array:
    """The root of m + log m = z, within 2%."""
    soft = np.maximum(z, np.log1p(np.exp(np.minimum(z, 30.0))))
    return soft - soft * np.log1p(soft) / (2 + soft)


def wright_omega(z: Array) -> Array:
    """The root of m + log m = z. On long arrays numpy's vector instructions beat scipy's loop threefold."""
    if z.size < _LONG or not z.max() < 1e100:
        return scipy.special.wrightomega(z)
    if z.min() < _UNDERFLOWING:
        omega = wright_omega(np.maximum(z, _UNDERFLOWING))
        return np.exp(z, out=omega, where=z < _UNDERFLOWING)
    m = rough_omega(z)
    for _ in range(2):  # Halley's method
        residual, slope = z - m - np.log(m), 1 + m
        m += m * residual / (slope - 0.5 * residual / slope)
    return m
