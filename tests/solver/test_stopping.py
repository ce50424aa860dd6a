"""`optimal` is earned, and every other ending says why."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm
from tests.schemes.reference import NAMES
from tests.solver.instances import (
    BETA,
    DATA,
    SIZE,
    SOLUTION,
    START,
    clip,
    gradient,
    identity,
    lasso,
    pull,
    shrink,
)

pytestmark = pytest.mark.filterwarnings("error")


def assert_undecided(inclusion, **options):
    with pytest.warns(sm.ConvergenceWarning):
        assert inclusion.solve(**{"max_iters": 400, **options}).status != "optimal"


@pytest.mark.parametrize("graph", ["sequential", sm.graphs.named("complete", 4)])
@pytest.mark.parametrize("start", [False, START / 10, 10 * START])
@pytest.mark.parametrize("gamma", [1e-7, 1e-12, 1e-20, 1e-200])
def test_a_tiny_stepsize_is_no_convergence(gamma, start, graph):
    assert_undecided(lasso(), stepsize=gamma, warm_start=start, graph=graph, max_iters=100)


@pytest.mark.parametrize("start", [False, START])
@pytest.mark.parametrize("gamma", [1e-20, 1e-9, 1e9, 1e20])
def test_nor_is_an_extreme_stepsize_without_gradients(gamma, start):
    inclusion = sm.Inclusion([pull(np.ones(SIZE)), pull(-START)], shape=SIZE)
    assert_undecided(inclusion, stepsize=gamma, warm_start=start, max_iters=30)


def test_nor_is_a_tiny_relaxation():
    assert_undecided(lasso(), stepsize="constant", relaxation=1e-12)


NO_ZERO = {
    "disjoint boxes": ([clip, lambda v, t: np.clip(v, 1, 2)], []),
    "boxes a hair apart": ([clip, lambda v, t: np.clip(v, 0.7001, 2)], []),
    "a constant force": ([lambda v, t: v - t, identity], []),
    "a slope on a half line": ([lambda v, t: np.maximum(v, 0), identity], [(lambda x: 0 * x - 1, 0)]),
    "three nodes": ([shrink, clip, lambda v, t: np.clip(v, 1, 2)], [(gradient, BETA)]),
}


@pytest.mark.parametrize("stepsize", ["adaptive", "constant", "ratio"])
@pytest.mark.parametrize("name", NO_ZERO)
def test_no_zero_is_never_optimal(name, stepsize):
    assert_undecided(sm.Inclusion(*NO_ZERO[name], shape=SIZE), stepsize=stepsize, max_iters=1500)


@pytest.mark.parametrize("stepsize", ["adaptive", "constant"])
@pytest.mark.parametrize("start", [False, START])
@pytest.mark.parametrize(
    "operators",
    [
        ([lambda v, t: shrink(v, 100 * t), clip], [(gradient, BETA)]),
        ([clip, lambda v, t: shrink(v, 100 * t)], [(gradient, BETA)]),
        ([identity, clip], [(lambda x: DATA.T @ DATA @ x, BETA)]),
        ([pull(0), pull(0, 3), shrink], []),
    ],
)
def test_a_solution_at_zero(operators, start, stepsize):
    result = sm.Inclusion(*operators, shape=SIZE).solve(stepsize=stepsize, warm_start=start, max_iters=3000)
    assert result.status == "optimal"
    assert_allclose(result.x, 0, atol=1e-6)


@pytest.mark.parametrize("stepsize", ["adaptive", "constant"])
@pytest.mark.parametrize("graph", NAMES)
@pytest.mark.parametrize("start", [False, START, START / 10])
def test_a_solution_with_no_force_on_it(graph, stepsize, start):
    centre = START / 10
    forward = (lambda x: DATA.T @ DATA @ (x - centre), BETA)
    inclusion = sm.Inclusion([clip, pull(centre), identity], [forward], shape=SIZE)
    result = inclusion.solve(graph=graph, stepsize=stepsize, warm_start=start, max_iters=3000)
    assert result.status == "optimal"
    assert_allclose(result.x, centre, atol=1e-6)
    assert inclusion.solve(graph=graph, stepsize=stepsize, max_iters=200).status == "optimal"


@pytest.mark.parametrize("stepsize", ["adaptive", "constant"])
@pytest.mark.parametrize("graph", NAMES)
def test_a_point_in_several_sets(graph, stepsize):
    sets = [clip, lambda v, t: np.maximum(v, 0.1), lambda v, t: v + 0.3 - v.mean()]
    inclusion = sm.Inclusion(sets, shape=SIZE)
    for start in (START, True):
        result = inclusion.solve(graph=graph, stepsize=stepsize, warm_start=start, max_iters=3000)
        assert result.status == "optimal"
        for project in sets:
            assert_allclose(project(result.x, 1), result.x, atol=1e-5)


@pytest.mark.parametrize("length", [1e-9, 1e9])
@pytest.mark.parametrize("force", [1e-9, 1e9])
def test_the_test_depends_on_no_unit(length, force):
    rate = force / length
    resolvents = [lambda v, t, J=J: length * J(v / length, t * rate) for J in (shrink, clip)]
    scaled = sm.Inclusion(resolvents, [(lambda x: force * gradient(x / length), BETA * rate)], shape=SIZE)
    result = scaled.solve(stepsize="constant")
    assert result.iterations == lasso().solve(stepsize="constant").iterations
    assert_allclose(result.x / length, SOLUTION, atol=1e-4)


@pytest.mark.parametrize("stepsize", ["adaptive", 1.0])
def test_a_start_far_away(stepsize):
    result = sm.Inclusion([clip, pull(START)], shape=SIZE).solve(stepsize=stepsize, warm_start=1e8 * START)
    assert result.status == "optimal"
    assert_allclose(result.x, clip(START, 0), atol=1e-4)


def test_the_dual_residual_falls_when_only_the_last_node_pulls():
    result = sm.Inclusion([identity, pull(START)], shape=SIZE).solve()
    assert result.iterations < 10 and result.history.dual_residual[-1] < 1e-6
    assert_allclose(result.x, START, atol=1e-6)


def test_the_iteration_limit():
    with pytest.warns(sm.ConvergenceWarning, match="max_iters = 3"):
        result = lasso().solve(max_iters=3)
    assert (result.status, result.iterations, len(result.history)) == ("user_limit", 3, 3)


def test_the_time_limit():
    with pytest.warns(sm.ConvergenceWarning, match="time_limit"):
        result = lasso().solve(time_limit=0)
    assert (result.status, result.iterations) == ("user_limit", 1)


@pytest.mark.parametrize("inclusion", [lasso(), sm.Inclusion([clip, clip], shape=2)])
def test_zero_tolerance_runs_every_iteration_in_silence(inclusion):
    result = inclusion.solve(tol=0, max_iters=500)
    assert (result.status, result.iterations) == ("user_limit", 500)


def test_a_callback_stops_by_returning_true():
    result = lasso().solve(callback=lambda iterate: np.int64(iterate.k) == 4)
    assert (result.status, result.iterations) == ("user_limit", 5)
    assert "callback" in result.reason
    assert lasso().solve(callback=lambda iterate: [iterate]).status == "optimal"


def test_a_callback_cannot_disturb_the_iteration():
    def spoil(iterate):
        iterate.x[:] = iterate.z[:] = np.nan

    assert lasso().solve(callback=spoil).x.tolist() == lasso().solve().x.tolist()


@pytest.mark.parametrize("stepsize", ["adaptive", "constant", "ratio", 0.01])
@pytest.mark.parametrize("healthy_calls", [0, 5])
@pytest.mark.parametrize("faulty", [0, 1, 2])
def test_nan_from_an_operator_is_an_error(faulty, healthy_calls, stepsize):
    functions, calls = [shrink, clip, gradient], iter(range(healthy_calls))
    sound = functions[faulty]
    functions[faulty] = lambda *args: sound(*args) * (np.nan if next(calls, None) is None else 1)
    with pytest.warns(sm.ConvergenceWarning, match="NaN"):
        result = sm.Inclusion(functions[:2], [(functions[2], BETA)], shape=SIZE).solve(stepsize=stepsize)
    assert result.status == "solver_error"
    assert result.x is None if healthy_calls == 0 else np.isfinite(result.x).all()


def test_divergence_names_the_stepsize():
    with pytest.warns(sm.ConvergenceWarning):
        result = sm.Inclusion([], [(gradient, BETA)], shape=SIZE).solve(stepsize=50 / BETA)
    assert result.status == "solver_error"
    assert "outside the proven range" in result.reason


@pytest.mark.parametrize("level", [200, 1e4])
def test_a_refused_overshoot_does_not_make_later_residuals_look_small(level):
    model = sm.Inclusion([lambda v, t: v] * 2, [(lambda x: np.exp(x) - level, None)], shape=1)
    seen = []
    result = model.solve(callback=lambda iterate: seen.append((iterate.x[0, 0], iterate.dual_residual)))
    assert result.status == "optimal" and result.x[0] == pytest.approx(np.log(level), abs=1e-5)
    assert not any(dual < 1e-6 for x, dual in seen if abs(x - np.log(level)) > 0.1)
