"""Two very large models within 2 GB, and how memory and time grow with the data."""

import statistics
import sys
import tracemalloc
from contextlib import closing
from pathlib import Path

import models
import numpy as np
import scipy.sparse as sp
from speed_regressions import million_feature_logistic, sparse_logistic
from speed_report import duration, times
from speed_runs import Case, data_of, timed, warm
from speed_worker import Failed, Worker

import splitmodel as sm

ITERATIONS = 50
TIME_LIMIT = 300.0
LARGE_NOTE = f"""Each in a fresh process, with default options and {TIME_LIMIT:.0f} s to finish. The peak
resident memory includes Python and the data. Scale 8 makes the image 1024×1024."""
GROWTH_NOTE = f"""{ITERATIONS} iterations at the usual size and with ten times the data. Memory is the
peak that `tracemalloc` sees while modelling and solving; time leaves out compiling."""


def peak_rss():
    # On Linux, getrusage would report the parent's peak if that is higher.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _solved(build, **options):
    problem = build(sm)
    problem.solve(**options)
    return problem.result


def solve_large(case):
    build = case.load()
    seconds, result = timed(lambda: _solved(build, time_limit=TIME_LIMIT))
    return {"status": result.status, "iterations": result.iterations, "seconds": seconds, "peak": peak_rss()}


def footprint(case, repeats):
    warm()
    build, options = case.load(), {"tol": 0, "max_iters": ITERATIONS}
    # Tracing slows the solve down, so it has a run of its own.
    tracemalloc.start()
    try:
        _solved(build, **options)
        memory = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    results = [_solved(build, **options) for _ in range(repeats)]
    arrays = [
        part for part in vars(data_of(build)).values() if isinstance(part, np.ndarray) or sp.issparse(part)
    ]
    seconds = statistics.median(result.solve_time / result.iterations for result in results)
    return {"data": sum(array.size for array in arrays), "memory": memory, "seconds": seconds}


def _megabytes(size):
    return f"{size / 1e6:.1f} MB" if size < 1e8 else f"{size / 1e6:.0f} MB"


def large(bench, report):
    report.table(
        "Very large models", LARGE_NOTE, "model", "scale", "status", "iterations", "time", "peak memory"
    )
    for model, scale, small in ((models.tv_denoising, 8.0, 0.25), (million_feature_logistic, 1.0, 0.002)):
        if not bench.wants(model.__name__):
            continue
        case = Case(model, small if bench.small else scale)
        goal = f"{case.name} at scale {case.scale:g} solves within 2 GB"
        try:
            with closing(Worker(bare=True)) as worker:
                found = worker.call(solve_large, case, timeout=1.5 * TIME_LIMIT)
        except (Failed, TimeoutError) as error:
            report.row(case.name, case.scale, error, "–", "–", "–", model=case.name, error=str(error))
            report.target(goal, str(error), False)
            continue
        status, peak = found["status"], found["peak"]
        cells = status, found["iterations"], duration(found["seconds"]), _megabytes(peak)
        report.row(case.name, case.scale, *cells, model=case.name, scale=case.scale, **found)
        report.target(goal, f"{status}, {_megabytes(peak)}", status == sm.OPTIMAL and peak <= 2e9)


def growth(bench, report):
    report.table("Growth", GROWTH_NOTE, "model", "data", "memory", "growth", "time per iteration", "growth")
    # The SVM's data has a fixed size.
    scalable = [model for model in models.MODELS if model is not models.sparse_svm]
    grown = {"memory": {}, "seconds": {}}
    for case in bench.cases([sparse_logistic, *scalable], few=2):
        larger = Case(case.model, case.scale * (10 if case.model is sparse_logistic else 10**0.5))
        repeats = min(bench.repeats, 3)
        usual, big = (
            bench.worker.call(footprint, size, repeats, timeout=3 * bench.patience) for size in (case, larger)
        )
        cells = [times(big["data"] / usual["data"])]
        for key, show in (("memory", _megabytes), ("seconds", duration)):
            grown[key][case.name] = big[key] / usual[key]
            cells += [f"{show(usual[key])} → {show(big[key])}", times(grown[key][case.name])]
        report.row(case.name, *cells, model=case.name, usual=usual, larger=big)
    for label, ratios in zip(("Memory", "Time per iteration"), grown.values(), strict=True):
        if ratios:
            worst = max(ratios, key=ratios.get)
            report.target(
                f"{label} grows at most 12×", f"{times(ratios[worst])} on {worst}", ratios[worst] <= 12
            )


def run(bench, report):
    large(bench, report)
    growth(bench, report)
