"""Choice and survival models do not change when a feature is shifted, and nor should their solves."""

import cvxpy
import numpy as np
import pytest
from scipy.special import softmax

import splitmodel as sm
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.log_sum_exp import LogSumExp
from splitmodel.linear.stack import selecting

rng = np.random.default_rng(0)
SCALES = 10 ** rng.uniform(-1, 2, 5)
X = rng.normal(size=(120, 5)) * SCALES
UTILITY = X @ (rng.normal(size=5) / SCALES / 2) + rng.gumbel(size=120)


def equal_sets(cp, X, w):
    chosen = 4 * np.arange(30) + UTILITY.reshape(30, 4).argmax(axis=1)
    return cp.sum(cp.log_sum_exp(cp.reshape(X @ w, (30, 4), order="C"), axis=1)) - cp.sum(X[chosen] @ w)


def unequal_sets(cp, X, w):
    sets = np.split(np.arange(120), np.cumsum(np.tile([2, 3, 7], 10))[:-1])
    return sum(cp.log_sum_exp(X[each] @ w) - X[each[UTILITY[each].argmax()]] @ w for each in sets)


def survival(cp, X, w):
    risk = X[np.argsort(-UTILITY[:30])] @ w
    return sum(cp.log_sum_exp(risk[k:]) for k in range(29)) - cp.sum(risk[:-1])


def one_set(cp, X, w):
    return 30 * cp.log_sum_exp(X @ w) - cp.sum(X[np.argsort(-UTILITY)[:30]] @ w)


def fitted(cp, loss, X, weight=1.0):
    w = cp.Variable(X.shape[1])
    return cp.Problem(cp.Minimize(loss(cp, X, w) + weight * cp.norm1(w)))


@pytest.mark.parametrize("shift", [30, 1e4])
@pytest.mark.parametrize("loss", [equal_sets, unequal_sets, survival, one_set])
def test_shifted_features_give_the_same_fit_as_quickly(loss, shift):
    problem = fitted(sm, loss, X + shift * SCALES)
    assert problem.solve(max_iters=60) == pytest.approx(fitted(cvxpy, loss, X).solve("CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"


def test_a_feature_that_is_the_same_for_all_of_a_set_has_no_effect():
    w, ages = sm.Variable(6), rng.uniform(20, 70, 30).repeat(4)
    problem = sm.Problem(equal_sets(sm, np.column_stack([X, ages]), w))
    expected = fitted(cvxpy, equal_sets, X, 0.0).solve("CLARABEL")
    assert problem.solve(max_iters=60) == pytest.approx(expected, rel=1e-6)
    assert problem.status == "optimal"


def test_means_that_do_not_cancel_keep_their_pull_and_the_duals():
    def solved(cp, **options):
        w = cp.Variable(5)
        limits = [cp.sum(w) == 1, w >= 0]
        value = cp.Problem(cp.Minimize(cp.log_sum_exp((X / SCALES + 5) @ w)), limits).solve(**options)
        return np.hstack([value, w.value, limits[0].dual_value])

    np.testing.assert_allclose(solved(sm), solved(cvxpy, solver="CLARABEL"), atol=1e-4)


def test_parameters_may_change_the_weight_and_the_features():
    weight, features = sm.Parameter(nonneg=True), sm.Parameter(X.shape)
    problem = fitted(sm, equal_sets, features, weight)
    for weight.value, factor in (1.0, 1), (3.0, 1), (3.0, 2):
        features.value = factor * X + 100 * SCALES
        expected = fitted(cvxpy, equal_sets, factor * X, weight.value).solve("CLARABEL")
        assert problem.solve() == pytest.approx(expected, rel=1e-6)


def test_a_point_that_a_huge_step_has_rounded_to_zero_reports_its_own_gradient():
    term = Term(LogSumExp(4), selecting(np.arange(4), np.ones(4), 4), np.zeros(4), np.full(1, 2.0))
    piece, evidence = Piece.of(0, term, np.arange(4), np.ones(4)), Evidence(Model(4, (term,), np.zeros(4)))
    force, steps = np.array([[1.0], [0.5], [0.25], [0.25]]), np.full(4, 2.0**70)
    point = piece.apply(steps * force[:, 0], piece.step(steps))
    piece.report(point, force, steps, evidence)
    np.testing.assert_allclose(evidence.multipliers[0], 2 * softmax(evidence.points[0]))
