"""Cold starts at the fit of the unknowns that nothing penalises."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.running.null_fit import null_fit
from splitmodel.problem import _recipe
from splitmodel.solver.options import Options

rng = np.random.default_rng(0)
FEATURES = rng.normal(size=(200, 2000))
SCORES = FEATURES[:, :20].sum(axis=1) / 6
COUNTS, AMOUNTS = rng.poisson(300 * np.exp(SCORES)), 1e4 * rng.gamma(3, np.exp(SCORES) / 3)
IS_RARE, READINGS = 1.0 * (SCORES > 1.2), SCORES + 0.3 * rng.normal(size=200)

# A loss of the scores, its slopes, and its best constant.
LOSSES = {
    "counts": (lambda e: sm.sum(sm.exp(e)) - COUNTS @ e, lambda e: np.exp(e) - COUNTS, np.log(COUNTS.mean())),
    "amounts": (
        lambda e: AMOUNTS @ sm.exp(-e) + sm.sum(e),
        lambda e: 1 - AMOUNTS * np.exp(-e),
        np.log(AMOUNTS.mean()),
    ),
    "rare events": (
        lambda e: sm.sum(sm.logistic(e)) - IS_RARE @ e,
        lambda e: 1 / (1 + np.exp(-e)) - IS_RARE,
        np.log(IS_RARE.mean() / (1 - IS_RARE.mean())),
    ),
    "squares": (
        lambda e: sm.sum_squares(e - READINGS - 9),
        lambda e: 2 * (e - READINGS - 9),
        READINGS.mean() + 9,
    ),
}


def start_of(cost):
    return null_fit(sm.Problem(cost)._opened().plan(_recipe(Options.read({}))))


@pytest.mark.parametrize("features", [FEATURES, sp.csr_array(FEATURES * (FEATURES > 1))], ids=type)
@pytest.mark.parametrize("name", LOSSES)
def test_an_intercept_starts_at_the_best_constant(name, features):
    loss, _, best = LOSSES[name]
    w = sm.Variable(2000)
    start = start_of(loss(features @ w + sm.Variable()) + sm.norm1(w))
    assert_allclose(start[start != 0], [best], atol=0.01)


def test_each_output_has_its_own_level():
    counts = rng.poisson([0.1, 3, 5000], size=(200, 3))
    W = sm.Variable((2000, 3))
    scores = FEATURES @ W + sm.Variable((1, 3))
    start = start_of(sm.sum(sm.exp(scores) - sm.multiply(counts, scores)) + sm.sum(sm.norm(W, 2, axis=1)))
    assert_allclose(start[start != 0], np.log(counts.mean(axis=0)), atol=0.05)


def test_free_covariates_are_fitted_together():
    w = sm.Variable(2000)
    start = start_of(sm.sum_squares(FEATURES @ w - READINGS) + sm.norm1(w[5:]))
    assert_allclose(start[:5], np.linalg.lstsq(FEATURES[:, :5], READINGS)[0])
    assert not start[5:].any()


@pytest.mark.parametrize("price", [0, 1000])
def test_a_fit_that_does_not_exist_leaves_the_start_at_zero(price):
    w, c = sm.Variable(2000), sm.Variable()
    assert not start_of(sm.sum(sm.logistic(FEATURES @ w + c)) + price * c + sm.norm1(w)).any()


def solved(loss, slopes, weight):
    w = sm.Variable(2000)
    scores = FEATURES @ w + sm.Variable()
    problem = sm.Problem(loss(scores) + weight * sm.norm1(w))
    problem.solve()
    assert problem.status == "optimal"
    pulls = -FEATURES.T @ slopes(scores.value) / weight
    assert np.abs(pulls).max() < 1 + 1e-3
    assert_allclose(pulls[w.value != 0], np.sign(w.value[w.value != 0]), atol=1e-3)
    return problem.result.iterations


@pytest.mark.parametrize("name", LOSSES)
def test_a_far_intercept_costs_a_lasso_few_iterations(name):
    loss, slopes, best = LOSSES[name]
    assert solved(loss, slopes, 0.2 * np.abs(FEATURES.T @ slopes(best)).max()) < 60


def test_targets_far_from_zero_start_at_their_level():
    def iterations(level):
        targets = READINGS + level
        return solved(lambda e: sm.sum(sm.huber(e - targets)), lambda e: 2 * np.clip(e - targets, -1, 1), 20)

    assert iterations(1e5) < 1.5 * iterations(0)
