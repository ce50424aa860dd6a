"""The pull on every column of a model, from the multipliers of a run on some of them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.nodes.slab import SlabSearch
from splitmodel.compiler.passes.sleepers import sparse_ball
from splitmodel.compiler.passes.sort import Sorted, sort_terms
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.lifted_losses import unlifted
from splitmodel.compiler.running.restriction import Restriction

_FIRST_PRICE = 0.1  # of a ball, as a share of the one that would hold all at zero


class Pricing:
    """For a plan with one prox node, losses and a few linear constraints. Its own `plan` lifts nothing."""

    def __init__(self, plan: Plan) -> None:
        has_rows = plan.linear is not None or plan.prox_nodes[0].slab is not None
        terms = sort_terms(plan.model) if has_rows else Sorted()
        self.limits = [rows for rows in terms.mapped if rows.term.function.is_set]
        self.plan = plan = unlifted(plan, terms)
        self.losses, self.metric, node = plan.gradients[0], Metric(plan), plan.prox_nodes[0]
        self.slab, self.ball = node.slab, sparse_ball(node.pieces)
        self._prox = replace(node, slab=None, outer=() if self.ball else node.outer).bind(self.metric.initial)
        self._tilt: Step = 0.0 if node.ridge is None else node.ridge.tilt
        self.gradient: Array  # of the losses
        self._push: Step = 0.0  # of the linear constraints
        self._ball_price = 0.0

    @property
    def pull(self) -> Array:
        return self.gradient + self._push if self.limits else self.gradient

    def guess(self, x: Array, gradient: Array | None) -> None:
        """Before any run, with the `gradient` at x if it is known."""
        if gradient is None:
            gradient = self.plan.memo.get("gradient", [self.losses.terms, x], partial(self._gradient_at, x))
        self.gradient = gradient
        if (ball := self.ball) is not None:
            force = self._force(gradient)
            self._ball_price = ball.price_of(force * (x != 0)) or _FIRST_PRICE * ball.price_of(force)
        if (slab := self.slab) is not None:
            steps, search = self.metric.initial, SlabSearch(slab)
            search.project(partial(self._prox, step=1.0), x - steps * gradient, steps)
            self._push = search.multiplier * slab.normal

    def read(self, inner: Evidence, part: Restriction) -> None:
        terms = self.plan.model.terms
        self._pulls = {j: terms[j].map.adjoint(inner.multipliers[j].reshape(-1)) for j in self.losses.sources}
        self.gradient, self._push = sum(self._pulls.values(), np.zeros(self.plan.size)), 0.0
        for rows in self.limits:
            prices = np.zeros(rows.term.count)
            prices[part.groups[rows.source]] = inner.multipliers[rows.source][0]
            self._push += rows.map.adjoint(prices if rows.groups is None else prices[rows.groups])
        if (ball := self.ball) is not None:
            force = part.model.terms[ball.source].map.adjoint(inner.multipliers[ball.source].ravel())
            self._ball_price = ball.price_of(part.widened(force))

    def wakes(self, x: Array, is_in: Array, strength: float = 1.0) -> Array:
        """How far a forward-backward step would move each column that is not in the set.

        A greater `strength` of the pull includes any linear cost, as in a Poisson loss.
        """
        steps, pull = self.metric.initial, self.pull
        if strength != 1:
            pull = strength * pull + (strength - 1) * self._tilt
        if self.ball is None:
            moved = self._prox(x - steps * pull, 1.0)
        else:
            moved = steps * ((force := self._force(pull)) - self.ball.holding(force, self._ball_price))
        moved[is_in] = 0.0
        return self.metric.pooled(moved * moved / steps) if moved.any() else moved

    def evidence(self, x: Array, inner: Evidence, part: Restriction) -> Evidence:
        """That which was last read, with the prox's answer to the pull on every other column."""
        evidence, pull = Evidence(self.plan.model), self.pull
        held = None if self.ball is None else self.ball.holding(self._force(pull), self._ball_price)
        self._prox.report(x - self.metric.initial * (pull if held is None else pull + held), 1.0, x, evidence)
        for source, groups in enumerate(part.groups):
            if held is not None and (rows := part.rows.get(source)) is not None:
                (piece,) = self.plan.prox_nodes[0].outer
                evidence.multipliers[source][:] = held[piece.index] / piece.scale
                evidence.points[source][rows] = inner.points[source]
                evidence.multipliers[source][rows] = inner.multipliers[source]
                continue
            evidence.enter(source, groups, inner.points[source], inner.multipliers[source])
            if source in evidence.blur:
                evidence.blur[source][:, groups] = inner.blur.get(source, 0.0)
        evidence.pulls = self._pulls
        self.plan.memo.put("gradient", [self.losses.terms, x], self.gradient)  # for a warm start
        return evidence

    def _gradient_at(self, x: Array) -> Array:
        pulls = (term.pull_at(x) if x.any() else term.pull_at_zero for term in self.losses.terms)
        return sum(pulls, np.zeros(len(x)))

    def _force(self, pull: Array) -> Array:
        """On the entries of a ball that rest at zero, less what their bounds take."""
        self.plan.bounds.clip(force := -pull - self._tilt)
        return force
