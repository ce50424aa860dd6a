"""Proofs that a model is infeasible or unbounded.

Each comes from a side problem that always has a solution, is solved by the same scheme, and is then
checked on the model: the point nearest to all constraints, and the steepest ray along which the
objective falls forever.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.local import NumpyBackend
from splitmodel.compiler.build import build_plan
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.passes.fuse import gather_ridge
from splitmodel.compiler.passes.sort import sort_terms
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.running.floor import Floor
from splitmodel.compiler.running.judge import Judge
from splitmodel.compiler.running.nearness import distance_weights, nearness, shiftings, touching
from splitmodel.compiler.running.search import Search
from splitmodel.compiler.running.second_look import has_way_out
from splitmodel.compiler.running.yardstick import worst_share
from splitmodel.functions.box import Box
from splitmodel.functions.piecewise import Square
from splitmodel.linear.maps import are_unread
from splitmodel.linear.stack import selecting
from splitmodel.solver.driver import Halt
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.options import Options

_EXACTNESS = 1e-11  # how nearly a certificate's equations must hold, relative to their terms
_MARGIN = 1e3  # and by what factor its inequality must beat their error
_EXACTNESS_AT_ROUNDING, _MARGIN_AT_ROUNDING = 1e-8, 10.0
_FEASIBLE = 1e-8
_INVOLVED = 1e-4
_ROUNDING = 1e-14
_NO_RAY, _LOOKS_AT_NO_RAY = 1e-10, 3  # a direction this short, so many times in a row, is zero
_STRIDE = 20
_SECOND_TRY = 200  # iterations
_ALWAYS_AFFORDABLE = 3e8
_PER_FACTOR = 10  # iterations


@dataclass(frozen=True, eq=False)
class Ray:
    direction: Array
    in_natural_units: Array


class _SideProblem:
    def __init__(self, model: Model, x: Array, deadline: float, is_rough: bool = False) -> None:
        self._ledger = Ledger(Options(max_iters=10**9))
        self._ledger.deadline = deadline
        planner = partial(build_plan, model, memo=Memo())
        recipe = Recipe(rough=is_rough, allowance=math.inf)
        self._search = Search(planner, recipe, x, None, (), NumpyBackend(), self._ledger)
        self.is_over = False

    def affordable(self, iterations: int, beside: Plan) -> int:
        """At most that many, for the work that they would take on another plan. Fewer than a stride wait."""
        work = max(iterations * _pace(beside), _ALWAYS_AFFORDABLE)
        most = int(work / _pace(self._search.plan))
        return min(iterations, most) if most >= _STRIDE else 0

    def points(self, iterations: int) -> Iterator[Array]:
        """Points of the search until it has made that many iterations in all."""
        while not self.is_over and (k := self._ledger.k) < iterations:
            halt = self._search.advance(0.0, k + max(_STRIDE, k // 8))
            self.is_over = halt is not Halt.PAUSE
            if (x := self._search.point()) is not None:
                yield x

    def contacts(self) -> dict[int, tuple[Array, Array]]:
        """The points and multipliers of its sets, at the last point."""
        sets = [i for i, term in enumerate(self._search.plan.model.terms) if term.function.is_set]
        if not (sets and self._search.run.has_state):
            return {}
        evidence = self._search.evidence()
        return {i: (evidence.points[i], evidence.multipliers[i]) for i in sets}


class Certifier:
    def __init__(self, plan: Plan, judge: Judge, deadline: float) -> None:
        self._plan, self._model, self._natural = plan, plan.model, plan.natural
        self._yardstick, self._deadline = judge.yardstick, deadline
        self._limits = [
            j for j, term in enumerate(plan.model.terms) if term.count and not term.function.full_domain
        ]
        self.is_feasible = not self._limits
        self._floor, self._may_be_unbounded = judge.floor, judge.floor.value == -math.inf
        self._nearest: list[_SideProblem] = []
        self._steepest: _SideProblem | None = None
        self._ray: Ray | None = None
        self._cone: list[Term] = []
        self._vanishings = 0

    def conflict(self, iterations: int) -> list[str] | None:
        """The labels of constraints that provably cannot hold together, if the budget finds them."""
        if self.is_feasible:
            return None
        limits = {self._model.terms[j]: self._yardstick.row_lengths[j] for j in self._limits}
        for turn, shifted in enumerate(shiftings(limits)[: 1 if iterations < _SECOND_TRY else None]):
            if turn == len(self._nearest):
                model = nearness(limits, shifted, self._model.size)
                self._nearest.append(_SideProblem(model, np.zeros(model.size), self._deadline))
            for x in (side := self._nearest[turn]).points(iterations):
                labels = self._separate(x[: self._model.size], side.contacts())
                if labels is not None or self.is_feasible:
                    return labels
        return None

    def ray(self, iterations: int, beside: Plan | None) -> Ray | None:
        """A direction that proves the model unbounded if it is feasible.

        Its search may need factors where the run, on the plan `beside` it, has only gradients.
        """
        if self._ray is not None or not self._may_be_unbounded:
            return self._ray
        if self._steepest is None:
            if not _has_way_down(self._plan, self._floor):
                self._may_be_unbounded = False
                return None
            self._cone = [_recession(term) for term in self._model.terms if term.count]
            size = self._model.size
            leash = Term(
                Square(), selecting(np.arange(size), np.ones(size), size), np.zeros(size), 0.5 / self._natural
            )
            model = Model(size, (*self._cone, leash), self._model.linear)
            self._steepest = _SideProblem(model, np.zeros(size), self._deadline, self._plan.recipe.rough)
        if beside is not None:
            iterations = self._steepest.affordable(iterations, beside)
        for direction in self._steepest.points(iterations):
            if self._descends(direction):
                self._ray = Ray(direction, direction / np.sqrt(self._natural))
            if self._ray is not None or not self._may_be_unbounded:
                break
        return self._ray

    def _separate(self, x: Array, contacts: dict[int, tuple[Array, Array]]) -> list[str] | None:
        """λ = v − P(v) is normal to its set at P(v), for any v.

        If ΣLᵀλ = 0 and Σλ·(Lx + b − P(v)) > 0, no x meets every set. v is Lx + b, or comes from a contact.
        """
        imbalance, forces, separation, worst, shares = np.zeros_like(x), 0.0, 0.0, 0.0, []
        typical, multipliers = self._yardstick.typical(x), []
        for i, j in enumerate(self._limits):
            term = self._model.terms[j]
            argument = term.argument(x)
            miss = gap = argument - term.function.project_domain(argument)
            multiplier = distance_weights(term, self._yardstick.row_lengths[j]) * miss
            if i in contacts:
                point, multiplier = touching(term, self._yardstick.row_lengths[j], *contacts[i])
                gap = argument - point
            multipliers.append(multiplier)
            imbalance += term.map.adjoint(multiplier.reshape(-1))
            forces += float(np.sum((multiplier.reshape(-1) * self._yardstick.row_lengths[j]) ** 2))
            shares.append((multiplier * gap).sum(axis=0))
            separation += float(shares[-1].sum())
            reach = self._yardstick.reach(j, x, argument, typical)
            worst = max(worst, worst_share(miss, reach))
        self.is_feasible = worst <= _FEASIBLE
        error, size = self._yardstick.force(imbalance), self._yardstick.length(x)
        rounding = _ROUNDING * size
        if contacts:  # their forces can be tiny while x is far from feasible, and then any would pass
            rounding = min(rounding, _EXACTNESS_AT_ROUNDING * math.sqrt(forces))
        if self.is_feasible or not (separation > 0 and error <= _EXACTNESS * math.sqrt(forces) + rounding):
            return None
        if not (_MARGIN if error > rounding else _MARGIN_AT_ROUNDING) * error * size <= separation:
            return None
        conflict = [
            (self._model.terms[j], multiplier * (share > _INVOLVED**2 * separation))
            for j, multiplier, share in zip(self._limits, multipliers, shares, strict=True)
        ]
        if has_way_out(self._plan, imbalance, conflict):
            return None
        involved = [(term, np.flatnonzero(multiplier.any(axis=0))) for term, multiplier in conflict]
        return [label for term, groups in involved if len(groups) for label in term.labels(groups)]

    def _descends(self, direction: Array) -> bool:
        """At the side problem's solution d, the slope is −‖d‖²."""
        length = self._yardstick.length(direction)
        slope, worst = float(self._model.linear @ direction), 0.0
        pull = self._yardstick.force(self._model.linear)
        lengths = [
            rows
            for rows, term in zip(self._yardstick.row_lengths, self._model.terms, strict=True)
            if term.count
        ]
        for term, rows in zip(self._cone, lengths, strict=True):
            argument = term.argument(direction)
            inside = term.function.project_domain(argument)
            slope += float(term.weight @ term.function.value(inside))
            allowed = np.sqrt((rows**2).reshape(argument.shape).mean(axis=0))
            worst = max(worst, worst_share(argument - inside, allowed))
            if not term.function.is_set:
                pull += float(np.linalg.norm(rows.reshape(argument.shape) * term.weight))
        self._vanishings = self._vanishings + 1 if length <= _NO_RAY * pull else 0
        if self._vanishings:
            self._may_be_unbounded = self._vanishings < _LOOKS_AT_NO_RAY
            return False
        return worst <= _EXACTNESS * length and slope < -max(_MARGIN * worst, _EXACTNESS * length) * pull


def _has_way_down(plan: Plan, floor: Floor) -> bool:
    """Whether a cost with no floor reads an unknown that a ray could move: one with no ridge and no box."""
    model, bounds = plan.model, plan.bounds
    is_loose = gather_ridge(sort_terms(model).squares, model.size).curvature == 0
    is_loose &= np.isinf(bounds.lower) | np.isinf(bounds.upper)
    maps = (term.map for term, least in zip(model.terms, floor.least, strict=True) if np.isinf(least).any())
    is_priced = (model.linear != 0) & np.isinf(floor.cheapest)
    return bool(is_priced[is_loose].any() or not are_unread(is_loose.nonzero()[0], maps).all())


def _pace(plan: Plan) -> float:
    """The work of an iteration, with its share of the factors."""
    return plan.cost + (0.0 if plan.layout is None else plan.layout.factor_cost / _PER_FACTOR)


def _recession(term: Term) -> Term:
    """How the term grows far out. Where that is unknown, the ray must leave the term alone."""
    function, rows = term.function.recession(), len(term.offset)
    if function is None:
        return replace(
            term,
            function=Box(np.zeros(rows), np.zeros(rows)),
            offset=np.zeros(rows),
            weight=np.ones(rows),
            role=None,
        )
    if isinstance(function, Box):
        function = Box(*(np.broadcast_to(end, term.count) for end in (function.lower, function.upper)))
    weight = np.ones(term.count) if function.is_set else term.weight
    return replace(term, function=function, offset=np.zeros(rows), weight=weight, role=None)
