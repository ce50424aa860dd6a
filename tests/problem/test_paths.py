"""What a run of warm starts learns: the line that its answers follow, and the model's units."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from scipy.special import expit

import splitmodel as sm
from splitmodel.compiler import build
from tests.modelling.solved.oracle import normal

A, b, change = normal(0, 60, 30), normal(1, 60), normal(2, 60)
WIDE = normal(3, 300, 700) + 2 * normal(4, 300, 1)


def test_answers_on_a_line_are_foreseen():
    x, shift = sm.Variable(30), sm.Parameter()
    problem = sm.Problem(sm.as_smooth(sm.sum_squares(A @ x - b - shift * change)))
    for shift.value in (0.0, 1.0, 2.0):
        problem.solve(tol=1e-10)
    for shift.value in (3.5, 3.0):
        problem.solve()
        np.testing.assert_allclose(x.value, np.linalg.lstsq(A, b + shift.value * change, None)[0], atol=1e-6)
        assert problem.result.iterations == 1


def bounded_lasso(lib, weight):
    x = lib.Variable(700)
    cost = lib.sum_squares(WIDE @ x - WIDE[:, :20].sum(axis=1)) + 600 * weight * lib.norm1(x)
    return lib.Problem(lib.Minimize(cost), [x <= 0.8])


def budget(lib, weight):
    x = lib.Variable(30)
    return lib.Problem(lib.Minimize(lib.norm1(A @ x - b)), [lib.norm1(x) <= weight])


def entropy(lib, weight):
    x = lib.Variable(30)
    return lib.Problem(lib.Maximize(weight * lib.sum(lib.entr(x)) - lib.norm2(A @ x - b)), [lib.sum(x) == 1])


@pytest.mark.parametrize("model", [bounded_lasso, budget, entropy])
@settings(max_examples=5)
@given(st.lists(st.floats(0.1, 3.0), min_size=4, max_size=6))
def test_the_answer_does_not_depend_on_those_before(model, weights):
    weight = sm.Parameter(nonneg=True)
    problem = model(sm, weight)
    for weight.value in weights:
        assert problem.solve() == pytest.approx(model(sm, weight.value).solve(), rel=1e-5)
        assert problem.status == "optimal"


def test_a_working_set_that_fails_its_verdict_costs_few_iterations():
    columns = normal(5, 500, 1000)
    for j in range(1, 1000):
        columns[:, j] = 0.9 * columns[:, j - 1] + 0.44 * columns[:, j]
    target = columns[:, ::20] @ normal(6, 50) + normal(7, 500)
    x, weight = sm.Variable(1000), sm.Parameter(nonneg=True)
    problem = sm.Problem(sm.sum_squares(columns @ x - target) / 2 + weight * sm.norm1(x))
    for weight.value in abs(target @ columns).max() * np.geomspace(0.9, 0.02, 12):
        problem.solve()
        assert problem.status == "optimal"
        assert problem.result.iterations < 30


def control(lib, start):
    states, inputs = lib.Variable((3, 16)), lib.Variable((1, 15))
    dynamics = states[:, 1:] == (np.eye(3) + 0.1 * A[:3, :3]) @ states[:, :-1] + A[3:6, :1] @ inputs
    cost = lib.sum_squares(states) + lib.sum_squares(inputs)
    return lib.Problem(lib.Minimize(cost), [states[:, 0] == start, dynamics, lib.abs(inputs) <= 0.5])


def test_units_are_sought_again_only_after_a_large_change(monkeypatch):
    fits, fit = [], build.natural_metric
    monkeypatch.setattr(build, "natural_metric", lambda *args: fits.append(scale) or fit(*args))
    start = sm.Parameter(3)
    problem = control(sm, start)
    for scale in (1.0, 1.5, 0.6, 0.02, 0.03):
        start.value = scale * b[:3]
        assert problem.solve() == pytest.approx(control(cp, start.value).solve(cp.CLARABEL), rel=1e-5)
    assert fits == [1.0, 0.02]


def test_a_cold_solve_owes_nothing_to_earlier_ones():
    start = sm.Parameter(3, value=b[:3])
    problem = control(sm, start)
    problem.solve()
    start.value = b[:3] * [2, 1, 0.7]
    problem.solve()
    assert problem.solve(warm_start=False) == control(sm, start).solve()


def test_a_sparse_parameter_may_change_beside_a_weight():
    x, weight, matrix = sm.Variable(30), sm.Parameter(nonneg=True), sm.Parameter((60, 30))
    problem = sm.Problem(sm.sum_squares(matrix @ x - b) + weight * sm.sum_squares(x))
    for weight.value in (1.0, 2.0, 3.0, 4.0):
        data = A * (abs(A) > 1 / weight.value)
        matrix.value = sp.csr_array(data)
        problem.solve()
        exact = np.linalg.solve(data.T @ data + weight.value * np.eye(30), data.T @ b)
        np.testing.assert_allclose(x.value, exact, atol=1e-5)


def test_unrelated_data_costs_little_more_than_cold_starts():
    blur = np.exp(-(np.subtract.outer(np.linspace(0, 1, 300), np.linspace(0, 1, 150)) ** 2) / 8e-4)
    x, data = sm.Variable(150, nonneg=True), sm.Parameter(300)
    problem, warm, cold = sm.Problem(sm.sum_squares(blur @ x - data)), 0, 0
    for seed in range(20):
        data.value = blur @ (normal(seed, 150) > 1.6) + 0.01 * normal(seed, 300)
        y = sm.Variable(150, nonneg=True)
        fresh = sm.Problem(sm.sum_squares(blur @ y - data.value))
        assert problem.solve() == pytest.approx(fresh.solve(), rel=1e-5)
        warm, cold = warm + problem.result.iterations, cold + fresh.result.iterations
    assert warm < 1.5 * cold


def test_a_long_run_that_fails_leaves_the_next_model_a_cold_start():
    x, shift = sm.Variable(30), sm.Parameter(value=100.0)
    problem = sm.Problem(sm.sum(sm.exp(A @ x - shift * change)) + sm.norm1(x))
    problem.solve(tol=0, max_iters=1000)
    shift.value = 1.0
    warm = problem.solve(), problem.result.iterations
    assert warm == (problem.solve(warm_start=False), problem.result.iterations)


def test_the_options_may_change_along_a_path():
    weight = sm.Parameter(nonneg=True)
    problem = entropy(sm, weight)
    larger = {"graph": sm.Scheme.from_graph("complete", n=4)}
    changes = [{}, larger, {}, {"presolve": False}, {}, {}, {"max_iters": 2}, {}, larger, {}]
    for weight.value, options in zip(np.linspace(1, 2, 10), changes, strict=True):
        if "max_iters" in options:
            with pytest.warns(UserWarning):
                problem.solve(**options)
        else:
            assert problem.solve(**options) == pytest.approx(entropy(sm, weight.value).solve(), rel=1e-5)


@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_a_jump_before_the_first_sweep_leaves_it_only_the_proof(loss):
    features, x, weight = normal(8, 400, 900), sm.Variable(900), sm.Parameter(nonneg=True)
    target = np.sign(features[:, :30].sum(axis=1) + 2 * normal(9, 400))
    fit, slope = {
        "squares": (sm.sum_squares(features @ x - target) / 4, lambda y: (y - target) / 2),
        "logistic": (
            sm.sum(sm.logistic(-sm.multiply(target, features @ x))),
            lambda y: expit(y) - (target > 0),
        ),
    }[loss]
    problem, counts = sm.Problem(fit + weight * sm.norm1(x)), []
    for weight.value in abs(target @ features).max() * np.geomspace(0.45, 0.02, 20):
        problem.solve()
        pull = slope(features @ x.value) @ features / weight.value
        np.testing.assert_allclose(np.clip(x.value - pull, -1, 1), -pull, atol=1e-5)
        counts.append(problem.result.iterations)
    assert np.count_nonzero(x.value) > 150
    assert np.quantile(counts, 0.8) == 1


def test_a_jump_starts_within_bounds_that_have_moved():
    x, cap = sm.Variable(30), sm.Parameter()
    problem = sm.Problem(sm.sum_squares(A @ x - b), [x >= cap - 0.3, x <= cap])
    for cap.value in (0.2, 0.1, 0.0, -1.0, 0.5, 0.3):
        problem.solve()
        exact = lsq_linear(A, b, (cap.value - 0.3, cap.value), method="bvls").x
        np.testing.assert_allclose(x.value, exact, atol=1e-6)
