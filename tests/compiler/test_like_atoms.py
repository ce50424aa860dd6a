"""Like atoms that are added inside a constraint or another atom share one set."""

import cvxpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.session import Session
from splitmodel.functions.calculus import SumOfNorms
from splitmodel.functions.epigraph import Sublevel
from tests.modelling.solved.oracle import agree, normal

A, Y, WEIGHTS = normal(0, 30, 12), normal(1, 30, 3), 1 + np.abs(normal(2, 12))


def rows(cp, X):
    return cp.norm(X, 2, axis=1)


# Each with whether it becomes one set.
LIMITS = {
    "rows": (lambda cp, X: cp.sum(rows(cp, X)) <= 1, True),
    "from the other side": (lambda cp, X: 0.5 - 3 * cp.sum(rows(cp, X - 0.1)) / 2 >= -2, True),
    "weights in a product": (lambda cp, X: WEIGHTS @ rows(cp, X) <= 1, True),
    "weights inside": (lambda cp, X: cp.sum(cp.multiply(WEIGHTS, rows(cp, X) + 0.1)) <= 3, True),
    "a loop": (lambda cp, X: sum(w * cp.norm2(X[i]) for i, w in enumerate(WEIGHTS)) <= 1, True),
    "overlaps of two lengths": (
        lambda cp, X: sum(cp.norm(X[i : i + 2 + i % 2], "fro") for i in range(10)) <= 2,
        True,
    ),
    "a map": (lambda cp, X: cp.sum(rows(cp, A[:15] @ X - Y[:15])) <= 14, True),
    "total variation": (lambda cp, X: cp.tv(X) <= 1, True),
    "two ℓ1 norms": (lambda cp, X: cp.norm1(X[0]) + 2 * cp.sum(cp.abs(A @ X)) <= 9, True),
    "two ℓ1 norms and a linear part": (lambda cp, X: cp.norm1(X) + cp.norm1(X - 0.1) <= 4 - X[0, 0], True),
    "two sums of squares": (lambda cp, X: cp.sum_squares(A @ X) + 7 * cp.sum_squares(X - 0.1) <= 9, True),
    "a form, a square and a linear part": (
        lambda cp, X: cp.quad_form(X[0], Y.T @ Y) + 2 * cp.square(cp.norm2(X[1])) + X[0, 0] <= 0.01,
        True,
    ),
    "a disc for each row": (
        lambda cp, X: cp.square(X[:, 0]) + cp.multiply(WEIGHTS, cp.square(X[:, 1] - 0.1)) <= 0.02 * WEIGHTS,
        True,
    ),
    "a parabola for each entry": (lambda cp, X: cp.square(X[1:]) + cp.square(X[:-1]) <= 0.1 + X[:1], True),
    "two sums of exponentials": (
        lambda cp, X: cp.sum(cp.exp(X[:6])) + WEIGHTS @ cp.exp(-X[:, 0]) <= 30,
        True,
    ),
    "a loop of logarithms": (
        lambda cp, X: sum(w * cp.log(1 + X[i, 0]) for i, w in enumerate(WEIGHTS)) >= 2,
        True,
    ),
    "two entropies": (lambda cp, X: cp.sum(cp.entr(1 + X[0])) + 2 * cp.sum(cp.entr(1 + X[1:])) >= 5, True),
    "two logistic losses": (
        lambda cp, X: cp.sum(cp.logistic(A @ X[:, 0])) + cp.sum(cp.logistic(X[:, 1])) <= 26,
        True,
    ),
    "a square that all rows share": (lambda cp, X: cp.square(X[:, 0]) + cp.square(X[0, 1]) <= 0.02, False),
    "few norms": (lambda cp, X: cp.sum(cp.norm(X, 2, axis=0)) <= 1, False),
    "one long norm": (lambda cp, X: cp.sum(rows(cp, X)) + cp.norm(X, "fro") <= 1, False),
    "a limit that varies": (lambda cp, X: cp.sum(rows(cp, X)) <= 1 + 0.1 * X[0, 0], False),
    "another atom": (lambda cp, X: cp.sum(rows(cp, X)) + cp.sum_squares(X) <= 1, False),
    "a weight of zero": (lambda cp, X: np.arange(12.0) @ rows(cp, X) <= 3, False),
}


def fit(cp, limit):
    X = cp.Variable((12, 3))
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ X - Y)), [limit(cp, X)])


@pytest.mark.parametrize("name", LIMITS)
def test_the_answer_and_its_dual_are_cvxpys(name):
    limit, is_one_set = LIMITS[name]
    problem = agree(lambda cp: fit(cp, limit))
    assert np.max(problem.constraints[0].dual_value) > 0.01
    model = Session(problem.objective, problem.constraints).collect(Recipe(reduce=True)).model
    assert (model.size == 36) == is_one_set


def two_fits(cp, X, column):
    return cp.sum_squares(A @ X[:, column] - Y[:, column]) + 3 * cp.sum_squares(X - 0.1 * column)


def shared_square(cp, X):
    square = cp.sum_squares(X - 0.2)
    return square + cp.maximum(square + cp.sum_squares(A @ X - Y), 2 * square + cp.sum_squares(X[0]) + 70)


# Each with the number of helpers that it keeps.
NESTED = {
    "the worst of three fits": (lambda cp, X: cp.max(cp.hstack([two_fits(cp, X, j) for j in range(3)])), 4),
    "a soft limit": (lambda cp, X: cp.pos(two_fits(cp, X, 1) - 5) + cp.sum_squares(X - 1), 1),
    "a squared sum of ℓ1 norms": (
        lambda cp, X: cp.square(cp.norm1(X[0]) + cp.norm1(X - 0.1)) + cp.sum_squares(A @ X - Y),
        1,
    ),
    "a square that several sums share": (shared_square, 3),
}


@pytest.mark.parametrize("name", NESTED)
def test_a_sum_inside_an_atom_needs_one_helper(name):
    cost, helpers = NESTED[name]
    problem = agree(lambda cp: cp.Problem(cp.Minimize(cost(cp, cp.Variable((12, 3))))))
    model = Session(problem.objective, problem.constraints).collect(Recipe(reduce=True)).model
    assert model.size <= 36 + helpers


def test_the_limit_may_be_any_parameter():
    level = sm.Parameter()
    problem = fit(sm, lambda cp, X: cp.tv(X) <= level)
    for level.value in (2.0, 0.0, 1e3, 0.3):
        expected = fit(cvxpy, lambda cp, X: cp.tv(X) <= level.value).solve("CLARABEL")
        assert problem.solve() == pytest.approx(expected, rel=1e-5)
        assert problem.status == "optimal"
    level.value = -1.0
    problem.solve()
    assert problem.status == "infeasible"


def test_an_infinite_limit_on_a_sum_of_atoms_is_none():
    x = sm.Variable(10)
    problem = sm.Problem(sm.sum_squares(x - 1), [sm.norm1(x) + sm.norm1(x + 1) <= np.inf])
    problem.solve()
    assert_allclose(x.value, 1, atol=1e-5)


def test_a_sum_that_doubles_itself_is_not_followed_down_every_path():
    def doubled(cp, X):
        total = cp.sum_squares(X[0]) + cp.sum_squares(X[1])
        for _ in range(40):
            total = (total + total) / 2
        return total <= 0.01

    expected = fit(cvxpy, lambda cp, X: cp.sum_squares(X[:2]) <= 0.01).solve("CLARABEL")
    assert fit(sm, doubled).solve() == pytest.approx(expected, rel=1e-5)


def test_a_conflict_with_other_constraints_is_found():
    X = sm.Variable((12, 3))
    problem = sm.Problem(sm.sum_squares(X), [sm.sum(rows(sm, A @ X)) <= 1, X[0, 0] >= 5])
    problem.solve()
    assert problem.status == "infeasible"


def test_an_image_keeps_its_grid_and_matches_the_penalty_at_its_dual():
    noisy, X = np.kron(normal(3, 4, 4), np.ones((14, 14))) + 0.2 * normal(4, 56, 56), sm.Variable((56, 56))
    limited = sm.Problem(sm.sum_squares(X - noisy), [sm.tv(X) <= 500])
    assert "the DCT" in limited.explain()
    limited.solve()
    image = X.value
    assert sm.tv(image).value == pytest.approx(500, rel=1e-5)
    sm.Problem(sm.sum_squares(X - noisy) + limited.constraints[0].dual_value * sm.tv(X)).solve()
    assert_allclose(X.value, image, atol=2e-3)


def test_each_norm_may_have_its_own_step():
    v, steps, p = 2 * normal(5, 2, 9), np.exp(2 * normal(6, 9)) * np.ones((2, 1)), cvxpy.Variable((2, 9))
    distance = cvxpy.sum_squares(cvxpy.multiply(steps**-0.5, p - v))
    cvxpy.Problem(cvxpy.Minimize(distance), [cvxpy.sum(cvxpy.norm(p, 2, axis=0)) <= 6]).solve("CLARABEL")
    found = Sublevel(SumOfNorms(2, 9), 6.0).prox(v.reshape(-1, 1), steps.reshape(-1, 1))
    assert_allclose(found.reshape(2, 9), p.value, atol=1e-3)
