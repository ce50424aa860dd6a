"""Intercepts take up the means of many sparse features, until a factor needs the entries."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import splitmodel as sm
from splitmodel.compiler.collect.reducing import intercepts
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.running.restriction import _narrowed
from splitmodel.compiler.session import Session
from splitmodel.linear.centred import CentredMap
from splitmodel.linear.gram import gram_on

ROWS, COLUMNS = 1500, 900
rng = np.random.default_rng(0)
frequencies = 1 / (np.arange(COLUMNS) + 10)
words = rng.choice(COLUMNS, 50 * ROWS, p=frequencies / frequencies.sum())
WORDS = sp.csr_array((np.ones(len(words)), (np.arange(ROWS).repeat(50), words)), (ROWS, COLUMNS))
SCORES = WORDS @ (rng.normal(size=(COLUMNS, 4)) * (rng.random((COLUMNS, 1)) < 0.05))
SCORES += rng.normal(size=SCORES.shape) - SCORES.mean(axis=0)
SIGNS, COUNTS = np.sign(SCORES[:, 0] + 1), rng.poisson(np.exp(SCORES[:, 0] / 4))
LABELS = np.eye(4)[SCORES.argmax(axis=1)]

# Each with its slopes.
LOSSES = {
    "squares": (lambda e: sm.sum_squares(e - SCORES[:, 0] - 1e4), lambda e: 2 * (e - SCORES[:, 0] - 1e4)),
    "logistic": (lambda e: sm.sum(sm.logistic(-sm.multiply(SIGNS, e))), lambda e: -SIGNS * expit(-SIGNS * e)),
    "counts": (lambda e: sm.sum(sm.exp(e)) - COUNTS @ e, lambda e: np.exp(e) - COUNTS),
    "classes": (
        lambda e: sm.sum(sm.log_sum_exp(e, axis=1)) - sm.sum(sm.multiply(LABELS, e)),
        lambda e: softmax(e, axis=1) - LABELS,
    ),
}


def unknowns(name, features=WORDS):
    shape = (4,) if name == "classes" else ()
    w, c = sm.Variable((features.shape[1], *shape)), sm.Variable((1, 4) if shape else ())
    return w, features @ w + c


def map_of_loss(cost):
    terms = Session(sm.Minimize(cost), []).collect(Recipe(reduce=True)).model.terms
    return max((term.map for term in terms), key=lambda source: source.cost)


@pytest.mark.parametrize("name", ["logistic", "classes"])
def test_the_map_is_that_of_centred_columns(name):
    w, scores = unknowns(name)
    source = map_of_loss(LOSSES[name][0](scores) + sm.sum_squares(w))
    assert isinstance(source, CentredMap)
    size, count = source.shape[1], source.shape[1] - w.size
    some, weights = (
        np.append(np.arange(0, w.size, 37), np.arange(w.size, size)),
        np.linspace(1, 2, source.shape[0]),
    )
    part = np.array([source.apply(np.eye(1, size, column)[0]) for column in some]).T
    assert_allclose(part[:, :-count].T @ part[:, -count:], 0, atol=1e-9)
    assert_allclose(source.adjoint(weights)[some], weights @ part, atol=1e-9)
    assert_allclose(source.column_squares(weights)[some], weights @ part**2)
    assert_allclose(source.row_squares(np.bincount(some, some + 1.0)), part**2 @ (some + 1))
    assert_allclose(_narrowed(source, some).apply(np.ones(len(some))), part.sum(axis=1), atol=1e-9)
    for kept in slice(None), slice(-1):
        assert_allclose(
            gram_on(source, some[kept], weights), ((part.T * weights) @ part)[kept, kept], atol=1e-8
        )


@pytest.mark.parametrize("lasso", [0, 12])
@pytest.mark.parametrize("name", LOSSES)
def test_the_answer_is_stationary(name, lasso):
    (loss, slopes), (w, scores) = LOSSES[name], unknowns(name)
    cost = loss(scores) + 3 * sm.sum_squares(w) + (lasso * sm.norm1(w) if lasso else 0)
    (problem := sm.Problem(cost)).solve()
    misfit = slopes(scores.value)
    pull = -WORDS.T @ misfit - 6 * w.value
    assert problem.status == "optimal"
    assert_allclose(misfit.sum(axis=0), 0, atol=2e-3)
    assert_allclose(pull, np.where(w.value, lasso * np.sign(w.value), pull.clip(-lasso, lasso)), atol=5e-3)


@pytest.mark.parametrize("name", LOSSES)
def test_the_means_would_slow_a_run_down(name, monkeypatch):
    w, scores = unknowns(name)
    cost = LOSSES[name][0](scores) + 3 * sm.sum_squares(w)
    (problem := sm.Problem(cost)).solve()
    monkeypatch.setattr(intercepts, "sparse_means", lambda model: None)
    (plain := sm.Problem(cost)).solve(warm_start=False)
    assert problem.result.iterations < plain.result.iterations


@pytest.mark.parametrize(
    "name", ["signs at random", "a convolution", "a penalised intercept", "shared features"]
)
def test_other_losses_keep_their_entries(name):
    w, c, features = sm.Variable(COLUMNS), sm.Variable(2), WORDS.copy()
    if name == "signs at random":
        features.data *= np.random.default_rng(1).choice([-1, 1], features.nnz)
    if name == "a convolution":
        features = sp.diags_array([1.0] * 60, offsets=range(60), shape=(COLUMNS - 59, COLUMNS))
    owners = np.arange(features.shape[0]) % 2 * (name == "shared features")
    penalty = sm.sum_squares(w) + {"a penalised intercept": sm.sum_squares(c), "shared features": 0}.get(
        name, c[1] ** 2
    )
    assert not isinstance(map_of_loss(sm.sum_squares(features @ w + c[owners] - 1) + penalty), CentredMap)


def nearly_separable(lib):
    w, c, ridge = lib.Variable(COLUMNS), lib.Variable(), lib.Parameter(nonneg=True, value=1e-3)
    misses = lib.pos(1 - lib.multiply(SIGNS, WORDS @ w + c))
    return lib.Problem(lib.Minimize(lib.sum_squares(misses) + ridge * lib.sum_squares(w))), c


def test_a_slow_run_goes_on_with_factors_and_so_does_the_next():
    (problem, _), expected = nearly_separable(sm), nearly_separable(cvxpy)[0].solve(solver="CLARABEL")
    counts = []
    for _ in range(2):
        assert problem.solve() == pytest.approx(expected, rel=2e-6)
        assert problem.status == "optimal" and "Cholesky" in problem.explain()
        counts.append(problem.result.iterations)
    assert counts[1] < counts[0] / 3


def test_a_callback_and_a_limit_see_the_users_intercept_across_that_change():
    (problem, c), seen = nearly_separable(sm), []
    least = problem.solve(callback=lambda state: seen.append(state.x[0]))
    change = next(k for k, x in enumerate(seen) if len(x) > len(seen[0]))
    assert seen[-1][COLUMNS] == pytest.approx(c.value)
    assert seen[change][COLUMNS] == pytest.approx(seen[change - 1][COLUMNS], abs=0.02)
    for limit in change, change + 1:
        with pytest.warns(sm.ConvergenceWarning):
            problem.solve(warm_start=False, max_iters=limit)
        assert problem.status == "user_limit" and problem.result.iterations == limit
        assert problem.value < 5 * least
