"""The benchmark models against the other splitting libraries, which are told when to stop."""

import importlib
import math
import time
from importlib.util import find_spec

import models
import numpy as np
from speed_accuracy import Score
from speed_report import Ratio, duration, our_cells
from speed_runs import Run, data_of, evaluator, loaded, timed

NOTE = """Each peer gets its best method and step out of several, and stops at the first iteration that
reaches 1e-5 (to within 2%). Finding those is not timed; scaling and Lipschitz estimates are."""
PEERS = "copt", "PyProximal"


class _Stop(Exception):
    pass


def methods(peer, case):
    return importlib.import_module(f"speed_{peer.lower()}").METHODS[case.name]


def labels(peer, case):
    return list(methods(peer, case))


def _drive(method, data, watch):
    try:
        with np.errstate(all="ignore"):
            method(data, watch)
    except _Stop as stop:
        return stop.args[0]
    return None


def search(case, peer, label, optimum, budget):
    """Iterate until the point is accurate, or `budget` seconds are spent outside the scoring."""
    method, data, score = methods(peer, case)[label], data_of(loaded(case)), evaluator(case)
    count, due, started = 0, 1, time.perf_counter()
    last = Run(peer, label, 0.0, "not reached")

    def watch(x, restore=np.copy):
        nonlocal count, due, started, last
        count += 1
        if count < due:
            return
        due, paused = count + 1 + count // 50, time.perf_counter()
        found = score(restore(x))
        status = "optimal" if found.is_accurate(optimum) else "not reached"
        last = Run(peer, label, paused - started, status, found, count)
        if status == "optimal" or last.seconds > budget or found == Score():
            raise _Stop(None)
        started += time.perf_counter() - paused

    _drive(method, data, watch)
    return last


def iterate(case, peer, label, iterations):
    method, data, count = methods(peer, case)[label], data_of(loaded(case)), 0

    def watch(x, restore=np.copy):
        nonlocal count
        count += 1
        if count == iterations:
            raise _Stop(restore(x))

    seconds, point = timed(lambda: _drive(method, data, watch))
    return Run(peer, label, seconds, "stopped", evaluator(case)(point), iterations)


def fastest(bench, case, peer):
    """The peer's quickest accurate run, or else its closest."""
    optimum, budget, runs = bench.optimum(case), bench.patience / 100, []

    def attempt(label, seconds):
        call = search, case, peer, label, optimum, seconds
        return bench.attempt(case, peer, label, call, bench.patience + 10 * seconds)

    def rank(run):
        return (0, run.seconds) if run.status == "optimal" else (1, run.score.error(optimum))

    for label in bench.worker.call(labels, peer, case):
        runs.append(attempt(label, budget))
        if runs[-1].status == "optimal":
            budget = min(budget, 1.5 * runs[-1].seconds)
    best = min(runs, key=rank)
    return best if best.status == "optimal" else attempt(best.setting, bench.patience / 10)


def measure(bench, case, peer):
    """That run, our median time, and the run's own, which is None if it is not accurate."""

    def again(multiple=1):
        call = iterate, case, peer, best.setting, multiple * best.iterations
        return bench.attempt(case, peer, best.setting, call, bench.patience)

    for _ in range(3):
        best = fastest(bench, case, peer)
        if best.status == "optimal":
            again(3)
        elif math.isfinite(bench.optimum(case)) and best.score.cost > bench.optimum(case):
            break
        # Going further checks the reference. If that moved, the search is repeated.
        if best.status == "optimal" and best.score.is_accurate(bench.optimum(case)):
            best = again()
            if best.score.is_accurate(bench.optimum(case)):
                return best, *bench.duel(case, again)
            break
    return best, bench.ours(case).seconds, None


def _cell(run, median, optimum):
    if median is not None:
        return f"{duration(median)}: {run.setting}; {run.iterations} iterations"
    if run.iterations is None:
        return f"fails: {run.status[:60]}"
    return f"> {duration(run.seconds)}, error {run.score.error(optimum):.0e}"


def run(bench, report):
    peers = [peer for peer in PEERS if find_spec(peer.lower())]
    columns = [column for peer in peers for column in (peer, "speed-up")]
    report.table(
        "Benchmark models against copt and PyProximal", NOTE, "model", "splitmodel", "error", *columns
    )
    for case in bench.cases(models.MODELS, few=2):
        ours = bench.ours(case)
        found = {peer: measure(bench, case, peer) for peer in peers}
        optimum = bench.optimum(case)
        cells, seconds = [], ours.seconds
        for peer, (best, seconds, median) in found.items():
            counted = seconds if ours.score.is_accurate(optimum) else None
            report.ratios.append(Ratio.of("Benchmark models", case.name, peer, counted, median))
            cells += [_cell(best, median, optimum), report.ratios[-1]]
        raw = {"model": case.name, "optimum": optimum, "ours": seconds, "theirs": found}
        report.row(
            case.name, *our_cells(ours, seconds, optimum)[::2], *cells, **raw, runs=[*bench.runs[case]]
        )
    for peer in PEERS:
        if peer not in peers:
            report.target(f"Against {peer}", "not installed", None)
        report.ratio_targets(
            f"Against {peer}", [ratio for ratio in report.ratios if ratio.peer == peer], mean=3
        )
