"""One solve of a compiled model: advance, judge, and decide."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend
from splitmodel.compiler.collect import Collected
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.plan import Plan, Recipe
from splitmodel.compiler.running.certificates import Certifier, Ray
from splitmodel.compiler.running.judge import Judge, Verdict
from splitmodel.compiler.running.pacing import Pacing
from splitmodel.compiler.running.screening import ScreenedSearch
from splitmodel.compiler.running.search import Memory, Search
from splitmodel.compiler.running.trust import faulty_term
from splitmodel.solver.driver import Halt
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.reasons import undecided
from splitmodel.solver.result import INFEASIBLE, OPTIMAL, SOLVER_ERROR, UNBOUNDED

_FIRST_DOUBT = 100  # iterations before a stalled run looks for a certificate
_LOOKS_FEASIBLE = 1e-9
_PROGRESS = 0.2  # the error must shrink by this factor while k doubles, or the run counts as stalled


@dataclass(frozen=True, eq=False)
class Candidate:
    x: Array
    multipliers: list[Array]
    verdict: Verdict


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    reason: str
    candidate: Candidate | None = None
    halt: Halt | None = None


class Attempt:
    def __init__(
        self, collected: Collected, planner: Callable[[Recipe], Plan], backend: Backend, ledger: Ledger
    ):
        self.collected, self._planner, self._backend, self._ledger = collected, planner, backend, ledger
        self._verdict: Verdict
        self._best: Candidate | None = None
        self._doubt, self._error_then = _FIRST_DOUBT, math.inf

    def begin(self, recipe: Recipe, x: Array, memory: Memory | None) -> None:
        plan, backend, ledger = self._planner(recipe), self._backend, self._ledger
        self._judge = Judge(plan.model, plan.natural)
        self._judge.note_scale(x[None])
        self._certifier = Certifier(plan, self._judge, ledger.deadline)
        self.search: Search | ScreenedSearch
        if plan.sleepers is None:
            self.search = Search(self._planner, recipe, x, memory, self.collected.domain, backend, ledger)
        else:
            self.search = ScreenedSearch(plan, x, memory, backend, ledger)

    def finish(self) -> Outcome:
        ledger, search, tol = self._ledger, self.search, self._ledger.options.tol
        if labels := search.plan.contradiction:
            return _infeasible(labels)
        pacing = Pacing(tol)
        halt = search.advance(pacing.gate, 1)
        if search.run.has_state:
            self._judge.note_scale(ledger.widen(search.run.iteration.state.x)[:, : search.plan.model.size])
        if halt is Halt.PAUSE:
            halt = search.advance(pacing.gate, pacing.due)
        while (outcome := self._decide(halt)) is None:
            verdict, residuals = self._verdict, search.run.residuals
            pacing.after(verdict, ledger.k, max(residuals.primal, residuals.dual))
            if isinstance(search, Search) and search.is_coarse and (factor := pacing.lean(verdict, ledger.k)):
                search.lean(factor, until=pacing.due)
            halt = search.advance(pacing.gate, min(pacing.due, self._doubt))
        return outcome

    def _decide(self, halt: Halt) -> Outcome | None:
        run, tol = self.search.run, self._ledger.options.tol
        if halt is Halt.NOT_FINITE:
            return self._certify(10 * _FIRST_DOUBT, False) or Outcome(*undecided(halt, run, ""), halt=halt)
        x, evidence = self.search.point(), self.search.evidence()
        assert x is not None
        verdict = self._verdict = self._judge(x, evidence)
        latest = Candidate(x, evidence.multipliers, verdict)
        if self._best is None or verdict.error <= self._best.verdict.error:
            self._best = latest
        if verdict.error < tol:
            return self._suspect(evidence) or Outcome(OPTIMAL, f"The {verdict} are below tol.", latest)
        if halt not in (Halt.SMALL, Halt.PAUSE):
            kept = self._best if tol and halt is not Halt.CALLBACK else latest
            return self._suspect(evidence) or Outcome(*undecided(halt, run, str(kept.verdict)), kept, halt)
        return self._review(verdict, evidence) if self._ledger.k >= self._doubt else None

    def _suspect(self, evidence: Evidence) -> Outcome | None:
        reason = faulty_term(evidence, self.search.plan.natural)
        return None if reason is None else Outcome(SOLVER_ERROR, reason, halt=Halt.NOT_FINITE)

    def _review(self, verdict: Verdict, evidence: Evidence) -> Outcome | None:
        k = self._ledger.k
        is_stalled = not verdict.error < _PROGRESS * self._error_then or verdict.error > 0.1
        self._doubt, self._error_then = 2 * k, verdict.error
        if not is_stalled:
            return None
        return self._suspect(evidence) or self._certify(k // 2, verdict.infeasibility < _LOOKS_FEASIBLE)

    def _certify(self, iterations: int, looks_feasible: bool) -> Outcome | None:
        if any(not term.function.trusted for term in self.search.plan.model.terms) and self._best is None:
            return None
        # Any point looks feasible once it has run far enough, so a ray always needs a point of its own.
        ray = self._certifier.ray(iterations)
        if (ray is not None or not looks_feasible) and (
            labels := self._certifier.conflict(iterations)
        ) is not None:
            return _infeasible(labels)
        return _unbounded(ray, self.collected) if ray is not None and self._certifier.is_feasible else None


def _unbounded(ray: Ray, collected: Collected) -> Outcome:
    sizes = np.abs(ray.in_natural_units[: collected.user_size])
    leading = [i for i in np.argsort(-sizes, kind="stable")[:5] if sizes[i] > 1e-6 * sizes.max()]
    moves = [
        f"{name} {'rises' if ray.direction[i] > 0 else 'falls'}"
        for i, name in zip(leading, collected.names(leading), strict=True)
    ]
    reason = f"The objective improves without end as {', '.join(moves)}. Add a bound or a penalty there."
    return Outcome(UNBOUNDED, reason)


def _infeasible(labels: list[str]) -> Outcome:
    shown = labels[:8] + ([f"{len(labels) - 8} more"] if len(labels) > 8 else [])
    return Outcome(INFEASIBLE, f"No point satisfies these together: {'; '.join(shown)}. Relax or remove one.")
