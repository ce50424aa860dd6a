"""A linear cost that is the sum of a centred feature is only rounding, and says nothing of its units."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm

rng = np.random.default_rng(0)
RAW = (rng.normal(size=(150, 12)) + 3 * rng.normal(size=12)) * 10 ** rng.uniform(-1, 3, 12)
STANDARD = (RAW - RAW.mean(axis=0)) / RAW.std(axis=0)
POWERS = np.vander(10 * rng.random(150), 7)[:, :-1]
FEATURES = {
    "raw, which the solver centres": RAW,
    "standardised": STANDARD,
    "standardised in single precision": STANDARD.astype(np.float32).astype(float),
    "standardised and rounded": STANDARD.round(5),
    "centred powers": POWERS - POWERS.mean(axis=0),
}
LOSSES = {
    "a tilted absolute value": lambda cp, score, y: 0.5 * cp.abs(score - y) + 0.25 * (score - y),
    "a maximum": lambda cp, score, y: cp.maximum(0.9 * (score - y), -0.1 * (score - y)),
    "gamma": lambda cp, score, y: cp.multiply(y, cp.exp(-score)) + score,
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("features", FEATURES)
def test_a_regression_is_quick_and_right(features, loss):
    A = FEATURES[features]
    y = np.exp(2 + 0.3 * (A / A.std(axis=0))[:, :3] @ [1, -1, 1] % 3)

    def build(cp):
        w = cp.Variable(A.shape[1])
        return cp.Problem(cp.Minimize(cp.sum(LOSSES[loss](cp, A @ w + cp.Variable(), y)) + cp.sum_squares(w)))

    problem = build(sm)
    assert problem.solve(max_iters=150) == pytest.approx(build(cvxpy).solve(solver="CLARABEL"), rel=1e-5)
    assert problem.status == "optimal"


def test_a_price_that_cancels_does_not_hide_an_optimum_of_zero():
    returns = rng.normal(size=(30, 60)) * 1e-3
    w = sm.Variable(60)
    deviation = (returns - returns.mean(axis=0)) @ w
    problem = sm.Problem(sm.sum(sm.abs(deviation) - deviation), [sm.sum(w) == 1e6, sm.abs(w) <= 3e5])
    assert problem.solve(max_iters=1000) == pytest.approx(0, abs=1e-3)
    assert problem.status == "optimal"


def test_a_small_sum_that_is_no_rounding_still_counts():
    A = STANDARD + 1e-9 * np.arange(12)
    x = sm.Variable(12)
    assert sm.Problem(sm.sum(A @ x), [sm.abs(x) <= 1]).solve() == pytest.approx(-150e-9 * 66, rel=1e-5)
