"""All of a plan but its prox node, with the gradients and second derivatives that Newton steps need."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel._memory import has_room
from splitmodel.compiler.model import Term
from splitmodel.compiler.nodes.linear import LinearNode
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.hessians import TermHessian, term_hessian

_FULL_RANK = 0.97  # free coordinates for each row of the data, beyond which the steps lead nowhere
_COPIES = 6  # of the free columns of the data: two are made, with room to spare
_ROUNDING = 1e-15


class _TermAt:
    def __init__(self, term: Term, x: Array) -> None:
        self.term, self.argument = term, term.argument(x)
        self.slope = term.function.gradient(self.argument)

    @cached_property
    def value(self) -> Array:
        return self.term.function.value(self.argument)

    def excess(self, end: _TermAt) -> float:
        if self.term.function.degree == 2:
            return 0.0
        suggested = ((self.slope + end.slope) * (end.argument - self.argument)).sum(axis=0) / 2
        return float(
            self.term.weight.dot(end.value - self.value - suggested - _ROUNDING * np.abs(self.value))
        )


class Point(NamedTuple):
    x: Array
    terms: list[_TermAt]  # those used by their gradients
    gradient: Array

    def excess(self, end: Point) -> float:
        """By how much the terms rise more on the way than the mean of their slopes at both ends suggests."""
        return sum(map(_TermAt.excess, self.terms, end.terms))


def smooth_side(plan: Plan) -> SmoothSide | None:
    """None if there is none, or some of its second derivatives are unknown."""
    hessians = {}
    for gradient in plan.gradients:
        for source, term in zip(gradient.sources, gradient.terms, strict=True):
            if (hessian := term_hessian(term, source, plan.memo)) is None:
                return None
            hessians[term] = hessian
    return SmoothSide(hessians, plan.linear) if hessians or plan.linear else None


class SmoothSide:
    def __init__(self, hessians: dict[Term, TermHessian], linear: LinearNode | None) -> None:
        self._hessians, self._linear = hessians, linear
        self._written = None if linear is None else linear.system.hessian
        self.is_quadratic = all(term.function.degree == 2 for term in hessians)
        # Otherwise a new face needs all of them anew, and so may as well have those of its own point.
        self.keeps_entries = all(h.keeps_entries or t.function.degree == 2 for t, h in hessians.items())
        self.rank = math.inf if linear else sum(map(_rank_to_trust, hessians))

    def at(self, x: Array) -> Point:
        terms = [_TermAt(term, x) for term in self._hessians]
        parts = [each.term.map.adjoint((each.term.weight * each.slope).reshape(-1)) for each in terms]
        if self._linear is not None and self._written is not None:
            parts.append(self._written.apply(x) + self._linear.tilt)
        return Point(x, terms, sum(parts[1:], parts[0]))

    def matrix(self, free: Indices, point: Point) -> Array:
        parts = [self._hessians[each.term].on(free, each.term, each.argument) for each in point.terms]
        if self._written is not None:
            parts.append(self._written.part(free))
        return sum(parts[1:], parts[0])

    def sparse_matrix(self, free: Indices, point: Point) -> sp.csr_array:
        """For coordinates that have a `bandwidth`."""
        parts = [self._hessians[each.term].sparse_on(free, each.term, each.argument) for each in point.terms]
        return sp.csr_array(sum(parts[1:], parts[0]))

    def bandwidth(self, free: Indices) -> int | None:
        """Of their matrix, if all the terms have sparse rows."""
        if self._linear is not None:
            return None
        width = 0
        for hessian in self._hessians.values():
            if (envelope := hessian.envelope) is None:
                return None
            width = max(width, (free.searchsorted(envelope[free], "right") - np.arange(len(free))).max() - 1)
        return int(width)

    def matrix_cost(self, free: Indices, is_sparse: bool = False) -> float:
        copies = (_COPIES * 8 * term.count * len(free) for term in self._hessians)
        if not (is_sparse or all(map(has_room, copies))):
            return math.inf
        return sum(hessian.cost(free) for hessian in self._hessians.values())


def _rank_to_trust(term: Term) -> float:
    return term.map.shape[0] * (_FULL_RANK if term.function.width == 1 else 1.0)
