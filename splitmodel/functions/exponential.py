"""Separable functions built on exp and log."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.special on first use

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.piecewise import Pos
from splitmodel.functions.roots import TINY, newton, quadratic_root, rough_omega, wright_omega


@dataclass(frozen=True)
class Exp(Function):
    """e^v."""

    minimum = 0.0
    smooth = has_bend = True

    def value(self, v: Array) -> Array:
        return self.gradient(v[0])

    def prox(self, v: Array, step: Step) -> Array:
        move = wright_omega(v + np.log(step))
        # v − move cancels when the move is long, and then step · e^p = move is the better route.
        return np.where(move < 1, v - move, np.log(np.maximum(move, 1.0) / step))

    def gradient(self, v: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(v)

    def bend(self, v: Array) -> Array:
        return self.gradient(v)

    def recession(self) -> Function:
        return Box(-np.inf, 0.0)

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        low, start = _exponential_bracket(v[0], s, slack)
        return _onto_graph(self, lambda x: (np.exp(x),) * 3, v, s, slack, (low, start, start))

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step]:
        return -np.inf, np.log(np.maximum(level, TINY))


@dataclass(frozen=True)
class Logistic(Function):
    """log(1 + e^v)."""

    curvature = 0.25
    has_bend = True
    minimum = 0.0

    def value(self, v: Array) -> Array:
        return np.maximum(v[0], 0.0) + np.log1p(np.exp(-np.abs(v[0])))

    def prox(self, v: Array, step: Step) -> Array:
        # p ↦ −p with v ↦ step − v is a symmetry, so solve q + step · σ(q) = u for q <= 0 only.
        mirrored = step - v
        u = np.minimum(v, mirrored)
        longest = step if isinstance(step, float) else np.max(step, initial=0.0)
        q = np.minimum(u, 0.0)
        if longest > 1:
            # σ is within a factor 2 of exp there; this is a 2% estimate of the prox of Exp.
            shift = np.log(step)
            q = np.minimum(q, np.log(rough_omega(np.maximum(u + shift, -30.0))) - shift)
        # From these starts so many steps of Halley's method reach rounding, for every u and step.
        for _ in range(2 if longest <= 0.25 else 3):
            e = np.exp(q)
            rest = 1 / (1 + e)
            pull = step * e * rest
            bend = pull * rest
            residual = q - u + pull
            slope = 1 + bend
            q -= residual / (slope - residual * bend * (rest - 0.5) / slope)
        return np.copysign(q, v - mirrored, out=q)

    def gradient(self, v: Array) -> Array:
        e = np.exp(np.minimum(v, 40.0))
        e /= 1 + e
        return e

    def bend(self, v: Array) -> Array:
        e = np.exp(-np.abs(v))
        return e / np.square(1 + e)

    def recession(self) -> Function:
        return Pos()

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        def derivatives(x: Array) -> tuple[Array, ...]:
            slope = scipy.special.expit(x)
            return np.logaddexp(0.0, x), slope, slope * (1 - slope)

        low, start = _exponential_bracket(v[0], s, slack)
        linear = np.minimum((s + slack * v[0]) / (1 + slack), v[0])
        start = np.where(linear > 0, np.maximum(linear, start), start)
        return _onto_graph(self, derivatives, v, s, slack, (low, start, v[0]))

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step]:
        return -np.inf, level + np.log(np.maximum(-np.expm1(-level), TINY))


@dataclass(frozen=True)
class NegLog(Function):
    """−log v on v > 0."""

    slope_degree = -1.0
    full_domain = False
    nonneg_rows = slice(None)
    has_bend = True

    def value(self, v: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(v[0], 0.0))

    def prox(self, v: Array, step: Step) -> Array:
        return quadratic_root(v, step)

    def gradient(self, v: Array) -> Array:
        return -1 / np.maximum(v, TINY)

    def bend(self, v: Array) -> Array:
        return 1 / np.maximum(v * v, TINY)

    def project_domain(self, v: Array) -> Array:
        return np.maximum(v, 0.0)

    def recession(self) -> Function:
        return Box(0.0, np.inf)

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        # −log v <= s says exp(−s) <= v.
        exponent, height = Exp().project_epigraph(-s[None], v[0], 1 / slack)
        p = np.maximum(height, TINY)
        return p[None], np.maximum(-exponent[0], -np.log(p))

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step]:
        return np.maximum(np.exp(np.minimum(-level, 700.0)), TINY), np.inf


@dataclass(frozen=True)
class Burg(Function):
    """v − 1 − log v on v > 0."""

    minimum = 0.0
    full_domain = False

    def value(self, v: Array) -> Array:
        return v[0] - 1 + NegLog().value(v)

    def prox(self, v: Array, step: Step) -> Array:
        return quadratic_root(v - step, step)

    def project_domain(self, v: Array) -> Array:
        return np.maximum(v, 0.0)


@dataclass(frozen=True)
class NegEntropy(Function):
    """v log v on v >= 0."""

    minimum = -1 / math.e
    full_domain = False
    nonneg_rows = slice(None)
    has_bend = True

    def value(self, v: Array) -> Array:
        return -scipy.special.entr(v[0])

    def prox(self, v: Array, step: Step) -> Array:
        return step * wright_omega(v / step - 1 - np.log(step))

    def gradient(self, v: Array) -> Array:
        return 1 + np.log(np.maximum(v, TINY))

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        # A point that has underflowed stands for all the smaller ones, with their steeper slopes.
        slope = self.gradient(v)
        return np.where(v <= TINY, np.minimum(target, slope), slope)

    def bend(self, v: Array) -> Array:
        return 1 / np.maximum(v, TINY)

    def project_domain(self, v: Array) -> Array:
        return np.maximum(v, 0.0)

    def recession(self) -> Function:
        return Box(0.0, 0.0)

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        def derivatives(x: Array) -> tuple[Array, ...]:
            log = np.log(x)
            return x * log, log + 1, 1 / x

        bottom, edge = 1 / math.e, np.maximum(v, TINY)
        # Both starts bound the answer from above, the first left of the minimiser and the second right.
        left = self.prox(v[0], np.maximum((self.value(edge) - s) / slack, 1e-100))
        left = np.minimum(np.maximum(np.minimum(left, -s), edge[0]), bottom)
        right = np.minimum(v[0], np.maximum(s + 0.5 * slack * v[0], math.e))
        start = np.where(v[0] < bottom, left, right)
        return _onto_graph(self, derivatives, v, s, slack, (np.minimum(edge[0], bottom), start, start))

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step]:
        # Lambert's W is undefined at the rounded branch point itself.
        at_bottom = level <= self.minimum
        safe = np.where(at_bottom, 0.0, level)
        lower = np.exp(scipy.special.lambertw(np.minimum(safe, 0.0), -1, tol=1e-14).real)
        upper = np.exp(scipy.special.lambertw(safe, tol=1e-14).real)
        return np.where(at_bottom, 1 / math.e, lower), np.where(at_bottom, 1 / math.e, upper)


def _exponential_bracket(v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
    """Close bounds on the root of e^x (e^x − s) = slack · (v − x), from bounds on v − x."""
    low = np.minimum(v - 1, np.log(quadratic_root(s, slack)))
    return low, np.minimum(v, np.log(quadratic_root(s, slack * np.maximum(v - low, 1.0))))


def _onto_graph(
    function: Function,
    derivatives: Callable[[Array], tuple[Array, ...]],
    v: Array,
    s: Array,
    slack: Step,
    bracket: tuple[Array, Array, Array],
) -> tuple[Array, Array]:
    """Project on an epigraph by one search for p, given f, f′, f″ and (low, start, high)."""

    def equation(x: Array) -> tuple[Array, Array]:
        value, first, second = derivatives(x)
        gap = value - s
        return slack * (x - target) + gap * first, slack + first * first + np.maximum(gap, 0.0) * second

    target, edge = v[0], function.project_domain(v)
    inside = function.value(edge) <= s
    if inside.all():
        return edge, s
    low, start, high = np.where(inside, edge, bracket)
    # A root at zero, as that of log(1 + x) on the bound x = 0, has no digits of its own to settle.
    p = newton(equation, low, high, start, scale=1e-3 * function.full_domain)[None]
    return p, np.maximum(s, function.value(p))
