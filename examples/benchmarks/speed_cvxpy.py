"""Both lists of models against CVXPY's fastest solver on each."""

import field_models
import models
from speed_race import Race
from speed_report import Ratio, our_cells, peer_cell
from speed_runs import CVXPY_TOLERANCES, run_cvxpy

NOTE = """Each peer runs at the loosest tolerance that reaches 1e-5. The fastest, in bold, is a median; the
others are single runs. After ">" stands the time at which a peer, not yet accurate, was dropped."""


def run(bench, report):
    ratios = compare(bench, report, "Benchmark models", bench.cases(models.MODELS, few=4))
    report.ratio_targets("Benchmark models against CVXPY", ratios, mean=20, worst=1)
    ratios = compare(bench, report, "Field models", bench.cases(field_models.MODELS, scalable=False, few=2))
    if ratios:
        accurate = sum(not ratio.is_our_failure for ratio in ratios)
        report.target("Field models: all accurate", f"{accurate} of {len(ratios)}", accurate == len(ratios))
    report.ratio_targets("Field models against CVXPY", ratios, mean=3, worst=1 / 5)


def compare(bench, report, group, cases):
    columns = "model", "splitmodel", "iterations", "error", *CVXPY_TOLERANCES, "speed-up"
    report.table(f"{group} against CVXPY", NOTE, *columns)
    ratios = []
    for case in cases:

        def attempt(solver, tol, timeout, case=case):
            return bench.attempt(case, solver, tol, (run_cvxpy, case, solver, tol), timeout)

        ours = bench.ours(case)
        race = Race(bench, case, CVXPY_TOLERANCES, attempt)
        best, seconds, median = race.finish()
        optimum = bench.optimum(case)
        ratio = Ratio.of(
            group, case.name, "CVXPY", seconds if ours.score.is_accurate(optimum) else None, median
        )
        peers = [peer_cell(race.standing(solver), optimum, best, median) for solver in CVXPY_TOLERANCES]
        raw = {"model": case.name, "optimum": optimum, "ours": seconds, "theirs": median, "fastest": best}
        report.row(
            case.name, *our_cells(ours, seconds, optimum), *peers, ratio, **raw, runs=[*bench.runs[case]]
        )
        ratios.append(ratio)
    report.ratios += ratios
    return ratios
