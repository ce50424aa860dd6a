"""Neither the status nor the accuracy depends on the units of a model."""

import cvxpy
import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer

import splitmodel as sm

rng = np.random.default_rng(0)
A, b, c = rng.normal(size=(12, 6)), rng.normal(size=12), rng.normal(size=6)
P = A.T @ A

MODELS = {
    "larger of two squares": lambda cp, x: (
        cp.maximum(cp.sum_squares(A @ x - b), cp.sum_squares(x - c) + 3),
        [],
    ),
    "soft maximum": lambda cp, x: (cp.log_sum_exp(A @ x + b) + cp.norm2(x), []),
    "entropy": lambda cp, x: (c @ x - cp.sum(cp.entr(x)), [cp.sum(x) == 1, A[:2] @ x <= 0.1]),
    "barrier": lambda cp, x: (0.1 * cp.sum_squares(x) - cp.sum(cp.log(abs(b) + 0.1 - A @ x)), []),
    "geometric mean": lambda cp, x: (-cp.geo_mean(x), [abs(A) @ x <= 1]),
    "ellipsoid": lambda cp, x: (c @ x, [cp.quad_form(x, P) <= 1, x >= -0.2]),
    "fourth powers": lambda cp, x: (cp.sum(cp.power(A @ x - b, 4)), []),
    "cone": lambda cp, x: (c @ x, [cp.norm2(A @ x - b) <= 5 + x[0], cp.norm_inf(x) <= 2]),
    "semidefinite": lambda cp, x: (cp.sum(x), [cp.diag(x) >> P]),
    "exact fit": lambda cp, x: (cp.norm_inf(A @ x - A @ c), []),
    "answer zero": lambda cp, x: (cp.norm1(x) + abs(c) @ x / 9, [A @ x <= 0]),
    "no objective": lambda cp, x: (0 * x[0], [A @ x <= A @ c, cp.norm2(x) <= 10]),
    "two balls apart": lambda cp, x: (c @ x, [cp.norm2(x) <= 1, cp.sum_squares(x - 1) <= 1]),
    "empty domain": lambda cp, x: (-cp.sum(cp.log(x)), [cp.sum(x) <= -1]),
    "inconsistent equations": lambda cp, x: (cp.norm1(x), [A @ x == b]),
    "slope beats norm": lambda cp, x: (cp.norm2(x) - 1.1 * x[0], []),
    "flat direction": lambda cp, x: (cp.quad_form(x, A[:3].T @ A[:3]) + c @ x, []),
    "open cone": lambda cp, x: (-x[0], [cp.diag(x) >> P]),
}
UNITS = {
    "tiny variable": (1e-9, 0.0, 1.0),
    "huge variable, tiny objective": (1e9, 0.0, 1e-9),
    "mixed variables, huge objective": (10.0 ** np.array([-9, 9, 0, 4, -4, 2]), 0.0, 1e9),
    "far origin": (1.0, 1e5, 1.0),
}


@pytest.mark.parametrize("name", MODELS)
def test_any_units_give_the_answer_of_the_plain_model(name):
    cost, constraints = MODELS[name](cvxpy, cvxpy.Variable(6))
    plain = cvxpy.Problem(cvxpy.Minimize(cost), constraints)
    plain.solve(solver="CLARABEL")
    for label, (scale, origin, weight) in UNITS.items():
        cost, constraints = MODELS[name](sm, sm.multiply(scale, sm.Variable(6)) - origin)
        problem = sm.Problem(weight * (cost + 1e12), constraints)
        problem.solve(max_iters=3000)
        assert problem.status == plain.status, label
        if plain.status == "optimal":
            assert cost.value == pytest.approx(plain.value, rel=1e-5, abs=1e-5), label
            assert all(np.max(constraint.violation()) < 1e-5 for constraint in constraints), label


def test_least_squares_on_raw_collinear_data_with_an_intercept():
    features = load_breast_cancer().data
    X, y = features[:, 1:], features[:, 0]
    w, intercept = sm.Variable(29), sm.Variable()
    sm.Problem(sm.sum_squares(X @ w + intercept - y)).solve()
    exact = np.linalg.lstsq(np.column_stack([X, np.ones(len(X))]), y, rcond=None)[0]
    np.testing.assert_allclose(np.append(w.value, intercept.value), exact, rtol=1e-4)


@pytest.mark.parametrize("loss", [lambda cp, m: cp.logistic(-m), lambda cp, m: cp.pos(1 - m)])
def test_classifiers_on_raw_collinear_data_with_an_intercept(loss):
    X, benign = load_breast_cancer(return_X_y=True)

    def build(cp):
        w = cp.Variable(30)
        margins = cp.multiply(2.0 * benign - 1, X @ w + cp.Variable())
        return cp.Problem(cp.Minimize(cp.sum(loss(cp, margins)) + 0.1 * cp.norm1(w)))

    assert build(sm).solve() == pytest.approx(build(cvxpy).solve(solver="CLARABEL"), rel=1e-5)


def test_an_optimum_far_beyond_the_size_of_the_data():
    x = sm.Variable(2)
    problem = sm.Problem(sm.sum(sm.exp(x)), [x[0] + x[1] >= 80, x[0] - x[1] <= 3])
    assert problem.solve() == pytest.approx(2 * np.exp(40), rel=1e-5)


@pytest.mark.parametrize("start", [1e-12, 1e6, 1e12])
def test_a_wild_start_costs_no_accuracy(start):
    x = sm.Variable(6, value=np.full(6, start))
    problem = sm.Problem(sm.sum_squares(A @ x - b))
    problem.solve()
    assert problem.status == "optimal"
    np.testing.assert_allclose(x.value, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-5)
