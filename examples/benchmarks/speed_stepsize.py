"""The iterations of the adaptive rule against those of the best constant step."""

import math
from dataclasses import dataclass

import field_models
import models
from speed_report import times
from speed_runs import loaded
from speed_worker import Failed

import splitmodel as sm

NOTE = """Both start from the same plan and metric, and stop by the same test. γ is the multiple over μ, or
the multiple itself where μ = 0. A constant run is cut off once it cannot win, which ">" marks.
As by default, only the adaptive rule is accelerated and updates the metric."""
SMOOTH_GRID = 1.0, 1.9, 3.0, 3.8, 0.3, 0.1, 0.01, 0.001  # the proven range ends at γμ = 4
FREE_GRID = 1.0, 10.0, 0.1, 100.0, 0.01, 1e3, 1e-3, 1e4, 1e-4


@dataclass(frozen=True)
class Trial:
    multiple: float | None
    status: str
    iterations: int
    residual: float

    @property
    def rank(self):
        return (0, self.iterations) if self.status == sm.OPTIMAL else (1, self.residual)


def solve(case, multiple=None, **options):
    problem = loaded(case)(sm)
    problem.solve(stepsize="adaptive" if multiple is None else sm.stepsizes.Constant(multiple), **options)
    history = problem.result.history
    residual = float(history.primal_residual[-1] + history.dual_residual[-1]) if len(history) else math.inf
    return Trial(multiple, problem.status, problem.result.iterations, residual if residual >= 0 else math.inf)


def mu_of(case):
    seen = []

    class Probe(sm.stepsizes.Constant):
        def first(self, mu):
            seen.append(mu)
            return super().first(mu)

    loaded(case)(sm).solve(stepsize=Probe(), max_iters=1)
    return float(seen[0])


def grid_search(case, time_limit):
    """The adaptive trial, μ, and the constant trials: a coarse grid, refined twice around its best."""
    adaptive, mu, trials = solve(case, time_limit=time_limit), mu_of(case), []
    if adaptive.status != sm.OPTIMAL:
        return adaptive, mu, trials

    def add(multiple):
        solved = [trial.iterations for trial in trials if trial.status == sm.OPTIMAL]
        trials.append(solve(case, multiple, max_iters=max(1, min([adaptive.iterations, *solved]) - 1)))

    for multiple in SMOOTH_GRID if mu else FREE_GRID:
        add(multiple)
    for factor in (10**0.25, 10**0.125) if mu else (10**0.5, 10**0.25):
        centre = min(trials, key=lambda trial: trial.rank).multiple
        for multiple in (centre * factor, centre / factor):
            if not mu or multiple < 4:
                add(multiple)
    return adaptive, mu, trials


def run(bench, report):
    report.table(
        "Adaptive against constant steps", NOTE, "model", "μ", "adaptive", "constant", "multiple", "ratio"
    )
    cases = bench.cases(models.MODELS, few=2) + bench.cases(field_models.MODELS, scalable=False, few=1)
    ratios = {}
    for case in cases:
        ratios[case.name] = math.inf
        try:
            adaptive, mu, trials = bench.worker.call(grid_search, case, min(bench.patience, 20), timeout=300)
        except (Failed, TimeoutError) as error:
            report.row(case.name, "–", error, "–", "–", "–", model=case.name, error=str(error))
            continue
        best = min(trials, key=lambda trial: trial.rank, default=None)
        if best is None:
            cells = f"{adaptive.iterations} ({adaptive.status})", "–", "–", "–"
        elif best.status == sm.OPTIMAL:
            ratios[case.name] = adaptive.iterations / best.iterations
            cells = adaptive.iterations, best.iterations, f"{best.multiple:.3g}", times(ratios[case.name])
        else:
            ratios[case.name] = 1.0
            cells = adaptive.iterations, f"> {adaptive.iterations - 1}", "–", "≤ 1×"
        report.row(case.name, f"{mu:.3g}", *cells, model=case.name, mu=mu, adaptive=adaptive, constant=trials)
    if ratios:
        wins, worst = sum(ratio <= 1 for ratio in ratios.values()), max(ratios, key=ratios.get)
        goal = "Adaptive needs no more iterations than the best constant step on 80%"
        report.target(goal, f"{wins} of {len(ratios)}", wins >= 0.8 * len(ratios))
        measured = f"{times(ratios[worst]) if ratios[worst] < math.inf else 'unsolved'} on {worst}"
        report.target(
            "Adaptive never needs over 2×", measured if ratios[worst] > 1 else "≤ 1×", ratios[worst] <= 2
        )
