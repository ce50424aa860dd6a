"""Runs the scheme on a working set of columns, which grows until no other column is pulled from zero."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.backends.base import Backend
from splitmodel.compiler.build import build_plan
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.running.judge import Verdict
from splitmodel.compiler.running.lifted_losses import Handover
from splitmodel.compiler.running.memory import Memory
from splitmodel.compiler.running.pricing import Pricing
from splitmodel.compiler.running.restriction import restrict
from splitmodel.compiler.running.search import Lead, Search, scheme_for
from splitmodel.compiler.running.working_set import WorkingSet
from splitmodel.solver.driver import Halt, Run
from splitmodel.solver.ledger import Ledger

_FEW_NEWCOMERS = 0.1  # for each nonzero, so that the next set starts close to its answer
_DOUBT = 5.0  # times the residual: the share by which a pull may yet grow
_HOPE = 0.5  # times the last curvature; too low a guess is soon mended, and too high a one lasts
_ROUGH, _ROUND = 2e-2, 7  # the residual, or iterations, after which a set is reconsidered
_ROUGH_LIFTED, _ROUND_LIFTED = 1e-2, 20  # multipliers take longer to settle than a gradient


class ScreenedSearch:
    """Stands in for a Search of the whole plan."""

    def __init__(self, plan: Plan, x: Array, memory: Memory | None, backend: Backend, ledger: Ledger) -> None:
        assert plan.sleepers is not None
        self.plan, self.scheme = plan, scheme_for(plan, ledger.options)
        self._backend, self._ledger = backend, ledger
        self._pricing = Pricing(plan)
        self._set = WorkingSet(self._pricing, plan.sleepers)
        self._recipe = replace(plan.recipe, screen=False, allowance=0.0)
        self._is_lifted = plan.linear is not None
        self._rough, self._round = (_ROUGH_LIFTED, _ROUND_LIFTED) if self._is_lifted else (_ROUGH, _ROUND)
        self._gate: float
        self._due: float
        self._retired: Array | None = None
        self._open(x, memory)

    @property
    def run(self) -> Run:
        return self._inner.run

    @property
    def is_outgrown(self) -> bool:
        return self._woken > 0

    def memory(self) -> Memory:
        return replace(self._inner.memory(), columns=self._part.columns, gradient=self._pricing.gradient)

    def point(self) -> Array | None:
        part = self._inner.point()
        return self._retired if part is None else self._part.widened(part)

    def advance(self, gate: float, until: float) -> Halt:
        while True:
            if self.is_outgrown:
                self._retired = x = self._last_point()
                self._recipe = self._inner.plan.recipe
                guesses = [_HOPE * beta for beta in self.run.curvature.betas]
                is_close = self._woken <= _FEW_NEWCOMERS * int(np.count_nonzero(x))
                lead = Lead(betas=guesses, is_close=is_close)
                self._start(self._set.next(x), x, lead, self.memory() if self._is_lifted else None)
            halt = self._inner.advance(max(gate, self._gate), min(until, self._due))
            if halt not in (Halt.SMALL, Halt.PAUSE) or self._set.is_whole:
                return halt
            residual = self._ledger.residual(self.run.k - 1)
            if residual < gate or self.run.k >= until:
                return halt if residual < gate else Halt.PAUSE
            x = self._price(self._inner.smooth_evidence())
            self._gate, self._due = 0.01 * residual, self.run.k + 4 * self._round
            if not self.is_outgrown and not self._set.woken(x, 1 + _DOUBT * residual):
                self._gate, self._due = 0.0, np.inf  # the verdict will look once more

    def heed(self, verdict: Verdict) -> None:
        self._inner.heed(verdict)

    def take_care(self) -> None:
        self._inner.take_care()

    def evidence(self) -> Evidence:
        inner = self._inner.evidence()
        return self._pricing.evidence(self._price(inner), inner, self._part)

    def _open(self, x: Array, memory: Memory | None) -> None:
        known = foreseen = None if memory is None else memory.foreseen
        lead = Lead() if memory is None else Lead(betas=memory.betas, is_close=True)
        if memory is not None and (memory.gradient is None or len(memory.gradient) != len(x)):
            memory = None
        if known is None and self._is_lifted and memory is not None:
            known = memory.gradient
        self._pricing.guess(x, known)
        if memory is not None and memory.columns is not None:
            self._set.hold(memory.columns)
            self._recipe = replace(self._recipe, allowance=memory.allowance)
            if not self._set.woken(x):
                self._start(memory.columns, x, lead, memory, resumes=foreseen is None)
                return
        self._start(self._set.next(x), x, lead, memory)

    def _price(self, inner: Evidence) -> Array:
        self._pricing.read(inner, self._part)
        self._woken = self._set.woken(x := self._last_point())
        return x

    def _start(
        self, columns: Indices, x: Array, lead: Lead, memory: Memory | None, resumes: bool = False
    ) -> None:
        """If it `resumes`, the `memory` is of those very columns."""
        plan, pricing, ledger = self.plan, self._pricing, self._ledger
        part = restrict(plan.model, columns, pricing.losses.sources, plan.memo, pricing.ball)
        planner = partial(build_plan, part.model, memo=plan.memo.part, natural=plan.natural[columns])
        betas = lead.betas if pricing.losses.is_bounded else None
        handover = None
        if memory is not None and plan.linear is not None:
            handover = Handover.of(memory, columns, pricing.pull + plan.linear.tilt)
        lead = Lead(pricing.gradient[columns], betas, lead.is_close, handover)
        if is_last := self._set.is_whole:  # so a set-up is no longer in vain
            self._recipe = replace(self._recipe, allowance=max(self._recipe.allowance, Recipe.allowance))
        inner = Search(
            planner, self._recipe, x[columns], memory if resumes else None, (), self._backend, ledger, lead
        )
        self._part, self._inner, self._woken = part, inner, 0
        self._gate, self._due = (0.0, np.inf) if is_last else (self._rough, ledger.k + self._round)
        ledger.widen = part.widened

    def _last_point(self) -> Array:
        part = self._inner.point()
        assert part is not None
        return self._part.widened(part)
