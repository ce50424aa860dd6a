"""Chooses the next metric: the balance of `stepsize="adaptive"`, coordinate by coordinate.

A coordinate that rests on a kink or a bound wants a short step, and one that moves under a steady
multiplier wants a long one; on a smooth term, the best is one over the curvature. Where the term has a
profile, the step changes by how firmly the coordinate sits, against how much the iterates still move.
Elsewhere it becomes the secant |Δx|/|Δu|, which is slower but changes only what moves.
"""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array, dot
from splitmodel.compiler.firmness import by_firmness
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.nodes.profile import Profile
from splitmodel.compiler.nodes.prox import ProxNode
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.adapter import Mark
from splitmodel.compiler.running.cancellation import Cancellation
from splitmodel.compiler.running.fading import Fading
from splitmodel.compiler.running.pairing import Pairing
from splitmodel.compiler.running.shift import Shift
from splitmodel.compiler.running.turning import Turning

_UNREST = 0.3  # the share of the last period's squared movement that is taken to be still to come
# Likewise for a profile. Its mean leans to the few that move most, or they would count as firm.
_PEAKED_UNREST = 0.12
_LARGEST_SECANT = 20.0
_BYSTANDER = 3e-3  # a coordinate with less than this share of the mean movement is left nearly alone
_CROWD = 1000  # coordinates; among more that share shrinks, since the few that move most make the mean
_ITERATIVE_RANGE = 1 / 300, 300  # over the neutral steps; further out, conjugate gradients stall
_ROUNDING = 1e-30
_FAIR, _LARGEST_MISFIT = 1e2, 1e24
# The most misfit that may push a step. Where x or the forces tend to zero, it grows without meaning.
_TRUSTED = 1e3
_NOISY, _DIGITS = 1e-7, 1e13  # below that residual, steps stay within so many times it of their centre
# The rows of a tall system that do not count as loose: at least so many of those with the shortest steps.
_HELD_PER_COLUMN, _HELD_PER_RESTING, _HELD_SHARE = 2.0, 1.5, 0.1
_DRAG = 2.0
# One step cannot fit all of a matrix norm, so its secants swing. After so many changes they count ever less.
_UNDAMPED = 5


class StepChoice:
    """Works on one number for each class of coordinates that must change together."""

    def __init__(self, plan: Plan, metric: Metric, turning: Turning, is_adapted: bool) -> None:
        self._plan, self._metric, self._turning = plan, metric, turning
        bias = metric.bias
        is_narrow = plan.is_iterative and plan.heavy_rows is None
        shortest, longest = _ITERATIVE_RANGE if is_narrow else plan.recipe.step_range
        self._neutral = metric.initial if (bias == 1).all() else metric.initial / metric.spread(bias)
        self._limits = np.where(bias > 1, bias, shortest), np.where(bias < 1, bias, longest)
        self._cancellation = Cancellation(plan, metric, self._neutral, is_adapted)
        self._fading = Fading(plan, metric, self._neutral)
        self._pairing = Pairing.of(plan, self._neutral)
        self._shape: Array | None = None  # of the steps within each semidefinite matrix
        self.shift = Shift()
        firsts = [metric.classes_of(piece.index[0]) for piece in plan.matrix_norms]
        self._matrices, self._changes = np.concatenate(firsts) if firsts else np.zeros(0, np.intp), 0
        self.profile, self._known = _profile(plan, metric)
        hessian = None if plan.linear is None or plan.lifted else plan.linear.system.hessian
        self._is_all_curved = hessian is not None and not plan.recipe.careful and hessian.diagonal().all()
        is_described = metric.classes is None and self._known is None
        self._is_tall = is_described and plan.linear is not None and plan.linear.system.is_tall

    def stretches(self, now: Mark, before: Mark, steps: Array, residual: float) -> Array:
        """Each class's new step, over its neutral one. Any frames turn as well."""
        metric, strength = self._metric, _squares(now.forces)
        moves, pulls = np.square(now.x - before.x), _squares(now.forces - before.forces)
        moves /= steps
        pulls *= steps
        each = moves + pulls
        movement = float(each.mean())
        stretch = metric.sample(steps) / metric.sample(self._neutral)
        if self._pairing is not None:
            self._shape = self._pairing.shape_of(steps)
            stretch /= metric.sample(self._shape)
        if self.profile is not None:
            clearance, curvature = self.profile.at(now.x, now.forces[0], steps)
            unrest = _PEAKED_UNREST * _root_mean_square(each, movement)
            factors, give = by_firmness(clearance, curvature, steps, unrest), self.profile.give
            factors = metric.sample(factors if give is None else np.maximum(factors, give / steps))
        if self.profile is None or self._known is not None:
            noise = _ROUNDING * metric.means(now.x * now.x / steps + strength * steps)
            noise += _BYSTANDER * min(1.0, _CROWD / len(stretch)) * movement + 1e-300
            secants = _by_secant(metric.means(moves) + noise, metric.means(pulls) + noise, stretch)
            known = None if self.profile is None else self._known
            factors = secants if known is None else np.where(known, factors, secants)
        self._changes += 1
        if len(self._matrices):
            factors[self._matrices] **= min(1.0, _UNDAMPED / self._changes)
        x, forces = self._turning.framed.leave(*now)
        lowest, highest = self._range(x, strength if x is now.x else _squares(forces), residual)
        shrinkage, depth = self._cancellation.review(x)
        place = self.shift.factor * self._fading.review(x)
        lowest, highest = lowest * (depth * place), highest * place
        stretch = np.minimum(np.maximum(stretch * factors * shrinkage, lowest), highest)
        neutral = self._neutral if self._shape is None else self._neutral * self._shape
        self._turning.review(now, before, steps, neutral, _UNREST * movement, (lowest, highest))
        self._turning.hold(stretch, neutral)
        if self._pairing is not None and not self._turning.framed.frames:
            self._shape = self._pairing.next_shape(steps, moves, pulls)
        if self.profile is not None and self._is_tall:
            size = self._plan.model.size
            if curvature is None or not curvature[size:].any():
                _level_loose_rows(stretch[size:], int((clearance[size:] <= 0).sum()), size)
        return stretch

    def spread(self, stretches: Array) -> Array:
        """Those last given for the classes, for each coordinate."""
        each = self._metric.spread(stretches)
        return each if self._shape is None else each * self._shape

    def _range(self, x: Array, strength: Array, residual: float) -> tuple[Array, Array]:
        size, force = float(dot(x, x / self._neutral)), float(dot(strength, self._neutral))
        misfit = math.sqrt(size / force) if 0 < size < math.inf and 0 < force < math.inf else 1.0
        misfit = min(max(misfit, 1 / _LARGEST_MISFIT), _LARGEST_MISFIT)
        if self._is_all_curved:
            # Vanishing forces must not lengthen the steps, or x would follow the Hessian's rounding.
            misfit = min(misfit, 1.0)
        lowest, highest = self._limits
        if (heavy := self._plan.heavy_rows) is not None and not heavy.are_factored:
            lowest, highest = (
                np.maximum(lowest, _ITERATIVE_RANGE[0]),
                np.minimum(highest, _ITERATIVE_RANGE[1]),
            )
        # The data can mislead on the size of x against that of the forces, and then the range stretches.
        if not 1 / _FAIR <= misfit <= _FAIR:
            down, up = min(misfit * _FAIR, 1), max(misfit / _FAIR, 1)
            if self.profile is not None:
                # Firmness drives steps to both ends, so a wider range would cost digits. It moves instead.
                down = up = min(max(down * up, 1 / _TRUSTED), _TRUSTED)
            lowest, highest = lowest * down, highest * up
        # Extreme steps magnify rounding, so they draw in as the residuals come down to its level.
        if residual < _NOISY and not self._plan.recipe.careful:
            reach = max(residual * _DIGITS, _FAIR)
            lowest = np.maximum(lowest, min(misfit, _TRUSTED) / reach)
            highest = np.minimum(highest, max(misfit, 1 / _TRUSTED) * reach)
        return lowest, highest


def _profile(plan: Plan, metric: Metric) -> tuple[Profile | None, Array | None]:
    """That of the first node, and a mask of the classes that it describes, unless that is all of them."""
    if plan.linear is None or len(plan.nodes) > 2 or not isinstance(node := plan.nodes[0], ProxNode):
        return None, None
    if plan.lattice is not None or plan.recipe.careful:  # whose far longer steps would overshoot
        return None, None
    profile = Profile(node, plan.size)
    if metric.classes is None and profile.known.all():
        return profile, None
    known = metric.sample(profile.known) & (metric.members == 1)
    return (profile, known) if (known & metric.sample(node.covered(plan.size))).any() else (None, None)


def _level_loose_rows(stretches: Array, resting: int, columns: int) -> None:
    """Give one stretch to most of the rows that are far from a kink, so that factoring can skip them.

    Their weights, which hold x back, grow by a bounded factor in all.
    """
    held = int(max(_HELD_PER_COLUMN * columns, _HELD_PER_RESTING * resting, _HELD_SHARE * len(stretches)))
    if held < len(stretches) / 2:
        weight = float((1 / np.partition(stretches, held)[held:]).mean())
        np.minimum(stretches, 1 / (_DRAG * weight), out=stretches)


def _by_secant(moved: Array, pulled: Array, stretch: Array) -> Array:
    # A coordinate that was pushed the wrong way holds up all the others, so it may come back faster.
    back = 1 / np.sqrt(stretch)
    factors = np.minimum(np.sqrt(moved / pulled), np.maximum(back, _LARGEST_SECANT))
    return np.maximum(factors, np.minimum(back, 1 / _LARGEST_SECANT))


def _root_mean_square(values: Array, mean: float) -> float:
    shares = values / (mean + 1e-300)  # whose squares cannot overflow
    return mean * math.sqrt(dot(shares, shares) / len(shares))


def _squares(rows: Array) -> Array:
    return rows[0] * rows[0] if len(rows) == 1 else np.einsum("ij,ij->j", rows, rows)
