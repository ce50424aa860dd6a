"""Parameters stand wherever constants do, and a solve always uses their current values."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm
from tests.modelling.solved.oracle import assert_same, reference
from tests.modelling.solved.positions import POSITIONS, TARGET, A


@pytest.mark.parametrize("name", POSITIONS)
def test_new_values_are_used(name):
    position = POSITIONS[name]
    parameter = position.parameter(sm)
    problem = position.model(sm, parameter)
    values = []
    for seed in (2, 3):
        parameter.value = position.value(seed)
        values.append(problem.solve())
        assert_same(problem, reference(position.model(cvxpy, cvxpy.Constant(position.value(seed)))))
    assert abs(values[0] - values[1]) > 1e-3, "the parameter must matter, to test anything"


@pytest.mark.parametrize(
    "name", ["weight", "weights", "weight of a quadratic", "entrywise factor", "lifted matrix"]
)
def test_a_term_may_vanish_and_return(name):
    position = POSITIONS[name]
    parameter = position.parameter(sm)
    problem = position.model(sm, parameter)
    for factor in (0, 1, 0):
        parameter.value = factor * position.value(2)
        problem.solve()
        assert_same(problem, reference(position.model(cvxpy, parameter.value)))


def test_a_variables_bounds():
    limit = sm.Parameter(nonneg=True)
    x = sm.Variable(4, bounds=[-limit, limit])
    problem = sm.Problem(sm.sum_squares(x - TARGET))
    for limit.value in (0.5, 1.5, 0.0, np.inf):
        problem.solve()
        np.testing.assert_allclose(x.value, np.clip(TARGET, -limit.value, limit.value), atol=1e-5)


def test_the_count_of_sum_largest():
    position, k = POSITIONS["weight"]._replace(use=lambda cp, x, k: cp.sum_largest(A @ x, k)), sm.Parameter()
    problem = position.model(sm, k)
    for count in (1, 3, 2):
        k.value = count
        problem.solve()
        assert_same(problem, reference(position.model(cvxpy, count)))


def test_feasibility_may_come_and_go():
    x, total = sm.Variable(3, bounds=[0, 1]), sm.Parameter()
    problem = sm.Problem(sm.sum_squares(x), [sm.sum(x) == total])
    for total.value, value in ((1.5, 0.75), (4, np.inf), (3, 3), (-1, np.inf), (0.3, 0.03)):
        assert problem.solve() == pytest.approx(value, rel=1e-5)


def test_problems_that_share_a_parameter_both_follow_it():
    x, centre = sm.Variable(), sm.Parameter()
    distance = sm.square(x - centre)
    free, held = sm.Problem(distance + sm.abs(x)), sm.Problem(distance, [x <= 0])
    for centre.value in (1.0, 3.0):
        assert free.solve() == pytest.approx(centre.value - 0.25, rel=1e-5)
        assert held.solve() == pytest.approx(centre.value**2, rel=1e-5)
