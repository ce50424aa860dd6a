"""A regularisation path through one Problem and a Parameter, against a fresh Problem for each point."""

import statistics

import numpy as np
from speed_accuracy import ACCURACY
from speed_regressions import dense_features, responses
from speed_report import duration, times
from speed_runs import loaded, timed, warm

import splitmodel as sm

FRACTIONS = np.geomspace(0.9, 0.01, 30)  # of the smallest weight that gives x = 0
NOTE = """Thirty weights over two decades, from the largest down. The warm time includes its one compilation.
"Gap" is the largest relative difference between the warm and the cold objectives."""


def lasso_path(scale):
    rng = np.random.default_rng(0)
    A = dense_features(500 * scale, 1000 * scale, rng)
    b = responses(A, rng)

    def build(weight):
        x = sm.Variable(A.shape[1])
        return sm.Problem(0.5 * sm.sum_squares(A @ x - b) + weight * sm.norm1(x))

    return build, np.abs(A.T @ b).max() * FRACTIONS


def logistic_path(scale):
    rng = np.random.default_rng(0)
    A = dense_features(1000 * scale, 500 * scale, rng)
    labels = np.sign(responses(A, rng))

    def build(weight):
        x = sm.Variable(A.shape[1])
        return sm.Problem(sm.sum(sm.logistic(-sm.multiply(labels, A @ x))) + weight * sm.norm1(x))

    return build, np.abs(A.T @ labels).max() / 2 * FRACTIONS


def _solved(problem):
    problem.solve()
    return problem.value if problem.status == sm.OPTIMAL else np.inf, problem.result.iterations


def walk(case):
    build, weights = loaded(case)
    warm()

    def warm_path():
        parameter, points = sm.Parameter(nonneg=True), []
        problem = build(parameter)
        for weight in weights:
            parameter.value = weight
            points.append(_solved(problem))
        return np.array(points).T

    warm_seconds, (warm_values, warm_counts) = timed(warm_path)
    cold_seconds, (cold_values, cold_counts) = timed(lambda: np.array([_solved(build(w)) for w in weights]).T)
    gap = np.nan_to_num(np.abs(warm_values / cold_values - 1), nan=np.inf, posinf=np.inf).max()
    counts = [int(warm_counts.sum()), int(cold_counts.sum())]
    return {"warm": warm_seconds, "cold": cold_seconds, "iterations": counts, "gap": float(gap)}


def run(bench, report):
    report.table(
        "Warm paths", NOTE, "model", "warm", "cold", "iterations, warm", "cold", "gap", "warm over cold"
    )
    for case in bench.cases([lasso_path, logistic_path]):
        runs = [bench.worker.call(walk, case, timeout=6 * bench.patience) for _ in range(bench.repeats)]
        warmed, cold = (statistics.median(run[kind] for run in runs) for kind in ("warm", "cold"))
        gap = max(run["gap"] for run in runs)
        cells = duration(warmed), duration(cold), *runs[0]["iterations"], f"{gap:.0e}", times(warmed / cold)
        report.row(case.name, *cells, model=case.name, runs=runs)
        measured = times(warmed / cold) + ("" if gap <= ACCURACY else ", but the answers differ")
        met = warmed <= cold / 3 and gap <= ACCURACY
        report.target(f"{case.name}: warm takes at most a third of cold", measured, met)
