"""A Euclidean norm that is the whole objective is squared, with the value and the duals of the norm."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm

rng = np.random.default_rng(0)
A, B = rng.normal(size=(15, 6)), rng.normal(size=15)

# Each gives an objective and constraints, from x and a scalar.
SQUARED = {
    "bounds": lambda m, x, t: (m.Minimize(m.norm(A @ x - B)), [x >= 0]),
    "a weight and a constant": lambda m, x, t: (m.Minimize(m.norm(A @ x - B) / 4 - 7), [m.norm1(x) <= 0.5]),
    "a maximum": lambda m, x, t: (m.Maximize(1 - 3 * m.norm(A @ x - B)), [m.sum_squares(x) <= 0.1]),
    "a matrix": lambda m, x, t: (m.Minimize(m.norm(m.diag(x) - A[:6], "fro")), [m.diag(x) >> np.eye(6) / 9]),
    "of a hinge": lambda m, x, t: (m.Minimize(m.norm(m.pos(A @ x - B))), [m.sum(x) == 2]),
    "under a height": lambda m, x, t: (m.Minimize(2 * t), [m.norm(A @ x - B) <= t, x <= 0.05]),
}
KEPT = {
    "least length": lambda m, x, t: (m.Minimize(m.norm(x)), [A[:3] @ x == B[:3]]),
    "beside a price": lambda m, x, t: (m.Minimize(m.norm(A @ x - B) + x[0]), [x >= 0]),
    "of rows": lambda m, x, t: (m.Minimize(m.sum(m.norm(m.diag(x) - A[:6], 2, axis=1))), [x >= 0]),
}
MODELS = SQUARED | KEPT


@pytest.mark.parametrize("name", MODELS)
def test_values_and_duals_are_those_of_cvxpy(name):
    ours, theirs = (m.Problem(*MODELS[name](m, m.Variable(6), m.Variable())) for m in (sm, cp))
    assert ours.solve(tol=1e-8) == pytest.approx(theirs.solve("SCS", eps=1e-9), rel=1e-6)
    assert ours.status == "optimal"
    assert ("square(norm" in ours.explain()) == (name in SQUARED)
    for own, constraint in zip(ours.constraints, theirs.constraints, strict=True):
        assert_allclose(own.dual_value, np.reshape(constraint.dual_value, own.shape), atol=1e-5)


def test_an_exact_fit_has_duals_of_zero():
    x, truth = sm.Variable(6), np.array([0, 0, 1, 2, 0, 3.0])
    problem = sm.Problem(sm.norm(A @ x - A @ truth), [x >= 0, sm.sum(x) == 6])
    assert problem.solve() < 1e-8
    assert not any(np.any(constraint.dual_value) for constraint in problem.constraints)


def test_a_norm_of_entries_still_gives_exact_zeros():
    x = sm.Variable(6)
    sm.Problem(sm.norm(x[:2]), [A[:3] @ x == B[:3]]).solve()
    assert not x.value[:2].any()


def test_a_weight_that_is_a_parameter_scales_the_duals():
    x, weight = sm.Variable(6), sm.Parameter(nonneg=True, value=1.0)
    problem = sm.Problem(weight * sm.norm(A @ x - B), [x >= 0])
    problem.solve(tol=1e-8)
    duals, weight.value = problem.constraints[0].dual_value, 3.0
    problem.solve(tol=1e-8)
    assert_allclose(problem.constraints[0].dual_value, 3 * duals, atol=1e-6)
