"""Large plans on gradients: their metric follows the curvature, and no factor is priced before its time."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator
from scipy.special import softmax

import splitmodel as sm
from splitmodel.compiler.passes import roles
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.running.jacobi import Jacobi
from splitmodel.compiler.session import Session
from splitmodel.linear.forms.kernels import Along
from splitmodel.solver import driver


def word_counts(rows, words, rng):
    """A few columns are nearly full, and many are empty."""
    places = np.arange(rows).repeat(20), (words ** rng.random(20 * rows)).astype(int)
    return sp.csr_array((np.full(20 * rows, 0.2), places), shape=(rows, words))


def poisson_fit(unit=1.0):
    rng = np.random.default_rng(0)
    A = word_counts(1500, 1200, rng)
    y, x = rng.poisson(np.exp(A @ rng.normal(size=1200))), sm.Variable(1200) / unit
    problem = sm.Problem(sm.as_smooth(sm.sum(sm.exp(A @ x))) - y @ A @ x + 0.3 * sm.sum_squares(x))
    problem.solve()
    assert problem.status == "optimal"
    assert np.abs(A.T @ (np.exp(A @ x.value) - y) + 0.6 * x.value).max() < 1e-5 * np.abs(A.T @ y).max()
    return problem.result.iterations


def softmax_fit():
    rng = np.random.default_rng(0)
    A, W = word_counts(2000, 8000, rng), sm.Variable((8000, 4))
    Y = np.eye(4)[np.argmax(A @ rng.normal(size=W.shape), axis=1)]
    loss = sm.as_smooth(sm.sum(sm.log_sum_exp(A @ W, axis=1))) - sm.sum(sm.multiply(Y, A @ W))
    problem = sm.Problem(loss + 0.05 * sm.sum_squares(W))
    problem.solve()
    assert problem.status == "optimal"
    assert np.abs(A.T @ (softmax(A @ W.value, axis=1) - Y) + 0.1 * W.value).max() < 1e-3
    return problem.result.iterations


def test_steps_follow_a_curvature_that_has_no_bound(monkeypatch):
    adapted = poisson_fit()
    monkeypatch.setattr(Jacobi, "_diagonal", lambda self, x: np.zeros(len(x)))
    assert 2 * adapted < poisson_fit()


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_new_steps_suit_any_units(unit):
    assert poisson_fit(unit) < 2 * poisson_fit()


def test_a_long_history_speeds_a_badly_conditioned_gradient(monkeypatch):
    deep = softmax_fit()
    monkeypatch.setattr(driver, "memory_for", lambda *_: 4)
    assert 1.2 * deep < softmax_fit()


@pytest.mark.parametrize("outlier", [1.0, 1e-3, 1e3])
def test_the_columns_of_an_operator_get_one_step_unless_they_differ(outlier):
    rng, scales = np.random.default_rng(0), np.append(outlier, np.ones(1999))
    is_seen = rng.random(2000) < 0.3
    operator = LinearOperator(
        (2000, 2000),
        lambda v: is_seen * dct(scales * v.ravel(), norm="ortho"),
        lambda y: scales * idct(is_seen * y.ravel(), norm="ortho"),
    )
    problem = sm.Problem(sm.sum_squares(sm.matmul(operator, sm.Variable(2000)) - 1))
    problem.solve()
    steps = problem._session.plan(problem._last[0]).natural
    assert np.ptp(np.quantile(steps, [0.01, 0.99])) == 0
    assert 0.2 < steps[0] * outlier**2 / np.median(steps) < 5


def test_a_long_convolution_is_not_priced_for_a_run_that_ends_soon(monkeypatch):
    rng, taps = np.random.default_rng(0), np.exp(-np.arange(400) / 20) * np.cos(np.arange(400) / 3)
    y = np.convolve(taps, rng.exponential(size=3000) * (rng.random(3000) < 0.02))
    x, priced = sm.Variable(3000, nonneg=True), []
    monkeypatch.setattr(roles, "setup_of", lambda *given: priced.append(given) or roles.Setup(np.inf))
    problem = sm.Problem(sm.sum_squares(sm.convolve(taps, x) - y) + 0.5 * sm.sum(x))
    problem.solve()
    gradient = 2 * np.correlate(np.convolve(taps, x.value) - y, taps) + 0.5
    assert problem.result.iterations > 60 and not priced
    assert np.abs(np.minimum(gradient, x.value)).max() < 1e-4


def test_the_linear_node_forgets_a_wild_trial():
    x = sm.Variable(30)
    plan = Session(sm.Minimize(sm.norm1(sm.diff(x, 2)) + sm.norm1(x - 1)), []).plan(Recipe())
    v, metric = np.random.default_rng(0).normal(size=plan.size), np.ones(plan.size)
    node = plan.linear.bind(metric)
    node(1e50 * v[::-1], 1.0)
    np.testing.assert_allclose(node(v, 1.0), plan.linear.bind(metric)(v, 1.0), atol=1e-10)


def test_a_large_sparse_matrix_is_not_copied_for_each_class(monkeypatch):
    rng = np.random.default_rng(0)
    A = sp.csr_array((rng.normal(size=420_000), rng.integers(3000, size=(2, 420_000))), shape=(3000, 3000))
    Y = np.eye(8)[(A @ rng.normal(size=(3000, 8))).argmax(axis=1)]
    W, b = sm.Variable((3000, 8)), sm.Variable((1, 8))
    scores = A @ W + b
    loss = sm.sum(sm.log_sum_exp(scores, axis=1)) - sm.sum(sm.multiply(Y, scores))
    monkeypatch.setattr(Along, "rows", lambda *_: pytest.fail("The product was written out."))
    problem = sm.Problem(loss + 5 * sm.sum_squares(W))
    problem.solve()
    errors = softmax(A @ W.value + b.value, axis=1) - Y
    assert problem.status == "optimal"
    assert np.linalg.norm(A.T @ errors + 10 * W.value) < 1e-5 * np.linalg.norm(A.T @ errors)
    assert np.linalg.norm(errors.sum(axis=0)) < 1e-5 * np.abs(errors).sum()
