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

    def median(self, first, again):
        """The median time of a run and its repeats."""
        times = [first.seconds]
        while len(times) < self.repeats and (len(times) < 3 or sum(times) < _ENOUGH_SECONDS):
            times.append(again().seconds)
        return statistics.median(times)

    def ours(self, case):
        """A run with default options, and the median time. A tight run follows, for the reference."""
        if case not in self._ours:

            def run():
                return self.attempt(case, "splitmodel", None, (run_splitmodel, case), self.patience)

            first = run()
            seconds = self.median(first, run) if first.status == "optimal" else first.seconds
            limit = min(1 + 10 * seconds, self.patience / 10)
            self.attempt(case, "splitmodel", TIGHT, (run_splitmodel, case, TIGHT, limit), self.patience)
            self._ours[case] = first, seconds
        return self._ours[case]

    def close(self):
        self.worker.close()
