"""Models large enough for the solver's shortcuts, held to their optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import expit

import splitmodel as sm
from tests.modelling.solved.oracle import normal


def tall_data(kind):
    A, noise = normal(0, 500, 90), normal(1, 500)
    if kind == "indicators":
        A, noise = 1.0 * (A > 0.8), noise.round()
    if kind == "twin columns":
        A[:, 45:] = A[:, :45]
    noise *= {"an exact fit": 0, "a few outliers": noise > 1}.get(kind, 1)
    return A, A @ normal(2, 90).round() + noise


@pytest.mark.parametrize("kind", ["plain", "an exact fit", "a few outliers", "indicators", "twin columns"])
def test_tall_absolute_deviations_meet_their_dual(kind):
    A, b = tall_data(kind)
    problem = sm.Problem(sm.norm1(A @ sm.Variable(90) - b))
    problem.solve(max_iters=2000)
    assert problem.status == "optimal"
    assert_allclose(problem.value, -linprog(b, A_eq=A.T, b_eq=np.zeros(90), bounds=(-1, 1)).fun, 1e-5, 1e-5)


def test_single_precision_products_leave_full_accuracy():
    rows, x = normal(0, 700, 400), sm.Variable(400)
    problem = sm.Problem(sm.as_smooth(sm.sum(sm.logistic(rows @ x))) + 2 * sm.norm2(x))
    problem.solve(tol=1e-11)
    assert problem.status == "optimal"
    assert problem.result.iterations > 24
    assert_allclose(expit(rows @ x.value) @ rows, -2 * x.value / np.linalg.norm(x.value), 0, 1e-9)


def test_a_followed_low_rank_prox_gives_the_closed_form():
    Y, X = normal(0, 80, 3) @ normal(1, 3, 60) + 0.1 * normal(2, 80, 60), sm.Variable((80, 60))
    problem = sm.Problem(sm.as_smooth(0.5 * sm.sum_squares(X - Y)) + 3 * sm.normNuc(X))
    problem.solve(tol=1e-10, stepsize=0.3)
    left, values, right = np.linalg.svd(Y, full_matrices=False)
    assert problem.status == "optimal"
    assert_allclose(X.value, left * np.maximum(values - 3, 0) @ right, 0, 1e-7)
