"""What the sections share: the choice of models, the worker, and every run made so far."""

import math
import statistics
from collections import defaultdict

from speed_accuracy import best_cost
from speed_runs import Case, Run, prepare, run_splitmodel
from speed_worker import Failed, Worker

TIGHT = 1e-10
TIMEOUT = "timeout"
SMALL_SCALE = 0.1
_ENOUGH_SECONDS = 5.0  # slow runs vary little, so three of them will do


class Bench:
    def __init__(self, small=False, only=(), repeats=5):
        self.small, self.only, self.repeats = small, set(only), repeats
        self.patience = 5.0 if small else 100.0  # seconds for any one solve
        self.worker = Worker()
        self.offered = set()
        self.runs = defaultdict(list)
        self._ours = {}

    def wants(self, name):
        self.offered.add(name)
        return not self.only or name in self.only

    def cases(self, models, scalable=True, few=None):
        """The models asked for. A small run takes the first `few`, unless models were named."""
        if self.small and not self.only:
            models = models[:few]
        scale = (SMALL_SCALE if self.small else 1.0) if scalable else None
        return [Case(model, scale) for model in models if self.wants(model.__name__)]

    def attempt(self, case, solver, setting, call, timeout):
        """Make the `call`, a function and its arguments, in the worker. A failure is a Run too."""
        self.worker.call(prepare, case)
        try:
            run = self.worker.call(*call, timeout=timeout)
        except TimeoutError:
            run = Run(solver, setting, timeout, TIMEOUT)
        except Failed as error:
            run = Run(solver, setting, math.inf, str(error))
        self.runs[case].append(run)
        return run

    def optimum(self, case):
        return best_cost(run.score for run in self.runs[case])

    def duel(self, case, peer):
        """Our median time and the `peer` function's. They take turns, so both meet the same machine."""
        first, pairs = self.ours(case), []
        while len(pairs) < self.repeats and (len(pairs) < 3 or sum(map(sum, pairs)) < _ENOUGH_SECONDS):
            ours = self._default_run(case) if first.status == "optimal" else first
            pairs.append((ours.seconds, peer().seconds))
        return tuple(map(statistics.median, zip(*pairs, strict=True)))

    def _default_run(self, case):
        return self.attempt(case, "splitmodel", None, (run_splitmodel, case), self.patience)

    def ours(self, case):
        """A run with default options. A tight one follows, for the reference."""
        if case not in self._ours:
            first = self._ours[case] = self._default_run(case)
            limit = min(1 + 10 * first.seconds, self.patience / 10)
            self.attempt(case, "splitmodel", TIGHT, (run_splitmodel, case, TIGHT, limit), self.patience)
        return self._ours[case]

    def close(self):
        self.worker.close()
