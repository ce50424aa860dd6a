"""A penalty that outweighs the other terms by far acts as a constraint, and must not hide them."""

import cvxpy as cp
import numpy as np
import pytest

import splitmodel as sm
from tests.modelling.solved.oracle import normal

pytestmark = pytest.mark.filterwarnings("ignore::splitmodel.ConvergenceWarning")

A, B, C, PRICES = normal(0, 30, 15), 3 * normal(1, 30), normal(2, 5, 15), normal(3, 15)
LEVELS = C @ np.tanh(normal(4, 15))
LIGHT = {
    "squares": lambda m, x: (m.sum_squares(A @ x - B), []),
    "deviations": lambda m, x: (m.norm1(A @ x - B), []),
    "distance": lambda m, x: (m.norm2(A @ x - B), []),
    "sparsity": lambda m, x: (m.norm1(x), []),
    "prices": lambda m, x: (PRICES @ x, [x >= -2, x <= 2]),
}


def solved(penalty, weight, light):
    """The status, the light terms' value, and their least value under the constraint."""
    y, x = cp.Variable(15), sm.Variable(15)
    cost, bounds = LIGHT[light](cp, y)
    least = cp.Problem(cp.Minimize(cost), [*bounds, C @ y == LEVELS]).solve("CLARABEL")
    cost, bounds = LIGHT[light](sm, x)
    problem = sm.Problem(cost + weight * getattr(sm, penalty)(C @ x - LEVELS), bounds)
    problem.solve(max_iters=300)
    return problem.status, cost.value, least


@pytest.mark.parametrize("light", LIGHT)
@pytest.mark.parametrize("weight", [1e10, 1e12, 1e15])
@pytest.mark.parametrize("penalty", ["norm_inf", "norm1", "norm2", "sum_squares"])
def test_optimal_means_that_the_light_terms_are_least(penalty, weight, light):
    status, value, least = solved(penalty, weight, light)
    assert status == "user_limit" or value == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("light", LIGHT)
@pytest.mark.parametrize("weight", [1e6, 1e8])
@pytest.mark.parametrize("penalty", ["norm_inf", "norm1", "norm2", "sum_squares"])
def test_such_models_are_solved(penalty, weight, light):
    status, value, least = solved(penalty, weight, light)
    assert status == "optimal"
    assert value == pytest.approx(least, rel=1e-4)


def test_long_steps_do_not_blur_a_point_that_a_heavy_kink_magnifies():
    statuses = [solved("norm1", weight, "sparsity")[0] for weight in np.geomspace(1e8, 5e8, 20)]
    assert statuses.count("optimal") >= 17  # the last bits decide the rest


@pytest.mark.parametrize("weight", [1e-13, 1e-15])
def test_a_faint_ridge_picks_the_shortest_exact_fit_or_says_that_it_has_not(weight):
    x = sm.Variable(15)
    problem = sm.Problem(sm.sum_squares(C @ x - LEVELS) + weight * sm.sum_squares(x - PRICES))
    problem.solve(max_iters=300)
    nearest = PRICES + np.linalg.pinv(C) @ (LEVELS - C @ PRICES)
    assert problem.status == "user_limit" or x.value == pytest.approx(nearest, abs=1e-2)


def test_a_heavy_penalty_that_can_no_longer_be_met_is_paid():
    def model(m, room):
        x, excess = m.Variable(15), m.Variable(5, nonneg=True)
        limits = [m.abs(C @ x - LEVELS) <= excess, m.abs(x) <= room]
        return m.Problem(m.Minimize(m.norm1(A @ x - B) + 1e9 * m.sum(excess)), limits)

    room = sm.Parameter(nonneg=True)
    problem, x = model(sm, room), cp.Variable(15)
    for room.value in (2.0, 1.0):
        least = cp.Problem(cp.Minimize(cp.norm1(A @ x - B)), [C @ x == LEVELS, cp.abs(x) <= room.value])
        assert problem.solve(max_iters=500) == pytest.approx(least.solve("CLARABEL"), rel=1e-5)
    room.value = 0.01
    least = cp.Problem(cp.Minimize(cp.norm1(C @ x - LEVELS)), [cp.abs(x) <= room.value])
    assert problem.solve(max_iters=500) == pytest.approx(1e9 * least.solve("CLARABEL"), rel=1e-5)
    assert problem.status == "optimal"
