"""What splitmodel spends outside the resolvents and gradients, and on being imported."""

import statistics
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace
from unittest import mock

import models
from speed_report import duration, times
from speed_runs import Case, loaded, prepare

import splitmodel as sm
from splitmodel.backends.local import LocalWorkspace
from splitmodel.solver.driver import Run

NOTE = """Default options. "Iterating" is the driver's loop. "Solving" is all the time after compiling,
so it adds the verdicts, the changes of metric and the choice of working sets."""
_IMPORT = "import time; started = time.perf_counter(); {}; print(time.perf_counter() - started)"
_FIRST_SOLVE = (
    "import {0} as cp; x = cp.Variable(2); cp.Problem(cp.Minimize(cp.norm1(x - 1)), [x <= 0]).solve()"
)


def profile(case):
    """One solve, with a clock around the driver's loop and each operator that the backend is given."""
    seconds, load = Counter(), LocalWorkspace.load

    def clocked(function, part="inside"):
        def call(*args):
            started = time.perf_counter()
            answer = function(*args)
            seconds[part] += time.perf_counter() - started
            return answer

        return call

    def load_clocked(space, operators):
        resolvents, forwards = ([*map(clocked, part)] for part in (operators.resolvents, operators.forwards))
        load(space, replace(operators, resolvents=resolvents, forwards=forwards))

    problem = loaded(case)(sm)
    with (
        mock.patch.object(LocalWorkspace, "load", load_clocked),
        mock.patch.object(Run, "advance", clocked(Run.advance, "iterating")),
    ):
        problem.solve()
    if not seconds["inside"]:
        raise RuntimeError("The solve called no operator through LocalWorkspace, so nothing was measured.")
    return {"iterations": problem.result.iterations, "solving": problem.result.solve_time, **seconds}


def measure(bench, report, case, repeats):
    """While iterating: the median share inside the oracles, and time per iteration outside them."""
    bench.worker.call(prepare, case)
    runs = [bench.worker.call(profile, case, timeout=bench.patience) for _ in range(repeats)]
    figures, cells = [], [case.name, case.scale, runs[0]["iterations"]]
    for span in ("iterating", "solving"):
        share = statistics.median(run["inside"] / run[span] for run in runs)
        outside = statistics.median((run[span] - run["inside"]) / run["iterations"] for run in runs)
        figures.append((share, outside))
        cells += [f"{share:.0%}", duration(outside)]
    report.row(*cells, model=case.name, scale=case.scale, runs=runs)
    return figures[0]


def fresh_time(statement):
    command = [sys.executable, "-c", _IMPORT.format(statement)]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def run(bench, report):
    spans = [
        f"{span}: {what}" for span in ("iterating", "solving") for what in ("in oracles", "outside, each")
    ]
    report.table("Overhead", NOTE, "model", "scale", "iterations", *spans)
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
        note = "Each in fresh processes, in turns. splitmodel loads its code when a name is first used."
        report.table("Import", note, "step", "splitmodel", "cvxpy", "ratio")
        for step, statement in (("import and a first solve", _FIRST_SOLVE), ("import", "import {}")):
            statements = [statement.format(module) for module in ("splitmodel", "cvxpy")]
            pairs = [[*map(fresh_time, statements)] for _ in range(bench.repeats)]
            ours, theirs = map(statistics.median, zip(*pairs, strict=True))
            report.row(step, duration(ours), duration(theirs), times(ours / theirs), model=step, runs=pairs)
        report.target(
            "`import splitmodel` takes at most half of `import cvxpy`",
            times(ours / theirs),
            ours <= theirs / 2,
        )
