"""Features far from zero, whose means a free intercept takes up while the model is solved."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import softmax

import splitmodel as sm

ROWS, COLUMNS = 120, 8
rng = np.random.default_rng(0)
NEAR, WEIGHTS = rng.normal(size=(ROWS, COLUMNS)), rng.uniform(0.5, 2, ROWS)
TARGETS = NEAR[:, :3].sum(axis=1) + rng.normal(size=ROWS)
SIGNS, COUNTS = np.sign(TARGETS), rng.poisson(np.exp(NEAR[:, 0] / 2))
OFFSETS = np.array([1e7, 0, 2e3, -4e5, 0, 1, 6e6, 50])

# Each gives a cost and constraints, from the scores and the targets. A penalty on the weights is added.
FITS = {
    "squares": lambda m, e, y: (m.sum_squares(e - y), []),
    "weighted": lambda m, e, y: (m.sum_squares(m.multiply(WEIGHTS, e - y)), []),
    "deviations": lambda m, e, y: (m.norm1(e - y), []),
    "length": lambda m, e, y: (9 * m.norm2(y - e), []),
    "largest": lambda m, e, y: (40 * m.norm_inf(e - y), []),
    "logistic": lambda m, e, y: (m.sum(m.logistic(-m.multiply(SIGNS, e))), []),
    "two hinges": lambda m, e, y: (
        m.sum(m.pos(1 - e[SIGNS > 0])) + m.sum_squares(m.pos(1 + e[SIGNS < 0])),
        [],
    ),
    "counts": lambda m, e, y: (m.sum(m.exp(e)) - COUNTS @ e, []),
    "envelope": lambda m, e, y: (m.sum(e - y), [e >= y]),
    "ball": lambda m, e, y: (0, [m.norm2(e - y) <= 14]),
}


def fit(m, name, features, targets):
    w, c = m.Variable(COLUMNS, name="w"), m.Variable(name="c")
    cost, constraints = FITS[name](m, features @ w + c, targets)
    return m.Problem(m.Minimize(cost + 2 * m.norm1(w)), constraints), w, c


@pytest.mark.parametrize("level", [0, 3e6])
@pytest.mark.parametrize("name", FITS)
def test_offsets_change_nothing_but_the_intercept(name, level):
    ours, w, _ = fit(sm, name, NEAR + OFFSETS, TARGETS + level)
    theirs, expected, _ = fit(cp, name, NEAR, TARGETS)
    assert ours.solve(max_iters=200) == pytest.approx(theirs.solve(solver="CLARABEL"), rel=3e-6)
    assert ours.status == "optimal"
    assert_allclose(w.value, expected.value, atol=1e-3)
    for own, constraint in zip(ours.constraints, theirs.constraints, strict=True):
        assert np.max(own.violation()) < 1e-4
        assert_allclose(own.dual_value, constraint.dual_value, rtol=1e-3, atol=1e-2)


def test_a_column_of_ones_is_an_intercept_and_a_constant_feature_stays_idle():
    w = sm.Variable(COLUMNS + 2)
    features = np.column_stack([np.ones(ROWS), NEAR + OFFSETS, np.full(ROWS, 0.1)])
    problem = sm.Problem(sm.sum_squares(features @ w - TARGETS) + 2 * sm.norm1(w[1:]))
    expected = fit(cp, "squares", NEAR, TARGETS)[0].solve(solver="CLARABEL")
    assert problem.solve(max_iters=200) == pytest.approx(expected, rel=3e-6)
    assert w.value[-1] == 0


@pytest.mark.parametrize("name", ["squares", "logistic", "deviations"])
def test_numbers_beside_sparse_categories(name):
    categories = sp.eye_array(60, format="csr")[np.arange(ROWS) % 60]

    def model(m, numbers):
        w = m.Variable(60 + COLUMNS)
        cost = FITS[name](m, sp.hstack([categories, numbers]).tocsr() @ w + m.Variable(), TARGETS)[0]
        return m.Problem(m.Minimize(cost + m.sum_squares(w)))

    ours = model(sm, NEAR + OFFSETS)
    assert ours.solve(max_iters=200) == pytest.approx(model(cp, NEAR).solve(solver="CLARABEL"), rel=3e-6)
    assert ours.status == "optimal"


@pytest.mark.parametrize("held", ["bound", "ridge", "domain"])
def test_an_intercept_that_something_else_reads_is_not_moved(held):
    def model(m):
        w, c = m.Variable(COLUMNS), m.Variable()
        scores = (NEAR + 20) @ w + c
        extra = {"bound": 0, "ridge": m.square(c), "domain": -m.sum(m.log(scores + 1))}[held]
        return m.Problem(m.Minimize(m.sum_squares(scores - TARGETS) + extra), [c >= -1] * (held == "bound"))

    assert model(sm).solve() == pytest.approx(model(cp).solve(solver="CLARABEL"), rel=3e-6)


@pytest.mark.parametrize("kind", ["softmax", "squares", "transposed", "signs", "shared", "scaled"])
def test_a_matrix_of_weights_with_an_intercept_for_each_output(kind):
    rng = np.random.default_rng(1)
    near, offsets = rng.normal(size=(300, 50)), rng.uniform(-1, 1, 50) * (3 if kind == "shared" else 1e4)
    chosen = np.eye(4)[(near[:, :4] + rng.normal(size=(300, 4))).argmax(axis=1)]

    def model(m, features):
        W, b = m.Variable((50, 4)), m.Variable((1, 1 if kind == "shared" else 4))
        scores = features @ (3 * W) - 2 * b if kind == "scaled" else features @ W + b
        if kind == "softmax":
            cost = m.sum(m.log_sum_exp(scores, axis=1)) - m.sum(m.multiply(chosen, scores))
        elif kind == "transposed":
            cost = m.sum_squares(W.T @ features.T + b.T - chosen.T - 100 * np.arange(4)[:, None])
        elif kind == "signs":
            cost = m.sum(m.logistic(m.multiply(1 - 2 * chosen, scores)))
        else:
            cost = m.sum_squares(scores - chosen)
        return m.Problem(m.Minimize(cost + 5 * m.sum(m.abs(W))))

    ours, theirs = model(sm, near + offsets), model(cp, near + offsets * (kind == "shared"))
    assert ours.solve(max_iters=300) == pytest.approx(theirs.solve(solver="CLARABEL"), rel=3e-6)
    assert ours.status == "optimal"


@pytest.mark.parametrize("name", ["deviations", "largest"])
def test_a_second_solve_starts_from_the_answer(name):
    problem = fit(sm, name, NEAR + OFFSETS, TARGETS)[0]
    value = problem.solve()
    assert problem.solve() == pytest.approx(value, rel=1e-6)
    assert problem.result.iterations <= 5


def test_a_start_that_the_user_gives_is_in_the_users_terms():
    problem, w, c = fit(sm, "logistic", NEAR + OFFSETS, TARGETS)
    w.value, c.value, seen = np.full(COLUMNS, 0.1), -0.1 * OFFSETS.sum(), []
    problem.solve(callback=seen.append)
    scores = [(NEAR + OFFSETS) @ step.x[0, :COLUMNS] + step.x[0, COLUMNS] for step in seen]
    assert np.abs(scores).max() < 100
    assert_allclose(seen[-1].x[0, : COLUMNS + 1], problem.result.x, rtol=1e-4)


def test_parameters_may_move_the_features_and_the_targets():
    features, targets = sm.Parameter(NEAR.shape), sm.Parameter(ROWS)
    problem = fit(sm, "deviations", features, targets)[0]
    expected = fit(cp, "deviations", NEAR, TARGETS)[0].solve(solver="CLARABEL")
    for offsets, level in [(OFFSETS, 0), (OFFSETS, 1e6), (0, 0), (-OFFSETS, -1e6)]:
        features.value, targets.value = NEAR + offsets, TARGETS + level
        assert problem.solve(max_iters=300) == pytest.approx(expected, rel=3e-6)


def test_a_level_that_all_classes_share_alike_leaves_no_cost_of_rounding():
    """Its price cancels when it is centred, and what rounding left would be chased as a very light term."""
    rows, classes = 300, 5
    features = sp.csr_array(
        np.eye(8)[np.random.default_rng(20).integers(8, size=(rows, 60))].reshape(rows, -1)
    )
    labels = np.eye(classes)[np.arange(rows) % classes]
    W, c = sm.Variable((features.shape[1], classes)), sm.Variable((1, classes))
    scores = features @ W + np.ones((rows, 1)) @ c
    loss = sm.sum(sm.log_sum_exp(scores, axis=1)) - sm.sum(sm.multiply(labels, scores))
    problem = sm.Problem(loss / rows, [W <= 1, W >= -1])
    problem.solve(max_iters=300)
    assert problem.status == "optimal"
    slope = features.T @ (softmax(scores.value, axis=1) - labels) / rows
    assert np.sum(slope * W.value + np.abs(slope)) < 1e-7  # bounds the gap over the box
