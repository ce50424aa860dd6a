"""Single timed runs. They happen in the worker, for splitmodel and the peers alike."""

import functools
import gc
import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from speed_accuracy import Evaluator, Recorder, Score

import splitmodel as sm

CVXPY_TOLERANCES = {
    "CLARABEL": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "SCS": ("eps_abs", "eps_rel"),
    "OSQP": ("eps_abs", "eps_rel"),
}
# The clock should stop a slow peer, not its default limit on iterations.
CVXPY_LIMITS = {"CLARABEL": {"max_iter": 1000}, "SCS": {"max_iters": 10**7}, "OSQP": {"max_iter": 10**7}}


@dataclass(frozen=True)
class Case:
    model: Callable
    scale: float | None = None

    @property
    def name(self):
        return self.model.__name__

    def load(self):
        return self.model() if self.scale is None else self.model(self.scale)


@dataclass(frozen=True)
class Run:
    solver: str
    setting: float | str | None
    seconds: float
    status: str
    score: Score = field(default_factory=Score)
    iterations: int | None = None


loaded = functools.lru_cache(1)(Case.load)


@functools.lru_cache(1)
def evaluator(case):
    return Evaluator(loaded(case))


def data_of(build):
    """The arrays that a model closes over, for peers that have no modelling layer."""
    return SimpleNamespace(**inspect.getclosurevars(build).nonlocals)


def _wait_for_idle_threads():
    """BLAS threads spin for a while after their work, and would take cores from whoever runs next."""
    for _ in range(50):
        before = time.process_time()
        time.sleep(0.01)
        if time.process_time() - before < 0.002:
            return


def timed(function):
    gc.collect()
    _wait_for_idle_threads()
    started = time.perf_counter()
    answer = function()
    return time.perf_counter() - started, answer


def trivial(cp):
    x = cp.Variable(3)
    cost = cp.sum_squares(np.tri(3) @ x - 1) + cp.norm1(np.tri(3).T @ x)
    return cp.Problem(cp.Minimize(cost), [x >= 0, cp.sum(x) == 1])


@functools.cache
def warm():
    import cvxpy

    trivial(sm).solve()
    for solver in CVXPY_TOLERANCES:
        trivial(cvxpy).solve(solver=solver)
    # Collections, timed or not, need not walk through every library's modules.
    gc.freeze()


def prepare(case):
    """Everything that must not count against a timeout."""
    warm()
    evaluator(case)


def run_splitmodel(case, tol=None, time_limit=None):
    options = {} if tol is None else {"tol": tol, "time_limit": time_limit}
    return _run_model(case, sm, "splitmodel", tol, options)


def run_cvxpy(case, solver, tol):
    import cvxpy

    options = {"solver": solver, **dict.fromkeys(CVXPY_TOLERANCES[solver], tol), **CVXPY_LIMITS[solver]}
    try:
        return _run_model(case, cvxpy, solver, tol, options)
    except cvxpy.SolverError as error:
        if solver != "SCS" or "cannot solve" not in str(error):
            raise
    # CVXPY keeps some unconstrained models from SCS, which takes them with one idle constraint.
    return _run_model(case, cvxpy, solver, tol, options, idle=True)


def _run_model(case, library, solver, tol, options, idle=False):
    build, recorder = loaded(case), Recorder(library)

    def solve():
        problem = build(recorder)
        if idle:
            problem = library.Problem(problem.objective, [*problem.constraints, library.Variable() == 0])
        problem.solve(**options)
        return problem

    seconds, problem = timed(solve)
    score = evaluator(case)(recorder.point())
    return Run(solver, tol, seconds, problem.status, score, int(problem.solver_stats.num_iters or 0))
