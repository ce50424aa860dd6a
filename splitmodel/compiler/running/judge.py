"""Judges a point on the model itself, whatever the plan did to it.

Each term gives a pair λ ∈ ∂f(y). With r = Lx + b − y and d = c + ΣLᵀλ, convexity gives, for any x*,

    F(x) − F(x*) ≤ Σ (f(Lx + b) − f(y) − λ·r) + d·(x − x*).

So three things must be small: each r (primal), d (dual), and that bound (the gap).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.passes.units import is_curved, row_curvatures
from splitmodel.functions.box import Box

_ROUNDING = 2e-15
_NEGLIGIBLE = 1e-11  # a relative change of the data within which an optimum counts as zero
_SMALL_ROW = 1e-3  # a row whose own terms are all near zero is measured against this share of a typical x
_CANCELLED = 1e-3  # and an objective whose parts cancel, against this share of the parts
_CANCELLING = 1e3  # the most by which the parts of Lx are taken to exceed a term's offset
_FAINT = 1e-9  # a share of the forces so small that, times a large x, it says nothing of the gap
_MOST_EXCUSED = 1e-4


@dataclass(frozen=True)
class Verdict:
    primal: float
    dual: float
    gap: float
    infeasibility: float  # the part of `primal` that comes from constraints and domains
    objective: float
    own_gap: float = 0.0  # the part of `gap` that comes from r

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
    objective: float
    parts: float  # the objective's terms, without their signs
    sway: float  # the objective's change, to first order, if all the data doubled
    forces: float  # squared, of the objective's terms before they cancel
    primal: float = 0.0
    infeasibility: float = 0.0
    gap: float = 0.0
    wobble: float = 0.0  # in d, from rounding the data
    cancelled: float = 0.0  # in d, from rounding Lx
    blur: float = 0.0  # in d, from multipliers that are small differences
    terms: list[tuple[Term, Array, Array, Array]] = field(default_factory=list)


class Judge:
    def __init__(self, model: Model, natural: Array) -> None:
        self._model = model
        self._unit = np.sqrt(natural)
        self.row_lengths = [np.sqrt(term.map.row_squares(natural)) for term in model.terms]
        self._least_size = 0.0
        costs = [term for term in model.terms if not term.function.is_set]
        floor = sum(term.function.minimum * term.weight.sum() for term in costs)
        self.floor = -math.inf if model.linear.any() else float(floor)

    def note_scale(self, points: Array) -> None:
        """Sizes that x once had, to measure against if the answer is zero."""
        if math.isfinite(size := max(map(self.size, points))):
            self._least_size = max(self._least_size, 1e-4 * size)

    def size(self, x: Array) -> float:
        return _length(x / self._unit) / math.sqrt(max(len(x), 1))

    def force(self, d: Array) -> float:
        return _length(d * self._unit)

    def __call__(self, x: Array, evidence: Evidence) -> Verdict:
        model = self._model
        typical = max(self.size(x), self._least_size)
        cost, pull = float(model.linear @ x), self.force(model.linear)
        sway = float(np.abs(model.linear) @ np.maximum(np.abs(x), _SMALL_ROW * typical * self._unit))
        tally = _Tally(model.linear.copy(), objective=cost, parts=abs(cost), sway=sway, forces=pull**2)
        for j, term in enumerate(model.terms):
            if not term.count:
                continue
            argument, multiplier = term.argument(x), evidence.multipliers[j]
            reach = self.reach(j, x, argument, typical)
            tally.imbalance += (
                evidence.pulls[j] if j in evidence.pulls else term.map.adjoint(multiplier.ravel())
            )
            tally.sway += float(np.vdot(np.abs(multiplier), reach))
            (self._weigh_set if term.function.is_set else self._weigh_cost)(
                j, argument, reach, evidence, tally
            )
        return self._verdict(x, tally)

    def reach(self, j: int, x: Array, argument: Array, typical: float) -> Array:
        """The size of the numbers that make up each row."""
        term = self._model.terms[j]
        offset = term.offset.reshape(argument.shape)
        lengths = self.row_lengths[j].reshape(argument.shape)
        reach = np.abs(argument - offset) + np.abs(offset)
        if not term.function.is_set:
            # An x that has run far off must not make the data look small.
            typical = min(typical, _CANCELLING * _ratio(_length(offset), _length(lengths)) or math.inf)
            return reach + typical * lengths
        reach += np.sqrt(term.map.row_squares(x * x)).reshape(argument.shape) + _SMALL_ROW * typical * lengths
        if term.function.width > 1:
            tied = reach[:-1] if term.function.two_steps else reach
            tied[:] = np.sqrt((tied * tied).mean(axis=0))
            reach = np.where(reach > 0, reach, reach.max(axis=0))
        return reach

    def _weigh_set(self, j: int, argument: Array, reach: Array, evidence: Evidence, tally: _Tally) -> None:
        function, multiplier = self._model.terms[j].function, evidence.multipliers[j]
        miss = outside = argument - evidence.points[j]
        if isinstance(function, Box):
            nearest = function.prox(argument, 1.0)
            face = np.where(multiplier > 0, function.upper, np.where(multiplier < 0, function.lower, nearest))
            miss, outside = argument - face, argument - nearest
        tally.primal = max(tally.primal, worst_share(miss, reach))
        tally.infeasibility = max(tally.infeasibility, worst_share(outside, reach))
        tally.gap += float(np.abs((multiplier * miss).sum(axis=0)).sum())

    def _weigh_cost(self, j: int, argument: Array, reach: Array, evidence: Evidence, tally: _Tally) -> None:
        term, lengths = self._model.terms[j], self.row_lengths[j]
        function, weight, point, multiplier = (
            term.function,
            term.weight,
            evidence.points[j],
            evidence.multipliers[j],
        )
        miss = argument - point
        values = weight * function.value(argument)
        tally.objective += float(values.sum())
        tally.parts += float(np.abs(values).sum())
        if miss.any():
            tally.gap += abs(
                float((values - weight * function.value(point)).sum() - np.vdot(multiplier, miss))
            )
            moving = weight * (lengths > 0).reshape(miss.shape)  # a constant row counts in the gap alone
            tally.primal = max(tally.primal, _ratio(_length(miss * moving), _length(reach * weight)))
        if not function.full_domain:
            outside = worst_share(argument - function.project_domain(argument), reach)
            tally.infeasibility = max(tally.infeasibility, outside)
        pulls = function.gradient_parts(point)
        tally.forces += _length((multiplier if pulls is None else weight * pulls).ravel() * lengths) ** 2
        if is_curved(term):
            sensitivity = 8 * _ROUNDING * row_curvatures(term) * lengths
            tally.wobble += _length(sensitivity * (np.abs(term.offset) + np.abs(argument).ravel()))
            tally.cancelled += _length(sensitivity * reach.ravel())
        if j in evidence.blur:
            tally.blur += _length(evidence.blur[j].ravel() * lengths)
        if self.floor > -math.inf:
            tally.terms.append((term, argument, values, reach))

    def _verdict(self, x: Array, tally: _Tally) -> Verdict:
        model, objective = self._model, tally.objective
        if not math.isfinite(objective + tally.gap):
            return Verdict(tally.primal, math.inf, math.inf, tally.infeasibility, objective)
        if objective - self.floor <= sum(_rise(*entry) for entry in tally.terms):
            # Each term is at its own least value, so λ = 0 proves any feasible point optimal.
            return Verdict(tally.infeasibility, 0.0, 0.0, tally.infeasibility, objective)

        # Rounding in a huge x must not excuse a real slope, or running away would pass for an optimum.
        forces = math.sqrt(tally.forces)
        excused = tally.wobble + min(tally.cancelled, _MOST_EXCUSED * forces)
        dual = _ratio(max(self.force(tally.imbalance) + tally.blur - excused, 0.0), forces)

        # x* is unknown, so x stands in for the way there.
        travel = max(abs(float(tally.imbalance @ x)), _length(tally.imbalance * x))
        faint = tally.wobble + _FAINT * min(forces, self.force(model.linear) or math.inf)
        gap = tally.gap + max(travel - faint * _length(x / self._unit), 0.0)
        noise = (_NEGLIGIBLE if abs(objective) <= _NEGLIGIBLE * tally.sway else _ROUNDING) * tally.sway
        scale = max(min(abs(objective), abs(objective + model.constant)), _CANCELLED * tally.parts)
        gap, own_gap = (_ratio(max(part - noise, 0.0), scale) for part in (gap, tally.gap))
        return Verdict(tally.primal, dual, gap, tally.infeasibility, objective, own_gap)


def _rise(term: Term, argument: Array, values: Array, reach: Array) -> float:
    """How much a negligible change of its argument can change the term."""
    change = _NEGLIGIBLE * reach
    rises = (np.abs(term.weight * term.function.value(argument + way) - values) for way in (change, -change))
    return max(float(rise[np.isfinite(rise)].sum()) for rise in rises)


def _length(v: Array) -> float:
    return math.sqrt(np.vdot(v, v))


def _ratio(part: float, whole: float) -> float:
    if part == 0:
        return 0.0
    return part / whole if whole > 0 and part < math.inf else math.inf


def worst_share(miss: Array, reach: Array) -> float:
    worst = float((np.abs(miss) / np.maximum(reach, 1e-300)).max())
    return worst if worst < math.inf else math.inf
