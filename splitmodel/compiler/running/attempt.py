"""One solve of a compiled model: advance, judge, and decide."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend
from splitmodel.compiler.collect import Collected
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.passes.tempering import tempered
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.resuming.openings import Opening
from splitmodel.compiler.running.certificates import Certifier, Ray
from splitmodel.compiler.running.judge import Judge, Verdict
from splitmodel.compiler.running.memory import Memory
from splitmodel.compiler.running.null_fit import null_fit
from splitmodel.compiler.running.pacing import SHARPER, Pacing
from splitmodel.compiler.running.polish import may_polish
from splitmodel.compiler.running.screening import ScreenedSearch
from splitmodel.compiler.running.search import EntriesNeeded, Lead, Search
from splitmodel.compiler.running.trust import faulty_term
from splitmodel.solver.driver import Halt
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.reasons import undecided
from splitmodel.solver.result import INFEASIBLE, OPTIMAL, SOLVER_ERROR, UNBOUNDED

# A stalled run seeks a certificate from the first of these iterations if it runs away, else from the last.
_FIRST_DOUBT, _LAST_DOUBT = 100, 400
_RUNAWAY = 1.6
_GLANCE, _LAST_GLANCE = 12, 25  # the period and the end of the looks for an answer of zero
_BALANCED = 1e-12
_VANISHED = 1e-3  # an objective, over the size that the units suggest for it
_SHARE_FOR_TESTS = 0.05  # of the iterations' work
_LOOKS_FEASIBLE = 1e-9
_PROGRESS = 0.2  # the error must shrink by this factor while k doubles, or the run counts as stalled
_STUCK, _NEAR = 0.5, 1e-3  # likewise for a warm start that is given up, and its largest error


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
        self,
        collector: Callable[[Recipe], Collected],
        planner: Callable[[Recipe], Plan],
        backend: Backend,
        ledger: Ledger,
    ):
        self._collector, self._planner, self._backend, self._ledger = collector, planner, backend, ledger
        self._verdict: Verdict
        self._best: Candidate | None
        self._earlier: Verdict | None
        self._is_trapped = False  # whether a warm start has stalled close to the answer

    def begin(self, opening: Opening, lead: Lead | None = None) -> None:
        self.opening, (recipe, x, memory, _, self._patience) = opening, opening
        self.collected, plan, ledger = self._collector(recipe), self._planner(recipe), self._ledger
        ledger.forget_unknowns()
        if not self.collected.reduction.is_none:
            ledger.restore = self.collected.reduction.restored_rows
        self._best, self._earlier, self._doubt = None, None, ledger.k + _FIRST_DOUBT
        if plan.relies_on_polish and not may_polish(plan, x, ledger.options):
            plan = self._planner(recipe := replace(recipe, near=False))
        if recipe.tempered:  # which rests on a guess, so verdicts keep the model's own units
            plan = self._planner(replace(recipe, tempered=False))
        has_helpers = self.collected.user_size < plan.model.size
        self._judge = Judge(plan, self.collected.objective_at if has_helpers else None)
        self._judge.yardstick.note_scale(x[None])
        self._certifier = Certifier(plan, self._judge, ledger.deadline)
        if recipe.reduce and memory is None and not x.any():
            x = null_fit(plan)
        self.search = self._search(recipe, x, memory, lead)
        self._may_temper = recipe.reduce and not recipe.tempered

    def _search(
        self, recipe: Recipe, x: Array, memory: Memory | None, lead: Lead | None = None
    ) -> Search | ScreenedSearch:
        if (plan := self._planner(recipe)).sleepers is not None:
            return ScreenedSearch(plan, x, memory, self._backend, self._ledger)
        domain = self.collected.domain
        return Search(self._planner, recipe, x, memory, domain, self._backend, self._ledger, lead)

    def finish(self) -> Outcome:
        try:
            return self._finish()
        except EntriesNeeded as need:
            recipe, lead = replace(need.recipe, uncentred=True, screen=self.opening.recipe.screen), need.lead
        self._begin_again(recipe, lead)
        return self._finish()

    def _begin_again(self, recipe: Recipe, lead: Lead | None) -> None:
        """From the present point, in the unknowns of that recipe."""
        x, best = self.search.point(), self._best
        old, new = self.collected.reduction, self._collector(recipe).reduction
        assert x is not None
        self.begin(Opening(recipe, new.reduced(old.restored(x), old.size)), lead)
        self._best = best and replace(best, x=new.reduced(old.restored(best.x), old.size))

    def _finish(self) -> Outcome:
        ledger, search, tol = self._ledger, self.search, self._ledger.options.tol
        if labels := search.plan.contradiction:
            return _infeasible(labels)
        pacing = Pacing(tol, search.plan, ledger.k)
        halt = search.advance(pacing.gate, ledger.k + 1)
        self._note_first_sweep()
        while halt is Halt.PAUSE and not self._rests_at_zero():
            if ledger.k < _LAST_GLANCE:
                halt = search.advance(pacing.gate, ledger.k + _GLANCE)
            else:
                halt = self._advance(pacing, math.inf)
                break
        while (outcome := self._decide(halt)) is None:
            verdict = self._verdict
            may_lean = isinstance(search, Search) and search.is_coarse
            if self._may_temper and self._is_outweighed(verdict):
                self._temper()
                search = self.search
                halt = self._advance(pacing := Pacing(tol, search.plan, ledger.k), self._doubt)
                continue
            if self._is_trapped and isinstance(search, Search):
                self._is_trapped, self._patience = False, math.inf
                search.start_over()
                halt = self._advance(pacing := Pacing(tol, search.plan, ledger.k), self._doubt)
                continue
            if isinstance(search, ScreenedSearch) and search.is_outgrown:  # its residuals told nothing
                pacing = Pacing(tol, search.plan, ledger.k)
            else:
                pacing.after(verdict, ledger.k, ledger.residual(ledger.k - 1), may_lean)
            if verdict.is_collinear and ledger.options.may_replan:
                search.take_care()
            elif isinstance(search, Search) and pacing.sharpens(verdict, ledger):
                search.lean(SHARPER, until=pacing.due)
            elif not may_lean:
                search.heed(verdict)
            elif isinstance(search, Search) and (factor := pacing.lean(verdict, ledger.k)):
                search.lean(factor, until=pacing.due)
            halt = self._advance(pacing, self._doubt)
        return outcome

    def memory(self, x: Array, status: str) -> Memory | None:
        """For a warm start from x. An answer of zero would leave the next solve nothing to measure by."""
        if not self.search.run.has_state or (status == OPTIMAL and self._judge.yardstick.is_zero(x)):
            return None
        return self.search.memory()

    def _advance(self, pacing: Pacing, doubt: float) -> Halt:
        """Until the next verdict."""
        search, ledger = self.search, self._ledger
        while True:
            halt = search.advance(pacing.gate, min(pacing.due, doubt))
            is_needed = ledger.k >= self._doubt or (isinstance(search, Search) and search.is_coarse)
            if halt is not Halt.PAUSE or is_needed or not pacing.puts_off(ledger):
                return halt

    def _is_outweighed(self, verdict: Verdict) -> bool:
        """Whether the units come from heavy costs that have all but vanished."""
        model, x = self.search.plan.model, self.search.point()
        assert x is not None
        expected = self._judge.yardstick.length(x) ** 2  # in the objective's units
        if not (abs(verdict.objective) < _VANISHED * expected and verdict.infeasibility < _VANISHED):
            return False
        factor = tempered(model)[1]
        self._may_temper = factor < 1
        return self._may_temper and abs(verdict.objective) < math.sqrt(factor) * expected

    def _temper(self) -> None:
        x, self._may_temper = self.search.point(), False
        assert x is not None
        self._doubt, self._earlier = self._ledger.k + _FIRST_DOUBT, None
        self.search = self._search(replace(self.search.plan.recipe, tempered=True, careful=False), x, None)

    def _rests_at_zero(self) -> bool:
        """With balanced forces. The primal residual then has no size to go by, and stays large."""
        run = self.search.run
        if not (self._ledger.options.tol and run.residuals.dual < _BALANCED and run.has_state):
            return False
        return (x := self.search.point()) is not None and self._judge.yardstick.is_zero(x)

    def _note_first_sweep(self) -> None:
        if self.search.run.has_state:
            outputs = self._ledger.widen(self.search.run.iteration.state.x)
            self._judge.yardstick.note_scale(outputs[:, : self.search.plan.model.size])

    def _decide(self, halt: Halt) -> Outcome | None:
        run, tol = self.search.run, self._ledger.options.tol
        if halt is Halt.NOT_FINITE:
            return self._certify(10 * _FIRST_DOUBT, False) or Outcome(*undecided(halt, run, ""), halt=halt)
        x, evidence = self.search.point(), self.search.evidence()
        assert x is not None
        k = self._ledger.k
        budget = _SHARE_FOR_TESTS * k * self.search.plan.cost
        is_doubted = k >= self._doubt and self._ledger.options.may_replan  # else nothing would come of it
        verdict = self._verdict = self._judge(x, evidence, tol, budget, is_doubted)
        self._earlier = self._earlier or verdict
        latest = Candidate(x, evidence.multipliers, verdict)
        if self._best is None or _rank(verdict, tol) <= _rank(self._best.verdict, tol):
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
        k, earlier = self._ledger.k, self._earlier or verdict
        self._doubt, self._earlier = 2 * k, verdict
        if verdict.error < min(_PROGRESS * earlier.error, 0.1):
            return None
        is_running_away = not verdict.sway < _RUNAWAY * earlier.sway
        self._is_trapped = k >= self._patience and _STUCK * earlier.error < verdict.error < _NEAR
        if (outcome := self._suspect(evidence)) is not None or not (is_running_away or k >= _LAST_DOUBT):
            return outcome
        return self._certify(k // 2, verdict.infeasibility < _LOOKS_FEASIBLE, self.search.plan)

    def _certify(self, iterations: int, looks_feasible: bool, beside: Plan | None = None) -> Outcome | None:
        if any(not term.function.trusted for term in self.search.plan.model.terms) and self._best is None:
            return None
        # Any point looks feasible once it has run far enough, so a ray always needs a point of its own.
        ray = self._certifier.ray(iterations, beside)
        may_conflict = ray is not None or not looks_feasible
        if may_conflict and (labels := self._certifier.conflict(iterations)) is not None:
            return _infeasible(labels)
        return _unbounded(ray, self.collected) if ray is not None and self._certifier.is_feasible else None


def _rank(verdict: Verdict, tol: float) -> tuple[bool, float]:
    """Feasible points come first, by their objective; the others follow by their error."""
    is_feasible = verdict.infeasibility <= tol and math.isfinite(verdict.objective)
    return not is_feasible, verdict.objective if is_feasible else verdict.error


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
