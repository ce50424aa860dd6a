"""A faint entropy leaves entries too small for a float, and their multipliers must still be right."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

import splitmodel as sm

COSTS = np.random.default_rng(0).random((20, 20))


@pytest.mark.parametrize("weight", [1e-2, 1e-3, 1e-6])
def test_a_soft_minimum(weight):
    x = sm.Variable(20)
    total = sm.sum(x) == 1
    problem = sm.Problem(COSTS[0] @ x - weight * sm.sum(sm.entr(x)), [total])
    problem.solve(max_iters=500)
    least = -weight * logsumexp(-COSTS[0] / weight)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(least, rel=1e-5)
    assert total.dual_value == pytest.approx(-least - weight, abs=1e-6)


def test_entropic_transport_tends_to_the_assignment():
    X = sm.Variable((20, 20))
    cost = sm.sum(sm.multiply(COSTS, X)) - 1e-5 * sm.sum(sm.entr(X))
    problem = sm.Problem(cost, [sm.sum(X, axis=0) == 1, sm.sum(X, axis=1) == 1])
    problem.solve(max_iters=500)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(COSTS[linear_sum_assignment(COSTS)].sum(), rel=1e-5)
