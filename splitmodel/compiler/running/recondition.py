"""Adapts the metric to the solution: the balance of `stepsize="adaptive"`, coordinate by coordinate.

A coordinate that rests on a kink or a bound wants a short step, and one that moves under a steady
multiplier wants a long one; on a smooth term, the best is one over the curvature. Where the term is known
in detail, the step changes by how firmly the coordinate sits, against how much the iterates still move.
Elsewhere it becomes |Δx|/|Δu|. The cheap relocator carries z to the new metric, and the budget is finite,
so convergence is kept.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.nodes.profile import Profile
from splitmodel.compiler.nodes.prox import ProxNode
from splitmodel.compiler.plan import Plan
from splitmodel.solver.driver import Start
from splitmodel.solver.ledger import Ledger

_BUDGET = 400
_PROFILED = 30  # changes; a run that needs more is safer with the rule that moves only what matters
_SHORTEST_PERIOD, _PLAIN_PERIOD = 4, 6
_WATCHED = 0.5  # of the first period and of long ones, the share at its end whose movement counts
_LONG_PERIOD = 14
_SLOWDOWN, _PLAIN_SLOWDOWN = 0.1, 0.25  # iterations added to the period by each change, which damps any cycle
_LARGEST_MOVE = 20.0
_FIRMEST = 14.0  # in units of the movement; it changes a step about 200 times
_UNREST = 0.3  # the share of the last period's squared movement that is taken to be still to come
_FAIR, _LARGEST_MISFIT = 1e2, 1e24
_BYSTANDER = 3e-3  # a coordinate with less than this share of the mean movement is left nearly alone
_ROUNDING = 1e-30
_NOISY, _DIGITS = 1e-7, 1e13
# The metric stays if so many iterations at the present rate would reach this share of tol.
_HOME_STRETCH, _MARGIN = 8, 0.3
_FACTORING = 0.6  # the iterations between changes take at least this share of a factorisation's time


class Reconditioner:
    """Works on one number for each class of coordinates that must change together."""

    def __init__(self, plan: Plan, metric: Metric, ledger: Ledger) -> None:
        self._plan, self._metric, self._ledger = plan, metric, ledger
        self._mark: tuple[Array, Array] | None = None
        self._changes = 0
        self._changed_at = ledger.k
        self._period = _period(plan)
        if self._period < math.inf and not self._is_profiled:
            self._period = max(self._period, _PLAIN_PERIOD)
        self.due = ledger.k + (self._period * (1 - _WATCHED) if self._is_slow else 1)

    def rest(self, until: float) -> None:
        self._mark, self.due = None, until + 1

    def waits(self) -> bool:
        """When iteration `due` is reached: whether the run is about to finish in the metric that it has."""
        ledger = self._ledger
        k, since = ledger.k, min(ledger.k - self._changed_at - 1, 3)
        if self._mark is None or since < 1:
            return False
        then, now = ledger.residual(k - 1 - since), ledger.residual(k - 1)
        ahead = max(_HOME_STRETCH, self._period)
        if (
            is_near := now < 0.3 * then
            and now * (now / then) ** (ahead / since) < _MARGIN * ledger.options.tol
        ):
            self.due = k + 2
        return is_near

    def review(self, now: Start, steps: Array) -> tuple[Array, float] | None:
        """Otherwise: a new metric and γ, or None to leave them."""
        assert now.forces is not None and now.gamma is not None
        k, forces = self._ledger.k, now.forces[:-1]  # the last row is minus the sum of the others
        mark, self._mark = self._mark, (now.x, forces if len(now.x) < 1e5 else forces.copy())
        if mark is None:
            self.due = k + self._period * _WATCHED
            return None
        factors = self._balanced(now.x, forces, mark, steps * now.gamma) / self._metric.bias
        self._changes, self._changed_at = self._changes + 1, k
        self._period += _SLOWDOWN if self._is_profiled else _PLAIN_SLOWDOWN
        if self._is_slow:
            self._mark = None
        wait = self._period * (1 - _WATCHED if self._is_slow else 1)
        self.due = k + wait if self._changes < _BUDGET else math.inf
        if not math.isfinite(level := float(np.log(factors).dot(self._metric.members)) / len(steps)):
            return None
        gamma = math.exp(level)
        return self._metric.initial * self._metric.spread(factors / gamma), gamma

    @property
    def _is_slow(self) -> bool:
        return self._period > _LONG_PERIOD

    @property
    def _is_profiled(self) -> bool:
        return self._profile is not None and self._changes < _PROFILED

    @cached_property
    def _profile(self) -> tuple[Profile, Array | None] | None:
        """That of the first node, and a mask of the classes that it describes, unless that is all of them."""
        plan, metric = self._plan, self._metric
        if plan.linear is None or len(plan.nodes) > 2 or not isinstance(node := plan.nodes[0], ProxNode):
            return None
        if plan.linear.system.grid is not None or plan.recipe.careful:  # its long steps would overshoot
            return None
        profile = Profile(node, plan.size)
        if metric.classes is None and profile.known.all():
            return profile, None
        known = metric.sample(profile.known) & (metric.members == 1)
        return (profile, known) if (known & metric.sample(node.covered(plan.size))).any() else None

    @cached_property
    def _neutral(self) -> Array:
        return self._metric.initial / self._metric.spread(self._metric.bias)

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        """How far down and up each class may go, from the neutral metric."""
        bias, (shortest, longest) = self._metric.bias, self._plan.recipe.step_range
        return np.where(bias > 1, bias, shortest), np.where(bias < 1, bias, longest)

    def _balanced(self, x: Array, forces: Array, mark: tuple[Array, Array], steps: Array) -> Array:
        """Each class's new step, over its neutral one."""
        metric, neutral, strength = self._metric, self._neutral, _squares(forces)
        moves, pulls = np.square(x - mark[0]), _squares(forces - mark[1])
        moves /= steps
        movement = float(moves.sum() + pulls.dot(steps)) / len(x)
        stretch = metric.sample(steps) / metric.sample(neutral)
        profile, known = self._profile if self._profile and self._is_profiled else (None, None)
        if profile is not None:
            factors = metric.sample(_by_firmness(profile, x, forces[0], steps, movement))
        if profile is None or known is not None:
            noise = _ROUNDING * metric.means(x * x / steps + strength * steps) + (
                _BYSTANDER * movement + 1e-300
            )
            secants = np.sqrt((metric.means(moves) + noise) / (metric.means(pulls * steps) + noise))
            # A coordinate that was pushed the wrong way holds up all the others, so it may come back faster.
            back = 1 / np.sqrt(stretch)
            secants = np.minimum(secants, np.maximum(back, _LARGEST_MOVE))
            secants = np.maximum(secants, np.minimum(back, 1 / _LARGEST_MOVE))
            factors = secants if known is None else np.where(known, factors, secants)

        # The data can mislead on the size of x against that of the forces; the range stretches to cover both.
        size, force = float(x.dot(x / neutral)), float(strength.dot(neutral))
        misfit = math.sqrt(size / force) if 0 < size < math.inf and 0 < force < math.inf else 1.0
        misfit = min(max(misfit, 1 / _LARGEST_MISFIT), _LARGEST_MISFIT)
        lowest, highest = self._limits
        if not 1 / _FAIR <= misfit <= _FAIR:
            down, up = min(misfit * _FAIR, 1), max(misfit / _FAIR, 1)
            if profile is not None:
                down = up = (
                    down * up
                )  # firmness drives steps to both ends, so a wider range would cost digits
            lowest, highest = lowest * down, highest * up
        # Extreme steps magnify rounding, so they draw in as the residuals come down to its level.
        residual = self._ledger.residual(self._ledger.k - 1)
        if residual < _NOISY and not self._plan.recipe.careful:
            reach = max(residual * _DIGITS, _FAIR)
            lowest, highest = np.maximum(lowest, misfit / reach), np.minimum(highest, misfit * reach)
        return np.minimum(np.maximum(stretch * factors, lowest), highest)


def _by_firmness(profile: Profile, x: Array, force: Array, steps: Array, movement: float) -> Array:
    """As in an interior-point method: each step becomes x/u, once they are smoothed to a common product."""
    firmness, curvature = profile.at(x, force, steps)
    firmness /= np.sqrt(steps * (4 * _UNREST * movement + 1e-300))
    firmness = np.minimum(np.maximum(firmness, -_FIRMEST / 2), _FIRMEST / 2)
    factors = np.square(np.sqrt(firmness * firmness + 1) + firmness)
    if curvature is None:
        return factors
    return np.maximum(factors / (1 + factors * curvature * steps), 1 / _FIRMEST**2)


def _squares(rows: Array) -> Array:
    return rows[0] * rows[0] if len(rows) == 1 else np.einsum("ij,ij->j", rows, rows)


def _period(plan: Plan) -> float:
    """Iterations between changes, at first."""
    if plan.gradients or not (plan.recipe.presolve and plan.recipe.rescale):
        return math.inf
    if plan.linear is None or plan.linear.system.grid is not None:
        return _SHORTEST_PERIOD
    layout = plan.linear.system.layout
    return math.inf if layout is None else max(_SHORTEST_PERIOD, _FACTORING * layout.factor_cost / plan.cost)
