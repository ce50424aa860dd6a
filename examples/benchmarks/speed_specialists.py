"""Lasso and ℓ1 logistic regression against the solvers that do little else."""

from importlib.util import find_spec

import scipy.sparse as sp
import speed_regressions
from speed_race import LADDER, Race
from speed_report import Ratio, our_cells, peer_cell
from speed_runs import Run, data_of, evaluator, loaded, timed

GROUP = "Lasso and sparse logistic regression"
NOTE = """Each peer runs at the loosest tolerance that reaches 1e-5, after a fit that compiles its code.
scikit-learn uses coordinate descent, on the Gram matrix too for tall data, and liblinear."""


def scikit_learn(data, tol, gram=False):
    from sklearn import linear_model

    shared = {"tol": tol, "fit_intercept": False, "max_iter": 100_000, "random_state": 0}
    if hasattr(data, "b"):
        return linear_model.Lasso(data.weight / len(data.b), precompute=gram, copy_X=False, **shared)
    # scikit-learn 1.8 replaced `penalty` by `l1_ratio`.
    is_old = linear_model.LogisticRegression().get_params().get("penalty") == "l2"
    penalty = {"penalty": "l1"} if is_old else {"l1_ratio": 1.0}
    return linear_model.LogisticRegression(C=1 / data.weight, solver="liblinear", **penalty, **shared)


def skglm(data, tol):
    from skglm import Lasso, SparseLogisticRegression

    estimator = Lasso if hasattr(data, "b") else SparseLogisticRegression
    # Its tolerance is absolute, on the gradient, whose natural size is the weight.
    alpha = data.weight / data.A.shape[0]
    return estimator(alpha, tol=tol * alpha, fit_intercept=False, max_iter=1000)


PEERS = {"scikit-learn": scikit_learn, "skglm": skglm}


def fit(case, peer, tol):
    data = data_of(loaded(case))
    target = data.b if hasattr(data, "b") else data.labels
    estimators = [PEERS[peer](data, tol)]
    if (
        peer == "scikit-learn"
        and hasattr(data, "b")
        and not sp.issparse(data.A)
        and len(target) > data.A.shape[1]
    ):
        estimators.append(scikit_learn(data, tol, gram=True))
    fits = [timed(lambda estimator=estimator: estimator.fit(data.A, target)) for estimator in estimators]
    seconds, fitted = min(fits, key=lambda pair: pair[0])
    return Run(peer, tol, seconds, "optimal", evaluator(case)(fitted.coef_))


def run(bench, report):
    # Compiling skglm would take most of a small run's time.
    peers = ["scikit-learn", *(["skglm"] if find_spec("skglm") and (bench.only or not bench.small) else [])]
    report.table(GROUP, NOTE, "model", "splitmodel", "iterations", "error", *peers, "speed-up")
    for case in bench.cases(speed_regressions.MODELS):

        def attempt(peer, tol, timeout, case=case):
            # No short timeout, since a kill would throw the compiled code away.
            return bench.attempt(case, peer, tol, (fit, case, peer, tol), max(bench.patience, 100))

        ours = bench.ours(case)
        for peer in peers:
            bench.worker.call(fit, case, peer, LADDER[0])
        race = Race(bench, case, peers, attempt, (0.1, 0.03, 0.01, 0.003, *LADDER[1:]))
        best, seconds, median = race.finish()
        optimum = bench.optimum(case)
        counted = seconds if ours.score.is_accurate(optimum) else None
        report.ratios.append(ratio := Ratio.of(GROUP, case.name, "scikit-learn or skglm", counted, median))
        cells = [peer_cell(race.standing(peer), optimum, best, median) for peer in peers]
        raw = {"model": case.name, "optimum": optimum, "ours": seconds, "theirs": median, "fastest": best}
        report.row(case.name, *our_cells(ours, seconds, optimum), *cells, ratio, **raw, runs=bench.runs[case])
    report.ratio_targets(f"Against the faster of {' and '.join(peers)}", report.ratios, worst=1 / 3)
