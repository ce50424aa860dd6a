"""Large dense losses whose columns share one direction, which is taken out and named by an equation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.special import expit, softmax

import splitmodel as sm

ROWS, COLUMNS = 500, 800
rng = np.random.default_rng(0)
NOISE, TRUTH = rng.normal(size=(ROWS, COLUMNS)), np.append(rng.uniform(1, 2, 12), np.zeros(COLUMNS - 12))
FEATURES = {
    "positive": rng.random((ROWS, COLUMNS)) * 10 ** rng.uniform(-1, 1, COLUMNS),
    "correlated": np.asfortranarray(NOISE + 2 * rng.normal(size=(ROWS, 1)) * rng.choice([-1, 1], COLUMNS)),
    "both": NOISE + 2 * rng.normal(size=(ROWS, 1)) + 30,
}
ERRORS = rng.normal(size=ROWS)


def has_common_part(problem):
    return "common part" in problem.explain()


def assert_balanced(w, slope, weight):
    """The optimality conditions of a loss with that slope, plus weight · ‖w‖₁."""
    assert 0 < np.count_nonzero(w) < ROWS
    assert_allclose(slope[w != 0], -weight * np.sign(w[w != 0]), rtol=1e-4)
    assert np.abs(slope).max() < 1.0001 * weight


def test_nonnegative_least_squares_with_its_duals():
    A, w = FEATURES["positive"], sm.Variable(COLUMNS)
    b = A @ TRUTH + ERRORS
    problem = sm.Problem(sm.sum_squares(A @ w - b), [w >= 0])
    expected, miss = nnls(A, b)
    assert problem.solve() == pytest.approx(miss**2, rel=1e-6)
    assert has_common_part(problem)
    assert problem.result.iterations < 40
    assert_allclose(problem.result.x, expected, atol=1e-4)
    assert_allclose(problem.constraints[0].dual_value, 2 * A.T @ (A @ expected - b), atol=1e-2)


def test_tall_least_squares_take_their_gram_matrix_at_once_and_copy_nothing():
    rng, w = np.random.default_rng(1), sm.Variable(750)
    A = rng.random((5000, 750))
    b = A @ rng.normal(size=750) + rng.normal(size=5000)
    problem = sm.Problem(sm.sum_squares(A @ w - b) + sm.sum_squares(w))
    problem.solve()
    assert not has_common_part(problem)
    assert problem.result.iterations < 15
    assert_allclose(w.value, np.linalg.solve(A.T @ A + np.eye(750), A.T @ b), atol=1e-6)


@pytest.mark.parametrize("has_intercept", [False, True])
@pytest.mark.parametrize("name", FEATURES)
def test_sparse_logistic_regression(name, has_intercept):
    A, w, c = FEATURES[name], sm.Variable(COLUMNS), sm.Variable()
    signs = np.sign((A - A.mean(axis=0)) @ TRUTH + ERRORS)
    margins = sm.multiply(signs, A @ w + c if has_intercept else A @ w)
    problem = sm.Problem(sm.sum(sm.logistic(-margins)) + 15 * sm.norm1(w))
    problem.solve()
    assert problem.status == "optimal"
    assert has_common_part(problem) == (name != "positive" or not has_intercept)
    pulls = -signs * expit(-margins.value)
    assert_balanced(w.value, A.T @ pulls, 15)
    assert not has_intercept or abs(pulls.sum()) < 1e-4


def test_a_lasso_resumes_from_its_answer_and_shows_a_callback_its_own_unknowns():
    A, w, seen = FEATURES["correlated"], sm.Variable(COLUMNS), []
    b = A @ TRUTH + ERRORS
    problem = sm.Problem(0.5 * sm.sum_squares(A @ w - b) + 60 * sm.norm1(w))
    problem.solve(callback=seen.append)
    assert_allclose(seen[-1].x[0, :COLUMNS], w.value, atol=1e-6)
    problem.solve()
    assert (problem.status, has_common_part(problem)) == ("optimal", True)
    assert problem.result.iterations <= 3
    assert_balanced(w.value, A.T @ (A @ w.value - b), 60)


GROUPS = [slice(start, start + 20) for start in range(0, COLUMNS - 10, 15)]
BESIDE = {
    "groups": lambda w: (300 * sm.sum(sm.norm(sm.reshape(w, (-1, 10), order="C"), 2, axis=1)), []),
    "overlapping groups": lambda w: (300 * sum(sm.norm2(w[group]) for group in GROUPS), []),
    "differences": lambda w: (100 * sm.norm1(w) + 100 * sm.tv(w), []),
    "a ball": lambda w: (0, [sm.norm1(w) <= 12]),
    "an order": lambda w: (0, [sm.diff(w) <= 0]),
}


@pytest.mark.parametrize("name", BESIDE)
def test_other_terms_keep_their_answer_and_duals(name):
    def solved(scale):
        A, w = FEATURES["correlated"], sm.Variable(COLUMNS)
        cost, constraints = BESIDE[name](w)
        problem = sm.Problem(scale * sm.sum_squares(A @ w - A @ TRUTH - ERRORS) + cost, constraints)
        problem.solve()
        return problem

    ours, plain = solved(1), solved(sm.Parameter(nonneg=True, value=1))
    assert (ours.status, has_common_part(ours), has_common_part(plain)) == ("optimal", True, False)
    assert ours.value == pytest.approx(plain.value, rel=2e-6)
    for own, other in zip(ours.constraints, plain.constraints, strict=True):
        assert_allclose(own.dual_value, other.dual_value, atol=1e-3 * np.abs(other.dual_value).max())


@pytest.mark.parametrize("is_transposed", [False, True])
def test_each_column_of_a_matrix_of_unknowns_has_its_own(is_transposed):
    A = FEATURES["both"]
    Y = A @ np.column_stack([TRUTH, TRUTH[::-1], np.roll(TRUTH, 99)]) + ERRORS[:, None]
    W = sm.Variable((3, COLUMNS)).T if is_transposed else sm.Variable((COLUMNS, 3))
    errors = (2 * W.T) @ A.T - Y.T if is_transposed else A @ (2 * W) - Y
    problem = sm.Problem(sm.sum(sm.huber(errors, 100)), [W >= 0])
    assert has_common_part(problem)
    assert problem.solve() == pytest.approx(sum(nnls(A, y)[1] ** 2 for y in Y.T), rel=2e-6)


def test_classes_without_intercepts():
    A, W = FEATURES["both"] / 30, sm.Variable((COLUMNS, 5))
    labels = np.eye(5)[NOISE[:, :5].argmax(axis=1)]
    loss = sm.sum(sm.log_sum_exp(A @ W, axis=1)) - sm.sum(sm.multiply(labels, A @ W))
    problem = sm.Problem(loss + sm.sum_squares(W) / 2)
    problem.solve()
    assert (problem.status, has_common_part(problem)) == ("optimal", True)
    assert problem.result.iterations < 60
    assert_allclose(A.T @ (labels - softmax(A @ W.value, axis=1)), W.value, atol=1e-3)


def test_few_features_have_one_too_if_they_serve_many_outputs():
    A, W = FEATURES["positive"][:, :60], sm.Variable((60, 12))
    signs = np.sign(NOISE[:, :12] + A[:, :12] / A[:, :12].mean(axis=0) - 1)
    problem = sm.Problem(sm.sum(sm.logistic(-sm.multiply(signs, A @ W))) + 5 * sm.sum(sm.abs(W)))
    problem.solve()
    assert (problem.status, has_common_part(problem)) == ("optimal", True)
    assert_balanced(W.value, A.T @ (-signs * expit(-signs * (A @ W.value))), 5)


@pytest.mark.parametrize("case", ["no common part", "a Parameter", "a fixed stepsize", "a cheap factor"])
def test_other_models_keep_their_columns(case):
    A = NOISE if case == "no common part" else FEATURES["correlated"]
    A = A[:, :210] if case == "a cheap factor" else A
    w, weight = sm.Variable(A.shape[1]), sm.Parameter(nonneg=True, value=9) if case == "a Parameter" else 9
    problem = sm.Problem(sm.sum_squares(A @ w - ERRORS) + weight * sm.norm1(w))
    assert "common part" not in problem.explain(
        **{"stepsize": "constant"} if case == "a fixed stepsize" else {}
    )


def test_a_working_set_beside_an_equation_of_the_users():
    w, total, b = sm.Variable(COLUMNS), sm.Variable(), NOISE @ TRUTH + ERRORS
    cost = 0.5 * sm.sum_squares(NOISE @ w - b) + 90 * sm.norm1(w) + 5 * sm.square(total)
    problem = sm.Problem(cost, [sm.sum(w) == total])
    problem.solve()
    assert problem.status == "optimal"
    assert_balanced(w.value, NOISE.T @ (NOISE @ w.value - b) + 10 * w.value.sum(), 90)
