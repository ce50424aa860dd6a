"""Runs the scheme on a working set of columns, which grows until no other column is pulled from zero."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.backends.base import Backend
from splitmodel.compiler.build import build_plan
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.nodes.ball import Ball
from splitmodel.compiler.nodes.slab import SlabSearch
from splitmodel.compiler.passes.sleepers import sparse_ball
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.running.judge import Verdict
from splitmodel.compiler.running.lifted_losses import Handover, unlifted
from splitmodel.compiler.running.memory import Memory
from splitmodel.compiler.running.restriction import restrict
from splitmodel.compiler.running.search import Lead, Search, scheme_for
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.solver.driver import Halt, Run
from splitmodel.solver.ledger import Ledger

_FIRST_SHARE, _FEWEST = 0.05, 150
_BY_OUTPUTS = 0.7  # the power of their number with which the fewest grow, since a feature brings all of them
_GROWTH = 2.0  # newcomers for each nonzero
_NEARLY = 1.25  # a column that this multiple of its pull would wake is taken along
_FEW_NEWCOMERS = 0.1  # for each nonzero, so that the next set starts close to its answer
_LATE = 5  # rounds, after which ever more are taken along, so that the set stops growing by a few at a time
_MOST_SHARE = 0.6
_DOUBT = 5.0  # times the residual: the share by which a pull may yet grow
_ROUNDS_THAT_DROP = 8  # later sets only grow, so there are finitely many
_HOPE = 0.5  # times the last curvature; too low a guess is soon mended, and too high a one lasts
_FIRST_PRICE = 0.1  # of a ball, as a share of the one that would hold all at zero
_ROUGH, _ROUND = 2e-2, 7  # the residual, or iterations, after which a set is reconsidered
_ROUGH_LIFTED, _ROUND_LIFTED = 1e-2, 20  # multipliers take longer to settle than a gradient


class ScreenedSearch:
    """Stands in for a Search of the whole plan, which has one prox node, and a gradient or lifted losses."""

    def __init__(self, plan: Plan, x: Array, memory: Memory | None, backend: Backend, ledger: Ledger) -> None:
        assert plan.sleepers is not None
        self.plan, self.scheme = plan, scheme_for(plan, ledger.options)
        self._backend, self._ledger, self._sleepers = backend, ledger, plan.sleepers
        self._bare = plan = unlifted(plan)
        self._metric = Metric(plan)
        node = plan.prox_nodes[0]
        self._slab, self._ball = node.slab, sparse_ball(node.pieces)
        self._prox = replace(node, slab=None, outer=() if self._ball else node.outer).bind(
            self._metric.initial
        )
        self._push: Step = 0.0  # of the slab, on all the columns
        self._ball_price = 0.0
        self._sources = plan.gradients[0].sources
        self._recipe = replace(plan.recipe, screen=False, allowance=0.0)
        maps = [term.map for term in plan.gradients[0].terms]
        products = [source for source in maps if isinstance(source, StagedMap) and source.product]
        self._features = products[0].inputs_by_copy if products else np.zeros((1, 0), dtype=np.intp)
        self._is_lifted = self.plan.linear is not None
        self._rough, self._round = (_ROUGH_LIFTED, _ROUND_LIFTED) if self._is_lifted else (_ROUGH, _ROUND)
        self._rounds = 0
        self._gradient: Array
        self._gate: float
        self._due: float
        self._is_in = np.zeros(plan.size, dtype=bool)
        self._retired: Array | None = None
        self._open(x, memory)

    @property
    def run(self) -> Run:
        return self._inner.run

    @property
    def is_outgrown(self) -> bool:
        return self._woken > 0

    def memory(self) -> Memory:
        return replace(self._inner.memory(), columns=self._part.columns, gradient=self._gradient)

    def point(self) -> Array | None:
        part = self._inner.point()
        return self._retired if part is None else self._widened(part)

    def advance(self, gate: float, until: float) -> Halt:
        while True:
            if self.is_outgrown:
                self._retired = x = self._widened(self._inner.point())
                self._recipe = self._inner.plan.recipe
                guesses = [_HOPE * beta for beta in self.run.curvature.betas]
                is_close = self._woken <= _FEW_NEWCOMERS * int(np.count_nonzero(x))
                lead = Lead(betas=guesses, is_close=is_close)
                self._start(self._next_columns(x), x, lead, self.memory() if self._is_lifted else None)
            halt = self._inner.advance(max(gate, self._gate), min(until, self._due))
            if halt not in (Halt.SMALL, Halt.PAUSE) or self._is_in.all():
                return halt
            residual = self._ledger.residual(self.run.k - 1)
            if residual < gate or self.run.k >= until:
                return halt if residual < gate else Halt.PAUSE
            x = self._price(self._inner.smooth_evidence())
            self._gate, self._due = 0.01 * residual, self.run.k + 4 * self._round
            if not self.is_outgrown and not self._wakes(x, 1 + _DOUBT * residual).any():
                self._gate, self._due = 0.0, np.inf  # the verdict will look once more

    def heed(self, verdict: Verdict) -> None:
        self._inner.heed(verdict)

    def take_care(self) -> None:
        self._inner.take_care()

    def evidence(self) -> Evidence:
        """That of the working set, with the prox's answer to the pull on every other column."""
        inner, evidence = self._inner.evidence(), Evidence(self._bare.model)
        x = self._price(inner)
        pull = self._gradient + self._push
        held = None if self._ball is None else self._ball.holding(self._force(pull), self._ball_price)
        self._prox.report(
            x - self._metric.initial * (pull if held is None else pull + held), 1.0, x, evidence
        )
        for source, groups in enumerate(self._part.groups):
            if held is not None and (rows := self._part.rows.get(source)) is not None:
                (piece,) = self._bare.prox_nodes[0].outer
                evidence.multipliers[source][:] = held[piece.index] / piece.scale
                evidence.points[source][rows] = inner.points[source]
                evidence.multipliers[source][rows] = inner.multipliers[source]
                continue
            evidence.enter(source, groups, inner.points[source], inner.multipliers[source])
            if source in evidence.blur:
                evidence.blur[source][:, groups] = inner.blur.get(source, 0.0)
        evidence.pulls = self._pulls
        self.plan.memo.put("gradient", [self._bare.gradients[0].terms, x], self._gradient)  # for a warm start
        return evidence

    def _open(self, x: Array, memory: Memory | None) -> None:
        plan, foreseen = self._bare, None if memory is None else memory.foreseen
        lead = Lead() if memory is None else Lead(betas=memory.betas, is_close=True)
        if memory is not None and (memory.gradient is None or len(memory.gradient) != plan.size):
            memory = None
        if foreseen is not None:
            self._gradient = foreseen
        elif self._is_lifted and memory is not None and memory.gradient is not None:
            self._gradient = memory.gradient
        else:
            inputs = [plan.gradients[0].terms, x]
            self._gradient = plan.memo.get("gradient", inputs, partial(self._gradient_at, x))
        if (ball := self._ball) is not None:
            self._ball_price = self._first_price(ball, x)
        if (slab := self._slab) is not None:
            steps, search = self._metric.initial, SlabSearch(slab)
            search.project(partial(self._prox, step=1.0), x - steps * self._gradient, steps)
            self._push = search.multiplier * slab.normal
        if memory is not None and memory.columns is not None:
            self._is_in[memory.columns] = True
            self._recipe = replace(self._recipe, allowance=memory.allowance)
            if not self._wakes(x).any():
                self._start(memory.columns, x, lead, memory, resumes=foreseen is None)
                return
        self._start(self._next_columns(x), x, lead, memory)

    def _first_price(self, ball: Ball, x: Array) -> float:
        force = self._force(self._gradient)
        return ball.price_of(force * (x != 0)) or _FIRST_PRICE * ball.price_of(force)

    @property
    def _tilt(self) -> Step:
        return 0.0 if (ridge := self._bare.prox_nodes[0].ridge) is None else ridge.tilt

    def _gradient_at(self, x: Array) -> Array:
        terms = self._bare.gradients[0].terms
        pulls = (term.pull(term.argument(x)) if x.any() else term.pull_at_zero for term in terms)
        return sum(pulls, np.zeros(len(x)))

    def _price(self, inner: Evidence) -> Array:
        terms = self._bare.model.terms
        self._pulls = {j: terms[j].map.adjoint(inner.multipliers[j].reshape(-1)) for j in self._sources}
        self._gradient = sum(self._pulls.values(), np.zeros(self._bare.size))
        if (slab := self._slab) is not None:
            group = self._part.groups[slab.source].searchsorted(slab.group)
            self._push = inner.multipliers[slab.source][0, group] * slab.normal
        if (ball := self._ball) is not None:
            force = self._part.model.terms[ball.source].map.adjoint(inner.multipliers[ball.source].ravel())
            self._ball_price = ball.price_of(self._widened(force))
        x = self._widened(self._inner.point())
        self._woken = int(np.count_nonzero(self._wakes(x)))
        return x

    def _wakes(self, x: Array, strength: float = 1.0) -> Array:
        """How far a forward-backward step would move each column that is not in the set.

        A greater `strength` of the pull includes any linear cost, as in a Poisson loss.
        """
        steps = self._metric.initial
        pull = self._gradient if self._slab is None else self._gradient + self._push
        if strength != 1:
            pull = strength * pull + (strength - 1) * self._tilt
        if self._ball is None:
            moved = self._prox(x - steps * pull, 1.0)
        else:
            moved = steps * ((force := self._force(pull)) - self._ball.holding(force, self._ball_price))
        moved[self._is_in] = 0.0
        return self._metric.pooled(moved * moved / steps) if moved.any() else moved

    def _force(self, pull: Array) -> Array:
        """On the entries of a ball that rest at zero, less what their bounds take."""
        self._bare.bounds.clip(force := -pull - self._tilt)
        return force

    def _next_columns(self, x: Array) -> Indices:
        self._rounds += 1
        awake = self._completed((x != 0) | ~self._sleepers)
        self._is_in = awake if self._rounds <= _ROUNDS_THAT_DROP else self._is_in | awake
        scores = self._wakes(x, _NEARLY ** max(1, self._rounds - _LATE))
        scores[self._features] = scores[self._features].max(axis=0)
        fewest = _FEWEST * len(self._features) ** _BY_OUTPUTS
        room = int(max(fewest, _FIRST_SHARE * len(x), _GROWTH * awake.sum()))
        chosen = self._is_in | _largest(scores, room)
        while not self._meets_slab(chosen):
            room *= 2
            chosen |= _largest(scores, room) if room < len(x) else True
        for needed in self._columns_by_term():
            chosen[needed[0]] |= not chosen[needed].any()
        chosen = self._completed(chosen)
        return np.arange(len(x)) if chosen.mean() > _MOST_SHARE else np.flatnonzero(chosen)

    def _columns_by_term(self) -> Iterator[Indices]:
        """Of those that must keep a column."""
        yield self._features[0] if self._features.size else np.arange(self._bare.size)
        if self._ball is not None:
            yield self._ball.index[0]
        if self._slab is not None:
            yield np.flatnonzero(self._slab.normal)

    def _meets_slab(self, chosen: Array) -> bool:
        bounds = self._bare.bounds
        ends = (np.where(chosen, end, 0.0) for end in (bounds.lower, bounds.upper))
        return self._slab is None or self._slab.has_room(*ends)

    def _completed(self, chosen: Array) -> Array:
        """A mask with all the members of their groups, and all the outputs of their features."""
        while True:
            chosen = self._metric.pooled(chosen.astype(float)) > 0
            if ((by_copy := chosen[self._features]) == by_copy[0]).all():
                return chosen
            chosen[self._features] = by_copy.any(axis=0)

    def _start(
        self, columns: Indices, x: Array, lead: Lead, memory: Memory | None, resumes: bool = False
    ) -> None:
        """If it `resumes`, the `memory` is of those very columns."""
        plan, ledger = self._bare, self._ledger
        part = restrict(plan.model, columns, self._sources, plan.memo, self._ball)
        planner = partial(build_plan, part.model, memo=plan.memo.part, natural=plan.natural[columns])
        betas = lead.betas if plan.gradients[0].is_bounded else None
        handover = None
        if memory is not None and (linear := self.plan.linear) is not None:
            handover = Handover.of(memory, columns, self._gradient + self._push + linear.tilt)
        lead = Lead(self._gradient[columns], betas, lead.is_close, handover)
        if len(columns) == plan.size:  # the last set, so a set-up is no longer in vain
            self._recipe = replace(self._recipe, allowance=max(self._recipe.allowance, Recipe.allowance))
        inner = Search(
            planner, self._recipe, x[columns], memory if resumes else None, (), self._backend, ledger, lead
        )
        self._part, self._inner = part, inner
        self._is_in[:] = False
        self._is_in[columns] = True
        self._woken = 0
        self._gate, self._due = (0.0, np.inf) if self._is_in.all() else (self._rough, ledger.k + self._round)
        ledger.widen = part.widened

    def _widened(self, part: Array | None) -> Array:
        assert part is not None
        return self._part.widened(part)


def _largest(scores: Array, count: int) -> Array:
    """A mask of at most about so many positive ones."""
    ranked = scores[scores > 0]
    least = np.partition(ranked, -count)[-count] if len(ranked) > count else 0.0
    return (scores >= least) & (scores > 0)
