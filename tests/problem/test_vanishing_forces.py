"""At the minimum of a lone term nothing pulls on x, so there is no force to measure the dual residual by."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm
from tests.modelling.solved.oracle import normal

rng = np.random.default_rng(0)
LOW_RANK = rng.normal(size=(8, 2)) @ rng.normal(size=(2, 8))
SEEN = rng.random((8, 8)) < 0.7
SQUARE, TARGET, MASK = rng.normal(size=(8, 8)), rng.normal(size=5), np.array([1.0, 0, 1, 1, 0])


def masked(m):
    return m.multiply(MASK, m.Variable(5))


WITH_CONSTANT_ROWS = {
    "completion": lambda m: m.normNuc(SEEN * LOW_RANK + m.multiply(~SEEN, m.Variable((8, 8)))),
    "diagonal shift": lambda m: m.sigma_max(SQUARE + m.diag(m.Variable(8))),
    "hyperbola": lambda m: m.norm2(m.hstack([SQUARE[:5, :5] @ m.Variable(5) - TARGET, np.ones(1)])),
    "pseudo-Huber": lambda m: m.sum(m.norm(m.vstack([m.Variable(5) - TARGET, TARGET]), 2, axis=0)),
    "known entries": lambda m: m.quad_form(m.hstack([m.Variable(5), TARGET[:3]]), SQUARE @ SQUARE.T),
    "largest miss": lambda m: m.norm_inf(masked(m) - TARGET),
    "entropy": lambda m: -m.sum(m.entr(masked(m) + abs(TARGET))),
    "quartic": lambda m: m.sum(m.power(masked(m) - TARGET, 4)),
}


@pytest.mark.parametrize("name", WITH_CONSTANT_ROWS)
def test_a_lone_term_with_constant_rows(name):
    cost = WITH_CONSTANT_ROWS[name]
    problem = sm.Problem(cost(sm))
    problem.solve(max_iters=1000)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(cp.Problem(cp.Minimize(cost(cp))).solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("weight", [1e2, 1e4])
def test_a_heavy_row_does_not_make_a_constant_one_excuse_more(weight):
    x = sm.Variable(2)
    problem = sm.Problem(sm.norm2(sm.hstack([weight * (x[0] - x[1]), x[0] - 1, 1.0])))
    problem.solve()
    assert problem.status == "optimal"
    assert x.value == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("ridge", [0, 1])
def test_least_squares_ends_at_once_though_no_force_is_left(ridge):
    A, b, x = normal(0, 120, 40), normal(1, 120), sm.Variable(40)
    problem = sm.Problem(sm.sum_squares(A @ x - b) + ridge * sm.sum_squares(x))
    problem.solve()
    assert problem.result.iterations < 15
    assert_allclose(x.value, np.linalg.solve(A.T @ A + ridge * np.eye(40), A.T @ b), 0, 1e-8)


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
def test_an_exact_fit_with_unknowns_to_spare_does_not_drift_off(tol):
    for seed in range(25):
        A, x = normal(seed, 26, 50).cumsum(axis=1), sm.Variable(50)
        problem = sm.Problem(sm.sum_squares(A @ x - normal(seed + 50, 26)), [normal(seed + 100, 50) @ x == 1])
        problem.solve(tol=tol, max_iters=1000)
        assert problem.status == "optimal"
        assert problem.value < 1e-12


@pytest.mark.parametrize("size", [6, 7, 49, 110, 300, 777, 30_001])
def test_costs_that_cancel_up_to_rounding_are_no_slope(size):
    x = sm.Variable(size)
    problem = sm.Problem(sm.sum(x - sm.sum(x) / size) + 0.1 * x[0] + 0.2 * x[0] - 0.3 * x[0])
    problem.solve()
    assert (problem.status, problem.value) == ("optimal", 0.0)


def test_a_faint_cost_that_is_left_over_is_one():
    x = sm.Variable()
    assert sm.Problem(x - (1 - 1e-13) * x).solve() == -np.inf
