"""Tall models go on with only the rows that are near a kink or a bound."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from splitmodel.compiler.running import sifting
from tests.modelling.solved.oracle import agree, assert_same, normal, reference

ROWS, COLUMNS = 1500, 6
A, WEIGHTS = normal(0, ROWS, COLUMNS), np.exp(normal(1, ROWS) / 2)
SPARSE = sp.csr_array(A * (np.abs(normal(2, ROWS, COLUMNS)) > 0.5))
B = A @ normal(3, COLUMNS) + normal(4, ROWS)
MODELS = {
    "deviations": lambda m, x: (WEIGHTS @ m.abs(A @ x - B), [x[0] <= 0]),
    "sparse hinges": lambda m, x: (m.sum(m.pos(1 - m.multiply(np.sign(B), SPARSE @ x))) + m.norm1(x), []),
    "tube": lambda m, x: (m.sum(m.pos(m.abs(A @ x - B) - 0.4)), [m.sum(x) == 1]),
    "tiers": lambda m, x: (m.norm1(A @ x - B) + m.sum(m.pos(A @ x - B - WEIGHTS)), []),
    "minimax": lambda m, x: (m.norm_inf(A @ x - B), []),
    "inequalities": lambda m, x: (B[:COLUMNS] @ x, [A @ x <= WEIGHTS]),
    "two sides": lambda m, x: (m.sum_squares(x - 2), [A @ x <= WEIGHTS, A @ x >= -WEIGHTS[::-1]]),
    "limits on the rows of a cost": lambda m, x: (m.norm1(A @ x - B), [A @ x <= 4 * WEIGHTS]),
    "idle limits": lambda m, x: (m.norm1(A @ x - B), [SPARSE @ x <= 1e3]),
    "a cone beside them": lambda m, x: (m.norm1(A @ x - B), [m.norm2(A[:9] @ x) <= 2 + x[0]]),
    "a smooth loss": lambda m, x: (m.sum(m.logistic(A[:50] @ x)) - 40 * x[0], [A @ x <= WEIGHTS]),
    "slacks": lambda m, x: (m.sum(t := m.Variable(ROWS, name="t")), [t >= A @ x - B, t >= B - A @ x]),
}


@pytest.fixture(autouse=True)
def sizes(monkeypatch):
    """Those of the plans that a run has changed to. Small models are sifted too."""
    seen, entered = [], sifting.Sifter._entered

    def note(sifter, stage, choice):
        seen.append(stage.plan.size)
        return entered(sifter, stage, choice)

    monkeypatch.setattr(sifting.Sifter, "_entered", note)
    monkeypatch.setattr(sifting, "_LEAST_COST", 0.0)
    monkeypatch.setattr(sifting, "_FEWEST", 30)
    return seen


def built(m, name):
    cost, constraints = MODELS[name](m, m.Variable(COLUMNS, name="x"))
    return m.Problem(m.Minimize(cost), constraints)


@pytest.mark.parametrize("name", MODELS)
def test_values_and_duals_are_those_of_the_whole_model(name, sizes):
    agree(lambda m: built(m, name))
    assert sizes[-1] < ROWS / 2


@pytest.mark.parametrize("lost", [0.0, np.inf])
@pytest.mark.parametrize("name", ["deviations", "inequalities", "sparse hinges"])
def test_a_set_that_is_chosen_far_too_early_is_mended(name, lost, sizes, monkeypatch):
    for constant, value in (("_PER_RESIDUAL", 1e-9), ("_MOVES", 0.0), ("_LOST", lost)):
        monkeypatch.setattr(sifting, constant, value)
    agree(lambda m: built(m, name))
    assert len(sizes) > 2


def test_rows_that_have_crossed_unseen_fail_the_verdict(monkeypatch):
    review = sifting.Sifter.review
    monkeypatch.setattr(
        sifting.Sifter, "review", lambda own, *state: None if own.is_thin else review(own, *state)
    )
    monkeypatch.setattr(sifting, "_PER_RESIDUAL", 1e-9)
    monkeypatch.setattr(sifting, "_MOVES", 0.0)
    problem = built(sm, "minimax")
    with pytest.warns(sm.ConvergenceWarning):
        problem.solve(max_iters=300)
    assert problem.status == "user_limit"


def test_a_run_that_is_stopped_on_a_set_goes_on_from_there():
    problem = built(sm, "deviations")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(callback=lambda iterate: iterate.x.shape[1] < ROWS / 10)
    assert problem.status == "user_limit"
    last = problem.result.history.primal_residual[-1]
    problem.solve()
    assert_same(problem, reference(built(cp, "deviations")))
    assert problem.result.history.primal_residual[0] == pytest.approx(last, rel=0.1)


def test_a_parameter_changes_between_sifted_solves(sizes):
    def build(m, level):
        x = m.Variable(COLUMNS)
        return m.Problem(m.Minimize(m.norm1(A @ x - B) + level * m.norm1(x)))

    level = sm.Parameter(nonneg=True)
    problem = build(sm, level)
    for level.value in (600.0, 300.0, 1.0):
        sizes.clear()
        problem.solve()
        assert_same(problem, reference(build(cp, level.value)))
        assert sizes


def test_a_narrow_conflict_among_the_rows_is_proved():
    peak = built(cp, "minimax").solve("CLARABEL")
    x = sm.Variable(COLUMNS)
    problem = sm.Problem(sm.sum_squares(x), [sm.abs(A @ x - B) <= 0.99 * peak])
    problem.solve()
    assert problem.status == "infeasible"


@pytest.mark.parametrize("options", [{"stepsize": "constant"}, {"presolve": False}])
def test_options_that_fix_the_plan_keep_all_rows(options, sizes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        built(sm, "deviations").solve(max_iters=200, **options)
    assert not sizes
