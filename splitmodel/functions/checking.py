"""Tests that a prox and a gradient belong to the value they come with, for users' own terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function
from splitmodel.functions.norms import lengths

_ACCURACY = 1e-7  # asked of a user's prox, which may be iterative
_ROUNDING = 1e-13  # allowed in a value

_ADVICE = {
    "finite": "The prox, or the value at the prox, is not finite. They must agree on the domain.",
    "three-point": "The three-point inequality fails: prox(v, t) does not minimise f(p) + ‖p − v‖² / (2t). "
    "Check that the prox and the value carry the same weight, and that the threshold is t times it.",
    "step": "The prox does not follow its step: prox(p + k(v − p), kt) must again be p = prox(v, t). "
    "Check how t is used; a projection does not use it at all.",
    "nonexpansive": "The prox is not firmly nonexpansive, as that of a convex function is. "
    "Check that the function or the set is convex.",
    "gradient": "The gradient disagrees with finite differences of the value. "
    "Check its sign and constant factors, and that both are finite everywhere.",
    "convexity": "The value is not convex: at a midpoint it lies above the chord. Check its sign.",
    "lipschitz": "The gradient changes faster than the Lipschitz constant given. "
    "Raise the constant, or leave it out and it will be found by backtracking.",
}


@dataclass(frozen=True)
class Report:
    """What `check_function` found; true if nothing failed."""

    name: str
    failures: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        if self:
            return f"{self.name} passed every check."
        return "\n".join([f"{self.name} failed:", *(f"- {failure}" for failure in self.failures)])

    __repr__ = __str__


def check_function(function: Function) -> Report:
    """Try a function at random points of several sizes. Passing is evidence, not proof."""
    rng = np.random.default_rng(0)
    faults: set[str] = set()
    with np.errstate(all="ignore"):
        for size in (0.01, 0.1, 1.0, 3.0, 10.0, 100.0) * 3:
            u, v = size * rng.standard_normal((2, function.width, 1))
            if function.has_prox:
                step = size * 10 ** rng.uniform(-2, 1)
                faults.update(_prox_faults(function, v, step, rng))
                u, v = function.prox(u, step), function.prox(v, step)
            values = np.array([function.value(x) for x in (u, v, 0.5 * (u + v))])
            if size > 1 and not np.isfinite(values).all():
                continue  # overflow far out is no fault
            if values[2] - values[:2].mean() > 1e-9 * (np.abs(values).sum() + 1e-3):
                faults.add("convexity")
            if function.smooth:
                faults.update(_gradient_faults(function, u, v, rng))
    name = getattr(function, "name", repr(function))
    return Report(name, tuple(advice for fault, advice in _ADVICE.items() if fault in faults))


def prox_is_consistent(function: Function, v: Array, step: Step) -> bool:
    """Whether the prox at v, for this step and some others, is that of the function's value."""
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        # An error in a short move hides in the tolerance, so also try a step that moves v visibly.
        stretch = np.fmin(np.fmax(0.1 * lengths(v) / lengths(v - function.prox(v, step)), 3.0), 1e9)
        return not any(any(_prox_faults(function, v, t, rng)) for t in (step, step * stretch))


def gradient_is_consistent(function: Function, v: Array) -> bool:
    """Whether the gradient at v agrees with differences of the value."""
    with np.errstate(all="ignore"):
        return _gradient_matches(function, v, np.random.default_rng(0))


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _directions(v: Array, rng: np.random.Generator) -> Array:
    noise = rng.standard_normal(v.shape)
    return noise / lengths(noise)


def _prox_faults(function: Function, v: Array, step: Step, rng: np.random.Generator) -> Iterator[str]:
    if np.ndim(step) == 2:
        step = np.asarray(step)[0]
    p = function.prox(v, step)
    move, size = v - p, lengths(v) + lengths(p)
    error = _ACCURACY * size
    value = function.value(p)
    for nearby in (p - 1e-12 * move, p * (1 - 1e-12), p * (1 + 1e-12)):
        # A value may test for its domain more strictly than rounding allows.
        if not np.isfinite(value).all():
            value = np.where(np.isfinite(value), value, function.value(nearby))
    if not (np.isfinite(p).all() and np.isfinite(value).all()):
        yield "finite"
        return

    if any((~(lengths(function.prox(p + k * move, k * step) - p) <= 4 * error)).any() for k in (0.3, 2.0)):
        yield "step"

    rivals = [function.prox(v, k * step) for k in (0.1, 0.5, 0.9, 1.1, 2.0)]
    for reach in (1.0, 1.0, 0.1, 0.01):
        shift = reach * size * _directions(v, rng)
        rivals.append(function.prox(v + shift, step))
        change = rivals[-1] - p
        if (_dot(change, change - shift) > 4 * error * size).any():
            yield "nonexpansive"
    if not function.is_set:  # whose value would not tell a point outside
        rivals += [p + k * way for way in (move, p) for k in (-0.3, -0.01, 0.01, 0.3)]

    # The tolerance on values is generous, since they may be differences of far larger numbers.
    values = np.array([function.value(q) for q in rivals])
    noise = _ROUNDING * (np.abs(value) + np.where(np.isfinite(values), np.abs(values), 0.0))
    for q, other, rounding in zip(rivals, values, noise, strict=True):
        shortfall = step * (value - other - rounding) + _dot(move, q - p)
        if (shortfall > error * (lengths(q - p) + lengths(move) + error)).any():
            yield "three-point"


def _gradient_faults(function: Function, u: Array, v: Array, rng: np.random.Generator) -> Iterator[str]:
    if not _gradient_matches(function, v, rng):
        yield "gradient"
    if function.curvature is None:
        return
    # Power iteration on differences of the gradient turns towards the direction of most curvature.
    slope, way = function.gradient(v), 0.1 * (u - v)
    for _ in range(8):
        change = function.gradient(v + way) - slope
        if lengths(change) > function.curvature * lengths(way) * (1 + 1e-6) + 1e-10 * lengths(slope):
            yield "lipschitz"
        if not lengths(change) > 0:
            return
        way = change * lengths(way) / lengths(change)


def _gradient_matches(function: Function, v: Array, rng: np.random.Generator) -> bool:
    """Whether, along a few lines, Simpson's rule on the gradient gives the rise of the value.

    Too long a segment errs by its curvature and too short a one by rounding, so one length must fit.
    """
    value, slope = function.value(v), function.gradient(v)
    if not (np.isfinite(value).all() and np.isfinite(slope).all()):
        return False
    size = np.where(lengths(v) > 0, lengths(v), 1.0)
    # The last few are for a point so near zero that the value's own rounding hides its neighbourhood.
    spans = [size * 10.0**-k for k in range(1, 9)] + [np.maximum(size, 10.0**-k) for k in (5, 3, 1)]
    for way in (_directions(v, rng), _directions(v, rng), -slope / np.maximum(lengths(slope), 1e-300)):
        matched = np.zeros(v.shape[1], dtype=bool)
        resolved = ~matched
        for span in spans:
            middle, end = (_dot(function.gradient(v + k * span * way), way) for k in (0.5, 1.0))
            start, rise = _dot(slope, way), function.value(v + span * way) - value
            allowed = 1e-5 * span * (np.abs(start) + np.abs(end))
            rounding = np.where(resolved, _ROUNDING * np.abs(value), 0.0)
            mismatch = np.abs(rise - span * (start + 4 * middle + end) / 6)
            matched |= (mismatch <= allowed + rounding) & np.isfinite(mismatch)
            resolved &= ~(rounding > allowed)  # on shorter segments rounding would excuse anything
            if matched.all():
                break
        else:
            return False
    return True
