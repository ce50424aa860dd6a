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


def hanging_chain(cp, x):
    links = cp.diff(cp.vstack([across := cp.Variable(N), x]), axis=1)
    ends = [across[0] == 0, across[-1] == 1, x[0] == 1, x[-1] == 1]
    return cp.sum(x) / N, [cp.norm(links, 2, axis=0) <= 1.6 / N, x >= 0.5, *ends]


@pytest.mark.parametrize(
    ("model", "most"), [(convex_fit, 250), (limited_bend, 250), (least_fuel, 250), (hanging_chain, 90)]
)
def test_they_need_few_iterations(model, most):
    cost, constraints = model(cvxpy, cvxpy.Variable(N))
    expected = cvxpy.Problem(cvxpy.Minimize(cost), constraints).solve(solver="CLARABEL")
    problem = sm.Problem(*model(sm, sm.Variable(N)))
    assert problem.solve(max_iters=most) == pytest.approx(expected, rel=1e-5)
    assert problem.status == "optimal"
