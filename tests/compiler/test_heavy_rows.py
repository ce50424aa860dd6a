"""Sparse models with kinks and bounds, whose linear node factors only the rows that rest on them."""

import copy

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from splitmodel.compiler.running import thrift
from splitmodel.linear import factors
from splitmodel.linear.normal import NormalSystem

ROWS, COLUMNS = 700, 900


def features(rows=ROWS, columns=COLUMNS, per_row=8):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(rows), per_row), rng.integers(columns, size=rows * per_row)
    return sp.csr_array((rng.normal(size=rows * per_row), places), (rows, columns))


A = features()
rng = np.random.default_rng(1)
targets = A[:, :60] @ rng.normal(size=60) + 0.2 * rng.standard_t(2, size=ROWS)
labels, prices = np.sign(targets), rng.uniform(1, 9, COLUMNS)


def hinge(lib, weight=2.5):
    x = lib.Variable(COLUMNS)
    loss = lib.sum(lib.pos(1 - lib.multiply(labels, A @ x + lib.Variable())))
    return lib.Problem(lib.Minimize(loss + weight * lib.norm1(x)))


def deviations(lib):
    x = lib.Variable(COLUMNS)
    return lib.Problem(lib.Minimize(lib.norm1(A @ x - targets) + 3 * lib.norm1(x) + lib.sum_squares(x)))


def covering(lib):
    x = lib.Variable(COLUMNS, nonneg=True)
    return lib.Problem(lib.Minimize(prices @ x), [abs(A) @ x >= 1])


def with_equations(lib):
    x = lib.Variable(COLUMNS)
    misfit = A @ x - targets
    return lib.Problem(lib.Minimize(lib.norm1(x)), [misfit[:50] == 0, lib.abs(misfit[50:]) <= 1])


def groups(lib):
    X = lib.Variable((COLUMNS // 3, 3))
    loss = lib.norm1(A @ lib.vec(X, order="C") - targets)
    return lib.Problem(lib.Minimize(loss + 5 * lib.sum(lib.norm(X, 2, axis=1))))


@pytest.fixture
def orders(monkeypatch):
    """Of the dense factors that are made."""
    seen, cholesky = [], factors.cholesky
    monkeypatch.setattr(factors, "cholesky", lambda matrix: seen.append(len(matrix)) or cholesky(matrix))
    return seen


@pytest.mark.parametrize("model", [hinge, deviations, covering, with_equations, groups])
def test_only_some_of_the_rows_are_factored(model, orders):
    problem, reference = model(sm), model(cp)
    assert problem.solve(max_iters=150) == pytest.approx(reference.solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"
    assert 0 < max(orders) < 0.8 * ROWS
    assert all(rule.violation().max() < 1e-5 for rule in problem.constraints)


def test_the_duals_of_a_covering_prove_it_optimal_to_nine_digits():
    problem = covering(sm)
    problem.solve(tol=1e-10)
    shadow = problem.constraints[0].dual_value
    assert problem.status == "optimal"
    assert min(shadow.min(), (prices - abs(A).T @ shadow).min()) > -1e-8
    assert shadow.sum() == pytest.approx(problem.value, rel=1e-9)


def test_a_path_of_weights_and_a_copy_have_the_answers_of_new_problems():
    weight = sm.Parameter(nonneg=True)
    problem = hinge(sm, weight)
    for weight.value in (100.0, 3.0, 2.5, 6.0):
        expected = hinge(cp, weight.value).solve(solver="CLARABEL")
        assert problem.solve(max_iters=250) == pytest.approx(expected, rel=1e-6)
        assert problem.status == "optimal"
    assert copy.deepcopy(problem).solve() == pytest.approx(expected, rel=1e-6)


def test_a_cold_solve_does_not_depend_on_the_earlier_ones():
    problem = covering(sm)
    first = problem.solve(), problem.result.iterations
    assert (problem.solve(warm_start=False), problem.result.iterations) == first


def test_a_quick_run_pays_for_no_factor(orders):
    x = sm.Variable(4000)
    problem = sm.Problem(sm.sum_squares(x - 1), [features(2200, 4000) @ x <= 0.1])
    problem.solve()
    assert problem.status == "optimal"
    assert orders == []


@pytest.mark.parametrize("rule", ["free", "equations"])
def test_rows_that_are_sure_to_be_heavy_get_their_whole_factor_at_once(rule):
    x = sm.Variable(COLUMNS)
    if rule == "free":
        problem = sm.Problem(sm.norm1(features(3000) @ x - 1))
    else:
        problem = sm.Problem(sm.norm1(x), [A @ x == targets])
    assert "conjugate gradients" not in problem.explain()


def test_the_whole_factor_takes_over_when_too_many_rows_are_heavy():
    tall = features(3000, 600)
    noisy = tall @ np.ones(600) + np.random.default_rng(2).normal(size=3000)

    def fit(lib):
        x = lib.Variable(600)
        return lib.Problem(lib.Minimize(lib.norm1(tall @ x - noisy)), [lib.abs(x) <= 100])

    problem = fit(sm)
    assert "solved by conjugate gradients" in problem.explain()
    assert problem.solve(max_iters=300) == pytest.approx(fit(cp).solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"
    assert "Cholesky of order 600" in problem.explain()


def test_the_whole_factor_goes_on_in_the_adapted_metric(monkeypatch):
    spreads, direct = [], NormalSystem._direct

    def watched(system, layout, gamma, diagonal, weights):
        spreads.append(weights.max() / weights.min())
        return direct(system, layout, gamma, diagonal, weights)

    monkeypatch.setattr(NormalSystem, "_direct", watched)
    monkeypatch.setattr(thrift, "patience_without_factors", lambda plan: 40)
    problem = covering(sm)
    assert problem.solve(max_iters=200) == pytest.approx(covering(cp).solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"
    assert spreads[0] > 1e4


def test_infeasible_and_unbounded_models_are_recognised():
    x = sm.Variable(COLUMNS, nonneg=True)
    short = sm.Problem(prices @ x, [abs(A) @ x >= 1, x <= 0.05])
    endless = sm.Problem(sm.Maximize(prices @ x), [A @ x <= 1])
    for problem, status in ((short, "infeasible"), (endless, "unbounded")):
        assert "solved by conjugate gradients" in problem.explain()
        problem.solve()
        assert problem.status == status


def words(rows, columns):
    """Counts whose columns grow ever rarer."""
    rng = np.random.default_rng(0)
    chosen = (10 * ((columns / 10 + 1) ** rng.random(40 * rows) - 1)).astype(int)
    return sp.csr_array(
        (np.ones(len(chosen)), (rng.integers(rows, size=len(chosen)), chosen)), (rows, columns)
    )


def test_a_sparse_loss_joins_the_conjugate_gradients_of_large_constraints():
    X, C, x = words(3000, 3000), features(3000, 3000), sm.Variable(3000)
    y, limits = np.random.default_rng(1).normal(size=3000), C @ x <= 0.4
    problem = sm.Problem(0.5 * sm.sum_squares(X @ x - y) + 0.5 * sm.sum_squares(x), [limits])
    assert "p = 0 gradient nodes" in problem.explain()
    assert "solved by conjugate gradients" in problem.explain()
    problem.solve(max_iters=300)
    slack, shadow = 0.4 - C @ x.value, limits.dual_value
    assert problem.status == "optimal"
    assert min(slack.min(), shadow.min()) > -1e-5
    assert np.abs(slack * shadow).max() < 1e-4
    assert np.abs(X.T @ (X @ x.value - y) + x.value + C.T @ shadow).max() < 1e-3


def test_slow_gradients_on_sparse_data_give_way_to_conjugate_gradients():
    X, x = words(3000, 4000), sm.Variable(4000)
    y = np.sign(X[:, :200] @ np.random.default_rng(1).normal(size=200))
    problem = sm.Problem(sm.sum_squares(sm.pos(1 - sm.multiply(y, X @ x))) + 0.002 * sm.sum_squares(x))
    assert "p = 1 gradient" in problem.explain()
    problem.solve(max_iters=2000)
    pull = X.T @ (y * np.maximum(1 - y * (X @ x.value), 0))
    assert problem.status == "optimal"
    assert "solved by conjugate gradients" in problem.explain()
    assert np.linalg.norm(pull - 0.002 * x.value) < 1e-3 * np.linalg.norm(pull)
