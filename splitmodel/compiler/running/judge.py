"""Judges a point on the model itself, whatever the plan did to it.

Each term gives a pair λ ∈ ∂f(y). With r = Lx + b − y and d = c + ΣLᵀλ, convexity gives, for any x*,

    F(x) − F(x*) ≤ Σ (f(Lx + b) − f(y) − λ·r) + d·(x − x*).

So three things must be small: each r (primal), d (dual), and that bound (the gap).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.passes.magnitudes import is_curved, row_curvatures
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.collinearity import MOST_MAGNIFIED, collinear_force
from splitmodel.compiler.running.floor import NEGLIGIBLE, ROUNDING, Floor, Height
from splitmodel.compiler.running.second_look import hidden_imbalance
from splitmodel.compiler.running.yardstick import SMALL_ROW, Yardstick, norm, share, worst_share
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Epigraph

_CANCELLED = 1e-5  # an objective whose parts cancel is measured against this share of the parts
_FAINT = 1e-9  # a share of the forces so small that, times a large x, it says nothing of the gap
_HELD = 1e-9  # the share that counts of a price which only presses on a bound
_TAKEN_UP = 1e-8  # so little that the duals stay accurate
_CONSTANT = 1e-2  # the length that a constant row counts with, over the shortest of its group
_UNOPPOSED = 0.1
_GROSS = 10.0  # times tol
_MOST_EXCUSED = 1e-4
_COLLINEAR = 1e4  # orthonormal columns magnify the dual residual by more than this
_SETTLED = 1e-6  # residuals
_STEEP, _FINEST = 10.0, 1e-12  # the lenience on a steep constraint's value, and the distance that excuses it
_LENIENCE = 100.0  # on the dual residual along collinear columns, whose square is the loss in the objective


@dataclass(frozen=True)
class Verdict:
    primal: float
    dual: float
    gap: float
    infeasibility: float  # the part of `primal` that comes from constraints and domains
    objective: float
    own_gap: float = 0.0  # the part of `gap` that comes from r
    sway: float = math.inf  # the multipliers times the rows that they act on, which grows if either runs away
    is_collinear: bool = False  # whether what is left of d lies along nearly collinear columns
    is_at_floor: bool = False  # whether every term has its own least value

    @property
    def error(self) -> float:
        worst = self.primal + self.dual + self.gap
        return max(self.primal, self.dual, self.gap) if worst < math.inf else math.inf

    def __str__(self) -> str:
        return f"primal residual {self.primal:.1e}, dual residual {self.dual:.1e} and gap {self.gap:.1e}"


@dataclass
class _Tally:
    """Sums over the terms. Forces are measured in the natural metric."""

    imbalance: Array  # d
    pressure: Array  # the part of d that comes from bounds
    objective: float
    parts: float  # the objective's terms, without their signs
    sway: float  # the objective's change, to first order, if all the data doubled
    forces: float = 0.0  # squared, of the objective's terms before they cancel
    primal: float = 0.0
    infeasibility: float = 0.0
    gap: float = 0.0
    wobble: float = 0.0  # in d, from rounding the data
    cancelled: float = 0.0  # in d, from rounding Lx
    blur: float = 0.0  # in d, from multipliers that are small differences
    terms: list[Height] = field(default_factory=list)
    mixing: dict[int, Array] = field(default_factory=dict)  # the reach of each term that mixes unknowns


class Judge:
    def __init__(self, plan: Plan, true_value: Callable[[Array], float] | None) -> None:
        """`true_value` evaluates the objective as the user wrote it, for a model that has helpers."""
        self._plan, self._true_value = plan, true_value
        model = self._model = plan.model
        self.yardstick = Yardstick(model, plan.natural, plan.memo)
        self.floor = Floor(plan, self.yardstick)

    def __call__(self, x: Array, evidence: Evidence, tol: float, budget: float, is_doubted: bool) -> Verdict:
        """A point near `tol`, or one that `is_doubted`, is also tested for collinearity, within `budget`."""
        tally, yardstick = self._tally(x, evidence), self.yardstick
        objective, d = tally.objective, tally.imbalance
        if not math.isfinite(objective + tally.gap):
            return Verdict(tally.primal, math.inf, math.inf, tally.infeasibility, objective)
        if self._is_at_floor(x, tally):
            return Verdict(tally.infeasibility, 0.0, 0.0, tally.infeasibility, objective, is_at_floor=True)

        # Rounding in a huge x must not excuse a real slope, or running away would pass for an optimum.
        force, forces = yardstick.force(d), math.sqrt(tally.forces)
        excused = tally.wobble + min(tally.cancelled, _MOST_EXCUSED * forces)
        dual = share(max(force + tally.blur - excused, 0.0), forces)
        # x* is unknown, so x stands in for the way there: as a whole, and entry by entry.
        gap = self._gap(tally, abs(float(d @ x)), x)
        cautious = max(gap, self._gap(tally, norm(d * x), x))
        own_gap = self._gap(tally, 0.0, x)
        verdict = Verdict(tally.primal, dual, cautious, tally.infeasibility, objective, own_gap, tally.sway)

        is_final = max(tally.primal, dual, gap) < tol
        if is_final and (missed := self._gap(tally, 0.0, x, self._overlooked(x, tally, evidence))) >= tol:
            return replace(verdict, gap=missed)
        if is_final and (drowned := self._drowned(x, tally, force, tol)):
            return replace(verdict, gap=drowned)
        if is_final and (
            hidden := hidden_imbalance(self._plan, x, d, evidence, tally.mixing, tally.parts, tol)
        ):
            return replace(verdict, dual=hidden)
        if is_final and tally.primal > _FINEST and (above := self._above_heights(x)) >= _STEEP * tol:
            return replace(verdict, primal=above / _STEEP)
        if force <= tally.wobble or not (is_final or is_doubted):
            return verdict
        if verdict.error < tol and force * MOST_MAGNIFIED < tol * _LENIENCE * forces:
            return verdict
        if (along := collinear_force(x, d, evidence, yardstick, budget, is_final)) is None:
            return verdict
        if not is_final:
            return replace(verdict, is_collinear=along > _COLLINEAR * force or yardstick.cancels(x))
        if (magnified := share(along, _LENIENCE * forces)) >= tol:
            if max(tally.primal, dual, gap) >= _SETTLED:  # more columns may yet come to rest
                along = collinear_force(x, d, evidence, yardstick, budget, False) or 0.0
            return replace(verdict, dual=magnified, is_collinear=along > _COLLINEAR * force)
        # Entries of x that cancel each other overstate the way to x*; orthonormal columns do not.
        return replace(verdict, gap=gap) if _LENIENCE * magnified < tol else verdict

    def _is_at_floor(self, x: Array, tally: _Tally) -> bool:
        """Helpers may rest there while their atoms are huge, if x has run off along collinear columns."""
        objective = tally.objective - ROUNDING * tally.parts
        if not self.floor.is_reached(x, objective, tally.gap, tally.sway, tally.terms):
            return False
        return self._true_value is None or not self.yardstick.has_run_off(x)

    def _overlooked(self, x: Array, tally: _Tally, evidence: Evidence) -> float:
        """What norms hide: helpers that understate their atoms, and light prices that nothing opposes."""
        excess = (
            0.0 if self._true_value is None else self._true_value(x) - self._model.constant - tally.objective
        )
        excess -= ROUNDING * abs(self._model.constant)
        excess = excess if 0 < excess < math.inf else 0.0  # inf: an inner atom is a hair outside a domain
        linear, d = self._model.linear, tally.imbalance
        is_felt = np.abs(linear) * self.yardstick.unit > _FAINT * math.sqrt(tally.forces)
        if (unopposed := is_felt & (d * linear > _UNOPPOSED * linear**2)).any():
            pairs = zip(self._model.terms, evidence.multipliers, strict=True)
            others = np.sqrt(sum(term.map.column_squares(part.ravel() ** 2) for term, part in pairs))
            unopposed &= np.abs(d) > _UNOPPOSED * others
            excess += float(np.abs(d * (x - self.floor.cheapest))[unopposed].sum())
        return excess

    def _drowned(self, x: Array, tally: _Tally, force: float, tol: float) -> float:
        """The gap on light terms that the forces or the rounding of a heavy one hide, if it is gross."""
        scale = max(self._size(tally), ROUNDING * tally.parts / tol)
        travel = math.inf if self.yardstick.is_zero(x) else force * self.yardstick.length(x)
        if travel <= _GROSS * tol * scale:
            return 0.0
        gap = share(min(travel, self.floor.drowned(x, tally.imbalance, tally.terms)), scale)
        return gap if gap > _GROSS * tol else 0.0

    def _above_heights(self, x: Array) -> float:
        """The worst f(y) − t, over the size of t. Near the edge of a domain, a short distance hides much."""
        worst, yardstick = 0.0, self.yardstick
        for j, term in enumerate(self._model.terms):
            if isinstance(term.function, Epigraph) and not term.function.function.full_domain and term.count:
                argument = term.argument(x)
                excess = term.function.function.value(argument[:-1]) - argument[-1]
                reach = yardstick.reach(j, x, argument, yardstick.typical(x))[-1]
                worst = max(
                    worst, worst_share(np.where((excess > 0) & (excess < np.inf), excess, 0.0), reach)
                )
        return worst

    def _gap(self, tally: _Tally, travel: float, x: Array, excess: float = 0.0) -> float:
        travel = max(travel - _FAINT * tally.sway - tally.wobble * self.yardstick.length(x), 0.0)
        noise = (NEGLIGIBLE if self._is_zero(tally) else ROUNDING) * tally.sway
        scale = max(self._size(tally), _CANCELLED * tally.parts)
        return share(max(tally.gap + travel + excess - noise, 0.0), scale)

    def _is_zero(self, tally: _Tally) -> bool:
        """Terms that cannot be negative sum to zero only at their floor, which has a stricter test.
        A term that is plainly above its least value does not count as zero just because it is light."""
        if not (self.floor.value < 0 and abs(tally.objective) <= NEGLIGIBLE * tally.sway):
            return False
        return not 0 < sum(height.plain_excess().sum() for height in tally.terms) < _FAINT * tally.sway

    def _size(self, tally: _Tally) -> float:
        return min(abs(tally.objective), abs(tally.objective + self._model.constant))

    def _tally(self, x: Array, evidence: Evidence) -> _Tally:
        linear, yardstick = self._model.linear, self.yardstick
        typical, cost = yardstick.typical(x), float(linear @ x)
        sway = float(np.abs(linear) @ np.maximum(np.abs(x), SMALL_ROW * typical * yardstick.unit))
        tally = _Tally(linear.copy(), np.zeros(len(x)), objective=cost, parts=abs(cost), sway=sway)
        for j, term in enumerate(self._model.terms):
            if not term.count:
                continue
            argument, multiplier = term.argument(x), evidence.multipliers[j]
            reach = yardstick.reach(j, x, argument, typical)
            pull = evidence.pulls.get(j)
            tally.imbalance += term.map.adjoint(multiplier.ravel()) if pull is None else pull
            tally.sway += float(np.vdot(np.abs(multiplier), reach))
            if term.map.selection() is None:
                tally.mixing[j] = reach
            weigh = self._weigh_set if term.function.is_set else self._weigh_cost
            weigh(j, argument, reach, evidence, tally)
        # A bound's multiplier can take up what is left on its coordinate, as long as it keeps its sign.
        tally.imbalance[np.abs(tally.imbalance) < _TAKEN_UP * np.abs(tally.pressure)] = 0.0
        # A price that only presses on its bound, however high, is no measure for the other forces.
        tally.forces += yardstick.force(np.where(x == self.floor.cheapest, _HELD * linear, linear)) ** 2
        return tally

    def _weigh_set(self, j: int, argument: Array, reach: Array, evidence: Evidence, tally: _Tally) -> None:
        term, multiplier = self._model.terms[j], evidence.multipliers[j]
        miss = outside = argument - evidence.points[j]
        if isinstance(box := term.function, Box):
            nearest = box.prox(argument, 1.0)
            face = np.where(multiplier > 0, box.upper, np.where(multiplier < 0, box.lower, nearest))
            miss, outside = argument - face, argument - nearest
            if (selection := term.map.selection()) is not None:
                np.add.at(tally.pressure, selection[0], selection[1] * multiplier[0])
        tally.primal = max(tally.primal, worst_share(miss, reach))
        tally.infeasibility = max(tally.infeasibility, worst_share(outside, reach))
        costs = (multiplier * miss).sum(axis=0)
        if j in evidence.mixed:  # the same sum, in parts that do not cancel
            mixture, own = evidence.mixed[j]
            costs[mixture.groups] = 0.0
            costs[mixture.places] = own * (mixture.matrix @ miss[0, mixture.groups])
        tally.gap += float(np.abs(costs).sum())

    def _weigh_cost(self, j: int, argument: Array, reach: Array, evidence: Evidence, tally: _Tally) -> None:
        term, lengths = self._model.terms[j], self.yardstick.row_lengths[j]
        function, weight = term.function, term.weight
        point, multiplier = evidence.points[j], evidence.multipliers[j]
        miss = argument - point
        values = weight * function.value(argument)
        tally.objective += float(values.sum())
        tally.parts += float(np.abs(values).sum())
        if miss.any():
            rise = float((values - weight * function.value(point)).sum())
            tally.gap += abs(rise - float(np.vdot(multiplier, miss)))
            moving = weight * (lengths > 0).reshape(miss.shape)  # a constant row counts in the gap alone
            tally.primal = max(tally.primal, share(norm(miss * moving), norm(reach * weight)))
        if not function.full_domain:
            outside = worst_share(argument - function.project_domain(argument), reach)
            tally.infeasibility = max(tally.infeasibility, outside)
        pulls = function.gradient_parts(point)
        arms = lengths if function.width == 1 else _with_constant_rows(lengths.reshape(miss.shape))
        forces = (multiplier if pulls is None else weight * pulls).ravel() * arms
        tally.forces += norm(forces) ** 2
        if is_curved(term):
            sensitivity = 8 * ROUNDING * row_curvatures(term) * lengths
            tally.wobble += norm(sensitivity * term.offset)
            tally.cancelled += norm(sensitivity * reach.ravel())
        if j in evidence.blur:
            tally.blur += norm(evidence.blur[j].ravel() * lengths)
        tally.terms.append(Height(term, argument, values, reach, self.floor.least[j], forces))


def _with_constant_rows(lengths: Array) -> Array:
    """Lengths for those too, since the multipliers of all the other rows of a group may vanish."""
    if lengths.all():
        return lengths.ravel()
    shortest = lengths.min(axis=0, where=lengths > 0, initial=math.inf)
    return np.maximum(lengths, np.where(shortest < math.inf, _CONSTANT * shortest, 0.0)).ravel()
