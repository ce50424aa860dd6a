"""Constraints on the differences of a smooth curve, whose rows are far smaller than their terms."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm

N = 800
times, noise = np.linspace(0, 1, N), np.random.default_rng(0).normal(size=N)


def convex_fit(cp, x):
    return cp.norm1(x - 5 * (times - 0.4) ** 2 - 0.2 * noise), [cp.diff(x, 2) >= 0]


def limited_bend(cp, x):
    return cp.sum_squares(x - (times > 0.5)), [cp.abs(cp.diff(x, 2)) <= 30 / N**2]


def least_fuel(cp, x):
    thrust = N**2 * cp.diff(x, 2)
    return cp.norm1(thrust) / N, [x[:2] == 0, x[-2:] == 1, cp.abs(thrust) <= 6]


@pytest.mark.parametrize("model", [convex_fit, limited_bend, least_fuel])
def test_they_need_few_iterations(model):
    cost, constraints = model(cvxpy, cvxpy.Variable(N))
    expected = cvxpy.Problem(cvxpy.Minimize(cost), constraints).solve(solver="CLARABEL")
    problem = sm.Problem(*model(sm, sm.Variable(N)))
    assert problem.solve(max_iters=250) == pytest.approx(expected, rel=1e-5)
    assert problem.status == "optimal"
