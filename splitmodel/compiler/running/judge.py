"""Judges a point on the model itself, whatever the plan did to it.

Each term gives a pair λ ∈ ∂f(y). With r = Lx + b − y and d = c + ΣLᵀλ, convexity gives, for any x*,

    F(x) − F(x*) ≤ Σ (f(Lx + b) − f(y) − λ·r) + d·(x − x*).

So three things must be small: each r (primal), d (dual), and that bound (the gap).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Verdict:
    primal: float
    dual: float
    gap: float
    infeasibility: float  # the part of `primal` that comes from constraints and domains
    objective: float

    @property
    def error(self) -> float:
        worst = self.primal + self.dual + self.gap
        return max(self.primal, self.dual, self.gap) if worst < math.inf else math.inf

    def __str__(self) -> str:
        return f"primal residual {self.primal:.1e}, dual residual {self.dual:.1e} and gap {self.gap:.1e}"


class Judge:
    def __init__(self, model: Model, natural: Array) -> None:
        self._model = model
        self._unit = np.sqrt(natural)
        self.row_lengths = [np.sqrt(term.map.row_squares(natural)) for term in model.terms]
        self._least_size = 0.0
        costs = [term for term in model.terms if not term.function.is_set]
        floor = sum(term.function.minimum * term.weight.sum() for term in costs)
        self.floor = -math.inf if model.linear.any() else float(floor)

    def note_scale(self, x: Array) -> None:
        """A size that x once had, to measure against if the answer is zero."""
        if math.isfinite(size := self.size(x)):
            self._least_size = max(self._least_size, 1e-4 * size)

    def size(self, x: Array) -> float:
        return _length(x / self._unit) / math.sqrt(max(len(x), 1))

    def force(self, d: Array) -> float:
        return _length(d * self._unit)

    def __call__(self, x: Array, evidence: Evidence) -> Verdict:
        model = self._model
        typical = max(self.size(x), self._least_size)
        imbalance = model.linear.copy()
        objective = float(model.linear @ x)
        parts, sway = abs(objective), float(np.abs(model.linear) @ np.maximum(np.abs(x), _SMALL_ROW * typical * self._unit))
        forces, wobble, cancelled, blur = self.force(model.linear) ** 2, 0.0, 0.0, 0.0
        primal = infeasibility = gap = flat = 0.0
        for j, term in enumerate(model.terms):
            if not term.count:
                continue
            multiplier, lengths = evidence.multipliers[j], self.row_lengths[j]
            argument, point = term.argument(x), evidence.points[j]
            if isinstance(box := term.function, Box):
                point = np.where(multiplier > 0, box.upper, np.where(multiplier < 0, box.lower, box.prox(argument, 1.0)))
            miss = argument - point
            imbalance += term.map.adjoint(multiplier.reshape(-1))
            reach = self.reach(j, x, argument, typical)
            sway += float(np.vdot(np.abs(multiplier), reach))
            if term.function.is_set:
                primal = max(primal, _worst(miss, reach))
                outside = argument - box.prox(argument, 1.0) if isinstance(box, Box) else miss
                infeasibility = max(infeasibility, _worst(outside, reach))
                gap += float(np.abs((multiplier * miss).sum(axis=0)).sum())
                continue

            values = term.weight * term.function.value(argument)
            objective += float(values.sum())
            parts += float(np.abs(values).sum())
            gap += abs(float((values - term.weight * term.function.value(point)).sum() - np.vdot(multiplier, miss)))
            primal = max(primal, _ratio(_length(miss * term.weight), _length(reach * term.weight)))
            if not term.function.full_domain:
                infeasibility = max(infeasibility, _worst(argument - term.function.project_domain(argument), reach))
            pulls = term.function.gradient_parts(point)
            forces += _length((multiplier if pulls is None else term.weight * pulls).reshape(-1) * lengths) ** 2
            if is_curved(term):
                sensitivity = 8 * _ROUNDING * row_curvatures(term) * lengths
                wobble += _length(sensitivity * (np.abs(term.offset) + np.abs(argument).reshape(-1)))
                cancelled += _length(sensitivity * reach.reshape(-1))
            if j in evidence.blur:
                blur += _length(evidence.blur[j].reshape(-1) * lengths)
            if self.floor > -math.inf:
                flat += _rise(term, argument, values, _NEGLIGIBLE * reach)

        if not math.isfinite(objective + gap):
            return Verdict(primal, math.inf, math.inf, infeasibility, objective)
        if objective - self.floor <= flat:
            # Each term is at its own least value, so λ = 0 proves any feasible point optimal.
            return Verdict(infeasibility, 0.0, 0.0, infeasibility, objective)
        # Rounding in a huge x must not excuse a real slope, or running away would pass for an optimum.
        excused = wobble + min(cancelled, 1e-4 * math.sqrt(forces))
        dual = _ratio(max(self.force(imbalance) + blur - excused, 0.0), math.sqrt(forces))
        travel = max(abs(float(imbalance @ x)), _length(imbalance * x))
        gap += max(travel - wobble * _length(x / self._unit), 0.0)
        scale = max(min(abs(objective), abs(objective + model.constant)), _CANCELLED * parts)
        noise = (_NEGLIGIBLE if abs(objective) <= _NEGLIGIBLE * sway else _ROUNDING) * sway
        return Verdict(primal, dual, _ratio(max(gap - noise, 0.0), scale), infeasibility, objective)

    def reach(self, j: int, x: Array, argument: Array, typical: float) -> Array:
        """The size of the numbers that make up each row."""
        term = self._model.terms[j]
        offset = term.offset.reshape(argument.shape)
        lengths = self.row_lengths[j].reshape(argument.shape)
        reach = np.abs(argument - offset) + np.abs(offset)
        if not term.function.is_set:
            return reach + typical * lengths
        reach += np.sqrt(term.map.row_squares(x * x)).reshape(argument.shape) + _SMALL_ROW * typical * lengths
        tied = reach[:-1] if term.function.two_steps and term.function.width > 2 else reach
        if not term.function.two_steps or term.function.width > 2:
            tied[:] = np.sqrt((tied * tied).mean(axis=0))
        return reach


def _rise(term: Term, argument: Array, values: Array, change: Array) -> float:
    """How much a change of that size in the argument can change the term."""
    rises = (np.abs(term.weight * term.function.value(argument + way) - values) for way in (change, -change))
    return max(float(rise[np.isfinite(rise)].sum()) for rise in rises)


def _length(v: Array) -> float:
    return math.sqrt(np.vdot(v, v))


def _ratio(part: float, whole: float) -> float:
    if part == 0:
        return 0.0
    return part / whole if whole > 0 and part < math.inf else math.inf


def _worst(miss: Array, reach: Array) -> float:
    worst = float((np.abs(miss) / np.maximum(reach, 1e-300)).max())
    return worst if worst < math.inf else math.inf
