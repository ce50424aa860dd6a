"""Numbers that are all but zero, such as the tails of a Gaussian, say nothing of a model's units."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm

rng = np.random.default_rng(0)
grid = np.linspace(0, 1, 40)
A, inside, prices = rng.normal(size=(20, 40)), rng.random(40), rng.random(40) + 0.1
rewards = rng.random((3, 20))


def bump(centre, width, at=grid):
    heights = np.exp(-(((at - centre) / width) ** 2))
    return heights / heights.sum(axis=-1, keepdims=True)


def spikes(cp):
    x, blur = cp.Variable(40, nonneg=True), bump(grid[:, None] ** 1.3, 0.04)
    return cp.sum(x), [cp.abs(blur @ (x - inside * (prices > 0.9))) <= 0.01]


def dose(cp):
    x, least = cp.Variable(40, nonneg=True), cp.Variable()
    reach = bump(inside[:, None], 0.03)
    return -least, [reach[:15] @ x >= least, reach @ x <= prices, x <= 50]


def bellman(cp):
    value, states = cp.Variable(20), np.arange(20)
    moves = [bump(states[:, None] + push, 1.4, states) for push in (-1, 0, 2)]
    return cp.sum(value), [value >= gain + 0.95 * P @ value for gain, P in zip(rewards, moves, strict=True)]


def transport(cp):
    plan = cp.Variable((40, 40), nonneg=True)
    ends = [cp.sum(plan, axis=1) == bump(0.2, 0.07), cp.sum(plan, axis=0) == bump(0.7, 0.1)]
    return cp.sum(cp.multiply((grid[:, None] - grid) ** 2, plan)), ends


def rounded_zeros(cp):
    rows = A.copy()
    rows[:14] -= np.outer(A[:14] @ inside, inside) / (inside @ inside)
    x = cp.Variable(40, nonneg=True)
    return prices @ x, [rows @ x == rows @ inside]


def faint_cone(cp):
    x = cp.Variable(40, nonneg=True)
    return prices @ x, [cp.norm2(np.where(A > 0.3, A, 1e-100) @ (x - inside)) <= 1]


def faint_ridge(cp):
    x = cp.Variable(40, nonneg=True)
    return prices @ x + 1e-100 * cp.sum_squares(x), [A @ x == A @ inside]


def filtered(cp):
    """Its matrix is that of a running sum, in other units."""
    x, lags = cp.Variable(40), np.arange(30)[:, None] - np.arange(40)
    return cp.norm1(x), [cp.abs(np.where(lags >= 0, 0.2 ** np.abs(lags), 0) @ (x - inside)) <= 0.01]


def discounted(cp):
    wealth, spent = cp.Variable(101, nonneg=True), cp.Variable(100, nonneg=True)
    utility = 0.6 ** np.arange(100) @ (spent - 0.02 * cp.square(spent))
    return -utility, [wealth[1:] == 1.02 * wealth[:-1] - spent + 1, wealth[0] == 50]


def last_step_is_rounded(cp):
    x = cp.Variable(40)
    return cp.sum_squares(x), [cp.diff(x) >= np.sin(np.pi * grid[1:]), x[-1] == x[-2]]


def steps_fade(cp):
    x = cp.Variable(40)
    return cp.norm1(x - prices), [cp.diff(x) == bump(0.1, 0.1)[1:], x[-1] == 2]


def some_steps_are_locked(cp):
    x, most = cp.Variable(40), np.where(inside[1:] < 0.3, 1e-17, 0.1)
    return A[0] @ x + cp.sum_squares(x), [cp.abs(cp.diff(x)) <= most]


def locked_in_other_units(cp):
    x = cp.multiply(10 ** (6 * inside - 3), cp.Variable(40))
    return cp.norm2(x - A[1]), [cp.diff(x) >= np.where(prices[1:] < 0.4, 1e-17, 0.1)]


TINY_ENTRIES = [spikes, dose, bellman, faint_cone, faint_ridge, filtered, discounted]
TINY_CONSTANTS = [
    transport,
    rounded_zeros,
    last_step_is_rounded,
    steps_fade,
    some_steps_are_locked,
    locked_in_other_units,
]


@pytest.mark.parametrize("model", TINY_ENTRIES + TINY_CONSTANTS)
def test_the_answer_is_that_of_an_interior_point_method(model):
    cost, constraints = model(cvxpy)
    expected = cvxpy.Problem(cvxpy.Minimize(cost), constraints).solve(solver="CLARABEL")
    cost, constraints = model(sm)
    problem = sm.Problem(cost, constraints)
    assert problem.solve(max_iters=3000) == pytest.approx(expected, rel=1e-5)
    assert problem.status == "optimal"
    assert max(np.max(constraint.violation()) for constraint in constraints) < 1e-6
