"""Finds the fastest peer, at its loosest accurate tolerance, without waiting for the slow ones."""

import math

from speed_bench import TIGHT, TIMEOUT

LADDER = tuple(10.0**-digits for digits in range(2, 11))
_FIRST_TIMEOUT = 1.5
_GROWTH = 4.0
_MARGIN = 1.15  # a peer is dropped only when it is behind by more than noise
_BRIEF = 0.1  # seconds, below which a first run mostly measures cold caches


class Race:
    """`attempt(solver, tol, timeout)` gives a Run. The cheapest next step on any ladder is taken first."""

    def __init__(self, bench, case, solvers, attempt, ladder=LADDER):
        self._bench, self._case, self._attempt, self._ladder = bench, case, attempt, ladder
        self._runs = {solver: [] for solver in solvers}

    def finish(self):
        """The fastest accurate run, our median time, and that run's. The first and last may be None."""
        tightened = set()
        while True:
            while waiting := [solver for solver in self._runs if self._may_win(solver)]:
                self._climb(min(waiting, key=self._next_cost))
            if (best := self._leader()) is None:
                return None, self._bench.ours(self._case).seconds, None
            if best.solver in tightened:
                break
            # This may lower the reference, and then the ladders go on.
            tightened.add(best.solver)
            self._attempt(best.solver, TIGHT, 2 + 3 * best.seconds)
        patience = self._bench.patience
        # The ladder starts no looser, because on slow models each rung costs seconds.
        if best.setting == self._ladder[0]:
            looser = self._attempt(best.solver, 10 * best.setting, patience)
            if looser.seconds < best.seconds and looser.score.is_accurate(self._bench.optimum(self._case)):
                self._runs[best.solver].insert(0, best := looser)
        return best, *self._bench.duel(self._case, lambda: self._attempt(best.solver, best.setting, patience))

    def standing(self, solver):
        """The solver's accurate run, or else its last one."""
        return self._accurate(solver) or self._runs[solver][-1]

    def _accurate(self, solver):
        optimum = self._bench.optimum(self._case)
        return next((run for run in self._runs[solver] if run.score.is_accurate(optimum)), None)

    def _leader(self):
        return min(filter(None, map(self._accurate, self._runs)), key=lambda run: run.seconds, default=None)

    def _limit(self):
        leader = self._leader()
        return min(math.inf if leader is None else _MARGIN * leader.seconds, self._bench.patience)

    def _rung(self, solver):
        return sum(run.status != TIMEOUT for run in self._runs[solver])

    def _may_win(self, solver):
        if not (runs := self._runs[solver]):
            return True
        # A solver that gave up at one tolerance would give up at a tighter one too.
        can_go_on = runs[-1].status in ("optimal", TIMEOUT) and self._rung(solver) < len(self._ladder)
        return can_go_on and not self._accurate(solver) and runs[-1].seconds < self._limit()

    def _next_cost(self, solver):
        if not (runs := self._runs[solver]):
            return 0.0
        return runs[-1].seconds * (_GROWTH if runs[-1].status == TIMEOUT else 1)

    def _climb(self, solver):
        runs, tol = self._runs[solver], self._ladder[self._rung(solver)]
        timeout = max(_FIRST_TIMEOUT, _GROWTH * runs[-1].seconds if runs else 0.0)
        # The floor leaves time to score the point, and a kill costs a restart.
        timeout = min(timeout, self._limit() + 0.3)
        run = self._attempt(solver, tol, timeout)
        if run.seconds < _BRIEF and not runs:
            run = self._attempt(solver, tol, timeout)
        runs.append(run)
