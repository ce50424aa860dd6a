"""Newton steps for a plan whose only kinks and bounds lie on single coordinates, apart from one slab."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel._memory import has_room
from splitmodel.compiler.model import Term
from splitmodel.compiler.nodes.gradient import gradient_cost
from splitmodel.compiler.nodes.profile import Face, Profile
from splitmodel.compiler.nodes.prox import BoundProx
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.hessians import TermHessian, term_hessian
from splitmodel.linear.active_set import descend, descent_cost
from splitmodel.linear.costs import CALL_COST
from splitmodel.solver.driver import Start

_MOST_FREE = 3000
_FULL_RANK = 0.9  # free coordinates for each row of the data, beyond which the steps lead nowhere
_STEPS, _CALLS = 2, 130  # the steps that a quadratic usually takes, and the small calls in each
_COPIES = 6  # of the free columns of the data: two are made, with room to spare
_NONLINEAR = 2.5  # times that cost, where the second derivatives change
_ROUNDING = 1e-15
_NUDGE = 1e-3  # times the natural step


def face_solver(plan: Plan) -> FaceSolver | None:
    """One for the plan, if it has the right form and all its second derivatives are known."""
    if not plan.recipe.presolve or plan.recipe.careful or plan.lifted or len(plan.prox_nodes) != 1:
        return None
    if (node := plan.prox_nodes[0]).outer or any(piece.function.slopes is None for piece in node.inner):
        return None
    if node.chain is not None:
        return None
    hessians = {}
    for gradient in plan.gradients:
        for source, term in zip(gradient.sources, gradient.terms, strict=True):
            if (hessian := term_hessian(term, source, plan.memo)) is None:
                return None
            hessians[term] = hessian
    return FaceSolver(plan, hessians) if hessians or plan.linear else None


class FaceSolver:
    def __init__(self, plan: Plan, hessians: dict[Term, TermHessian]) -> None:
        """`hessians` has the terms that are used by their gradients."""
        self._plan, self._node, self._hessians = plan, plan.prox_nodes[0], hessians
        self._written = None if plan.linear is None else plan.linear.system.hessian
        self._rank = math.inf if plan.linear else sum(map(_rank_to_trust, hessians))

    @cached_property
    def profile(self) -> Profile:
        return Profile(self._node, self._plan.size)

    def cost(self, free: Indices) -> float:
        """Of the step for those coordinates, and of the ones that usually have to follow it."""
        if len(free) > _MOST_FREE or np.count_nonzero(self.profile.curvature[free] == 0) > self._rank:
            return math.inf
        if any(not has_room(_COPIES * 8 * term.map.shape[0] * len(free)) for term in self._hessians):
            return math.inf
        total = descent_cost(len(free)) + _STEPS * _CALLS * CALL_COST
        for term, hessian in self._hessians.items():
            total += hessian.cost(free) + 2 * _STEPS * gradient_cost(term)
        return total if all(term.function.degree == 2 for term in self._hessians) else _NONLINEAR * total

    def step(self, now: Start, face: Face) -> Start | None:
        """From a sweep's point to a better one on its face, if one is found."""
        assert now.forces is not None
        x, free = now.x, face.free.nonzero()[0]
        arguments = {term: term.argument(x) for term in self._hessians}
        own, bend = now.forces[0, free], self.profile.curvature[free]
        slope = own + self._gradient(x, arguments)[free]
        matrix = self._matrix(free, arguments)
        matrix.flat[:: len(free) + 1] += bend
        slab, y = self._node.slab, x.copy()
        normal = slab.normal[free] if slab is not None and slab.has_on_side(x) else None
        if (end := descend(matrix, slope, x[free], face.lower[free], face.upper[free], normal)) is None:
            return None
        y[free] = end
        y = y if slab is None else slab.furthest(x, y)
        move = (y - x)[free]
        later = {term: term.argument(y) for term in self._hessians}
        gradient = self._gradient(y, later)
        change = (slope + own + bend * move + gradient[free]) @ move / 2
        if not change + sum(_excess(term, arguments[term], later[term]) for term in later) < 0:
            return None
        return self._start_near(y, gradient, now.gamma or 1.0)

    def _start_near(self, y: Array, gradient: Array, gamma: float) -> Start:
        """After a tiny forward-backward step, which frees what is pulled loose and gives a true subgradient.

        The scheme's own first step cannot be refused, and at its full length it could overshoot far.
        """
        is_bounded = all(node.is_bounded for node in self._plan.gradients)  # else the units may be far off
        nudge = _NUDGE if is_bounded else min(_NUDGE, gamma)
        steps = nudge * self._plan.natural
        pushed = y - steps * gradient
        x = self._prox(pushed, nudge)
        force = (pushed - x) / steps
        return Start(x, np.array([force, -force]))

    @cached_property
    def _prox(self) -> BoundProx:
        return self._node.bind(self._plan.natural)

    def _gradient(self, x: Array, arguments: dict[Term, Array]) -> Array:
        """Of all but the prox node."""
        total = sum((term.pull(argument) for term, argument in arguments.items()), np.zeros(len(x)))
        if self._plan.linear is not None and self._written is not None:
            total += self._written.apply(x) + self._plan.linear.tilt
        return total

    def _matrix(self, free: Indices, arguments: dict[Term, Array]) -> Array:
        parts = [self._hessians[term].on(free, term, argument) for term, argument in arguments.items()]
        if self._written is not None:
            parts.append(self._written.part(free))
        return sum(parts[1:], parts[0])


def _excess(term: Term, start: Array, end: Array) -> float:
    """By how much the term rises more than the mean of its slopes at both ends would suggest."""
    function = term.function
    if function.degree == 2:
        return 0.0
    before, after = function.value(start), function.value(end)
    suggested = ((function.gradient(start) + function.gradient(end)) * (end - start))[0] / 2
    return float(term.weight @ (after - before - suggested - _ROUNDING * np.abs(before)))


def _rank_to_trust(term: Term) -> float:
    return term.map.shape[0] * (_FULL_RANK if term.function.width == 1 else 1.0)
