"""Natural units that are badly wrong may stall a solve, but must not pass for a verdict."""

import numpy as np
import pytest

import splitmodel as sm
from splitmodel.compiler import build

pytestmark = pytest.mark.filterwarnings("ignore::splitmodel.ConvergenceWarning")


@pytest.fixture(autouse=True)
def frozen_tail(monkeypatch):
    def metric(model, *_):
        return np.where(np.arange(model.size) < model.size - 2, 1.0, 1e-32)

    monkeypatch.setattr(build, "natural_metric", metric)


@pytest.mark.parametrize("cost", [sm.sum_squares, sm.norm1, sm.norm2])
def test_frozen_unknowns_are_not_taken_for_optimal(cost):
    x, target = sm.Variable(8), np.arange(8.0)
    problem = sm.Problem(cost(x - target), [sm.diff(x, 2) >= -5, sm.sum(x) <= 40])
    problem.solve(max_iters=500)
    assert problem.status == "user_limit" or np.allclose(x.value, target, atol=1e-4)


def test_frozen_unknowns_are_not_taken_for_a_conflict():
    x = sm.Variable(8)
    problem = sm.Problem(sm.sum_squares(x), [sm.diff(x) >= 0, x[0] >= 1])
    problem.solve(max_iters=500)
    assert problem.status == "user_limit" or np.allclose(x.value, 1, atol=1e-4)


def test_an_unknown_that_its_bounds_hold_raises_no_doubt():
    x = sm.Variable(8)
    problem = sm.Problem(sm.sum_squares(x - 1), [sm.abs(x[-2:]) <= 1e-16, x[0] + x[1] + x[-1] <= 1])
    assert problem.solve(max_iters=500) == pytest.approx(2.5)
    assert problem.status == "optimal"


@pytest.mark.parametrize("loss", [sm.sum_squares, sm.norm1])
def test_frozen_unknowns_count_even_if_their_features_are_far_smaller_than_the_rest(loss):
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(40, 8)) * np.repeat([1, 1e-6], [6, 2]), sm.Variable(8)
    problem = sm.Problem(loss(A @ x - A @ np.repeat([1, 1e6], [6, 2])))
    value = problem.solve(max_iters=300)
    assert problem.status == "user_limit" or value < 1e-4


def test_a_frozen_unknown_that_no_cost_reads_is_not_taken_for_a_bound():
    x = sm.Variable(8)
    problem = sm.Problem(sm.sum_squares(x[:6] - 1), [x[:6] <= x[6] + x[7]])
    value = problem.solve(max_iters=300)
    assert problem.status == "user_limit" or value < 1e-4


@pytest.mark.parametrize("is_constraint", [False, True])
def test_even_sizes_do_not_hide_an_unknown_whose_entries_are_tiny(monkeypatch, is_constraint):
    monkeypatch.setattr(build, "natural_metric", lambda model, *_: np.ones(model.size))
    x, y, demand = sm.Variable(6), sm.Variable(6), np.arange(1.0, 7)
    miss = x + 1e-12 * y - demand
    cost = sm.norm1(x) + 1e-13 * sm.norm1(y)
    problem = sm.Problem(cost, [miss == 0]) if is_constraint else sm.Problem(cost + 3 * sm.norm1(miss))
    value = problem.solve(max_iters=300)
    assert problem.status == "user_limit" or value == pytest.approx(2.1)
