"""Working sets for wide models with sign bounds, a ball or a few linear constraints."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import splitmodel as sm
from splitmodel.compiler.passes import sleepers

ROWS, COLUMNS = 20, 1500
rng = np.random.default_rng(0)
A = np.exp(rng.normal(size=(ROWS, 3)) @ rng.normal(size=(3, COLUMNS)) / 3) + rng.random((ROWS, COLUMNS))
B = A[:, :5].mean(axis=1) + rng.normal(size=ROWS)
SIGNS, FEW = rng.choice([-1.0, 1.0], COLUMNS), 1.0 * (np.arange(COLUMNS) >= COLUMNS - 3)
GAINS, SECTORS = rng.normal(size=COLUMNS), 1.0 * (np.arange(COLUMNS) % 4 == np.arange(4)[:, None])

# Each gives a cost and constraints, of which the last has a unique dual.
BESIDE = {
    "a simplex": lambda m, w: (0, [w >= 0, m.sum(w) == 1]),
    "small caps": lambda m, w: (0, [w >= 0, w <= 4e-3, m.sum(w) == 1]),
    "a budget with both signs": lambda m, w: (0, [m.multiply(SIGNS, w) >= 0, SIGNS @ w <= 0.8]),
    "a sum of zero": lambda m, w: (2 * m.norm1(w), [m.sum(w) == 0]),
    "a row of idle columns": lambda m, w: (9 * m.sum(w), [w >= 0, FEW @ w >= 0.1]),
    "sectors and a target": lambda m, w: (0, [w >= 0, SECTORS @ w <= 0.3, m.sum(w) == 1, GAINS @ w >= 1.5]),
    "full sectors with caps": lambda m, w: (0, [w >= 0, w <= 9e-3, SECTORS @ w == 0.25, GAINS @ w >= 0.9]),
    "groups that sum to one": lambda m, w: (
        3 * m.sum(m.norm(m.reshape(w, (-1, 5), order="C"), 2, axis=1)),
        [m.sum(w) == 1],
    ),
    "a ball": lambda m, w: (0, [m.norm1(w) <= 0.8]),
}


@pytest.fixture(autouse=True)
def small_models_are_screened(monkeypatch):
    monkeypatch.setattr(sleepers, "_LEAST_COST", 1e4)
    monkeypatch.setattr(sleepers, "_BESIDE_LIMITS", 1e4)


@pytest.mark.parametrize("loss", ["sum_squares", "norm1"])
@pytest.mark.parametrize("name", BESIDE)
def test_the_value_and_the_price_are_those_of_cvxpy(name, loss):
    def model(m):
        w = m.Variable(COLUMNS)
        cost, constraints = BESIDE[name](m, w)
        return m.Problem(m.Minimize(getattr(m, loss)(A @ w - B) + cost), constraints)

    ours, theirs = model(sm), model(cp)
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=2e-6)
    assert ours.status == "optimal"
    assert "working set" in ours.explain()
    assert ours.constraints[-1].dual_value == pytest.approx(
        theirs.constraints[-1].dual_value, rel=2e-3, abs=1e-4
    )


def test_a_dense_quadratic_form_with_a_benchmark_and_a_target():
    def model(m):
        w, covariance = m.Variable(320), np.cov(A[:, :320].T) + 0.01 * np.eye(320)
        risk = m.quad_form(w - (np.arange(320) < 4) / 4, covariance)
        return m.Problem(m.Minimize(risk), [w >= 0, m.sum(w) == 1, GAINS[:320] @ w >= 1.5])

    ours, theirs = model(sm), model(cp)
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL", tol_gap_abs=1e-11), rel=2e-6)
    assert "working set" in ours.explain()
    assert ours.constraints[-1].dual_value == pytest.approx(theirs.constraints[-1].dual_value, rel=1e-3)


def test_nonnegative_least_squares_with_their_duals():
    w = sm.Variable(COLUMNS)
    problem = sm.Problem(sm.sum_squares(A @ w - (B - 1)), [w >= 0])
    expected, miss = nnls(A, B - 1)
    assert problem.solve() == pytest.approx(miss**2, rel=1e-6)
    assert "working set" in problem.explain()
    assert_allclose(problem.constraints[0].dual_value, 2 * A.T @ (A @ expected - B + 1), atol=1e-3)


def test_a_total_that_outgrows_the_last_set():
    w, total = sm.Variable(COLUMNS, bounds=(0, 0.01)), sm.Parameter()
    problem = sm.Problem(sm.sum_squares(A @ w - B), [sm.sum(w) == total])
    for total.value in 0.5, 2.9, 6.0, 1.0:
        problem.solve()
        assert problem.status == "optimal"
        pull = 2 * A.T @ (A @ w.value - B) + problem.constraints[0].dual_value
        assert_allclose(np.clip(w.value - 1e-3 * pull, 0, 0.01), w.value, atol=1e-5)
        assert w.value.sum() == pytest.approx(total.value)
    total.value = 15.1
    problem.solve()
    assert problem.status == "infeasible"


def test_a_loose_row_that_no_pulled_column_reads():
    w = sm.Variable(COLUMNS, nonneg=True)
    problem = sm.Problem(sm.sum_squares(A @ w - (B - 1)) + 1e3 * FEW @ w, [FEW @ w <= 1])
    assert problem.solve() == pytest.approx(nnls(A[:, :-3], B - 1)[1] ** 2, rel=1e-6)
    assert problem.constraints[0].dual_value == 0


def test_a_price_that_pulls_along_a_flat_direction_is_unbounded():
    w = sm.Variable(COLUMNS, nonneg=True)
    problem = sm.Problem(sm.sum_squares((A * SIGNS) @ w - B) - sm.sum(w))
    problem.solve()
    assert problem.status == "unbounded"


def test_caps_that_force_a_dense_answer_rule_a_working_set_out():
    w = sm.Variable(COLUMNS, bounds=(0, 2 / COLUMNS))
    assert "working set" not in sm.Problem(sm.norm1(A @ w - B), [sm.sum(w) == 1]).explain()


def test_rows_that_conflict_only_together_are_proved_to():
    w = sm.Variable(COLUMNS, nonneg=True)
    problem = sm.Problem(sm.norm1(A @ w - B), [sm.sum(w) == 1, GAINS @ w >= GAINS.max() + 0.1])
    assert "working set" in problem.explain()
    problem.solve()
    assert problem.status == "infeasible"


def test_an_entropy_keeps_all_its_columns():
    w = sm.Variable(COLUMNS)
    assert "working set" not in sm.Problem(sm.sum_squares(A @ w - B) - sm.sum(sm.entr(w))).explain()
