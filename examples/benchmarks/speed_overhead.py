"""What splitmodel spends outside the resolvents and gradients, and on being imported."""

import statistics
import subprocess
import sys
import time
from dataclasses import replace
from unittest import mock

import models
from speed_report import duration, times
from speed_runs import Case, loaded, prepare

import splitmodel as sm
from splitmodel.backends.local import NumpyBackend

NOTE = """Default options. All the time after compiling counts, so "outside" includes the stopping tests
and any change of metric."""
_IMPORT = "import time; started = time.perf_counter(); import {}; print(time.perf_counter() - started)"


def profile(case):
    """One solve, with a clock around each operator that the backend is given."""
    inside, load = 0.0, NumpyBackend.load

    def clocked(oracle):
        def call(*args):
            nonlocal inside
            started = time.perf_counter()
            answer = oracle(*args)
            inside += time.perf_counter() - started
            return answer

        return call

    def load_clocked(backend, operators, scheme):
        resolvents, forwards = ([*map(clocked, part)] for part in (operators.resolvents, operators.forwards))
        load(backend, replace(operators, resolvents=resolvents, forwards=forwards), scheme)

    problem = loaded(case)(sm)
    with mock.patch.object(NumpyBackend, "load", load_clocked):
        problem.solve()
    if not inside:
        raise RuntimeError("The solve called no operator through NumpyBackend, so nothing was measured.")
    return {"iterations": problem.result.iterations, "seconds": problem.result.solve_time, "inside": inside}


def measure(bench, report, case, repeats):
    """The median share inside the oracles, and the median time per iteration outside them."""
    bench.worker.call(prepare, case)
    runs = [bench.worker.call(profile, case, timeout=bench.patience) for _ in range(repeats)]
    share = statistics.median(run["inside"] / run["seconds"] for run in runs)
    outside = statistics.median((run["seconds"] - run["inside"]) / run["iterations"] for run in runs)
    cells = case.name, case.scale, runs[0]["iterations"], f"{share:.0%}", duration(outside)
    report.row(*cells, model=case.name, scale=case.scale, share=share, outside=outside, runs=runs)
    return share, outside


def import_time(module):
    command = [sys.executable, "-c", _IMPORT.format(module)]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def run(bench, report):
    report.table(
        "Overhead", NOTE, "model", "scale", "iterations", "inside the oracles", "outside, per iteration"
    )
    for model in (models.box_lasso, models.overlapping_group_logistic):
        if bench.wants(model.__name__):
            share, _ = measure(bench, report, Case(model, 0.2 if bench.small else 2.0), bench.repeats)
            report.target(
                f"Large {model.__name__}: at least 80% inside the oracles", f"{share:.0%}", share >= 0.8
            )
    for model in (models.box_lasso, models.least_absolute_deviations):
        if bench.wants(model.__name__):
            _, outside = measure(bench, report, Case(model, 0.02), 3 * bench.repeats)
            goal = f"Tiny {model.__name__}: the driver takes under 60 µs an iteration"
            report.target(goal, duration(outside), outside < 60e-6)
    if bench.wants("import"):
        report.table("Import", "Each in fresh processes, in turns.", "splitmodel", "cvxpy", "ratio")
        pairs = [(import_time("splitmodel"), import_time("cvxpy")) for _ in range(bench.repeats)]
        ours, theirs = map(statistics.median, zip(*pairs, strict=True))
        report.row(duration(ours), duration(theirs), times(ours / theirs), model="import", runs=pairs)
        report.target(
            "`import splitmodel` takes at most half of `import cvxpy`",
            times(ours / theirs),
            ours <= theirs / 2,
        )
