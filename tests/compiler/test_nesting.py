"""Nested atoms that the compiler writes in another form, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from splitmodel.linear.factors import square_root

N, M = 10, 30
rng = np.random.default_rng(0)
A, B, C, W = rng.normal(size=(M, N)), rng.normal(size=M), 2 * rng.normal(size=N), rng.uniform(0.3, 3, N)
UNITS = 10.0 ** np.linspace(-2, 1, N)
FULL, LOW = A.T @ A * np.outer(UNITS, UNITS), A[:3].T @ A[:3]

# Each gives a cost and constraints from e = A @ x - B, with the number of helpers that it may keep.
MODELS = {
    "largest size": (lambda m, x, e: (m.max(m.abs(e)), []), 1),
    "largest in each row": (lambda m, x, e: (m.sum(m.max(m.abs(m.reshape(e, (3, 10), "C")), axis=1)), []), 3),
    "largest square": (lambda m, x, e: (m.max(m.square(e)), []), 1),
    "largest Huber loss": (lambda m, x, e: (m.max(m.huber(e, 0.5)), []), 1),
    "largest excess": (lambda m, x, e: (m.max(m.pos(e)), []), 1),
    "largest norm": (lambda m, x, e: (m.max(m.norm(m.reshape(e, (3, 10), "C"), 2, axis=0)), []), 1),
    "largest entry's size": (lambda m, x, e: (9 * m.max(m.abs(x)), []), 1),
    "largest sum": (lambda m, x, e: (m.max(m.sum(m.exp(m.reshape(e, (3, 10), "C")), axis=1)), []), 1),
    "largest loss of each column": (
        lambda m, x, e: (m.sum(m.max(m.huber(m.reshape(e, (10, 3), "C")), axis=0, keepdims=True)), []),
        3,
    ),
    "largest logistic loss of each column": (
        lambda m, x, e: (m.sum(m.max(m.logistic(m.reshape(e, (10, 3), "C")), axis=0, keepdims=True)), []),
        3,
    ),
    "square of a largest loss": (lambda m, x, e: (m.square(m.max(m.logistic(e))), []), 1),
    "bounded norms": (
        lambda m, x, e: (0, [2 * m.max(m.norm(m.reshape(e, (3, 10), "C"), 2, axis=0)) <= 8]),
        0,
    ),
    "bounded losses of each row": (
        lambda m, x, e: (0, [m.max(m.logistic(m.reshape(e, (3, 10), "C")), axis=1) <= x[:3] + 3]),
        0,
    ),
    "bounded sizes": (lambda m, x, e: (0, [m.max(m.abs(x)) <= 1]), 0),
    "no excess": (lambda m, x, e: (m.norm_inf(m.pos(e - 50)) + 1, []), 1),
    "largest sizes": (lambda m, x, e: (m.sum_largest(m.abs(e), 4), []), 1),
    "norm of a hinge": (lambda m, x, e: (m.norm1(m.pos(e)), []), 0),
    "norm of a concave part": (lambda m, x, e: (m.norm1(m.minimum(e, 0)), []), 0),
    "norms of sizes": (lambda m, x, e: (m.norm2(m.abs(e)) + m.pnorm(m.abs(x), 3), []), 0),
    "huber of sizes": (lambda m, x, e: (m.sum(m.huber(m.abs(e), 0.5)), []), 0),
    "square of a norm": (lambda m, x, e: (m.square(m.norm1(x)), []), 1),
    "residual budget": (lambda m, x, e: (0, [m.norm1(e) <= 40]), 0),
    "shortfall budget": (lambda m, x, e: (0, [m.sum(m.pos(e)) / 3 + x[0] <= 5]), 0),
    "weighted ball": (lambda m, x, e: (0, [m.norm1(m.multiply(W, x) - 1) <= 6, x <= 1]), 0),
    "two budgets": (lambda m, x, e: (0, [m.norm1(x) + m.tv(x) <= 5]), 0),
    "logistic budget": (lambda m, x, e: (0, [m.sum(m.logistic(e)) <= 30]), 0),
    "ellipsoid": (lambda m, x, e: (0, [m.quad_form(x, FULL) <= 2]), 0),
    "cylinder": (lambda m, x, e: (0, [m.quad_form(x - 1, LOW) + W @ x <= 2]), 0),
    "factor model": (lambda m, x, e: (m.quad_form(A[:3] @ x - 1, A[:3] @ A[:3].T), []), 0),
    "concave form": (lambda m, x, e: (0, [m.quad_form(x, -FULL) >= -2]), 0),
    "diagonal form": (lambda m, x, e: (0, [m.quad_form(x, sp.diags_array(W * (W > 1)).tocsr()) <= 2]), 0),
}


def solved(m, name, **options):
    x = m.Variable(N)
    cost, constraints = MODELS[name][0](m, x, A @ x - B)
    problem = m.Problem(m.Minimize(cost + m.sum_squares(x - C)), constraints)
    problem.solve(**options)
    return problem


@pytest.mark.parametrize("name", MODELS)
def test_value_and_duals_are_those_of_cvxpy(name):
    ours, theirs = solved(sm, name), solved(cp, name, solver="CLARABEL")
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(theirs.value, rel=2e-6)
    for own, other in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(own.dual_value, np.squeeze(other.dual_value), rtol=2e-3, atol=1e-4)
    assert ours.explain().startswith(f"Plan for {N + MODELS[name][1]} unknowns")


def test_the_size_of_an_affine_expression_that_holds_an_atom():
    x = sm.Variable()
    problem = sm.Problem(sm.abs(x + 0 * sm.exp(x)) + sm.square(x - 3))
    assert problem.solve() == pytest.approx(2.75, rel=1e-6)


@pytest.mark.parametrize(
    "spell",
    [
        lambda m, x: (0, [m.norm1(x) <= 1]),
        lambda m, x: (150 * m.norm_inf(x), []),
        lambda m, x: (30 * m.sum(m.norm_inf(m.reshape(x, (10, 10), "C"), axis=0)), []),
        lambda m, x: (30 * m.sum(m.max(m.reshape(x, (10, 10), "C"), axis=0)), []),
    ],
)
def test_a_linear_program_with_a_group_of_variables_does_not_stall(spell):
    rng = np.random.default_rng(1)
    G, room = rng.normal(size=(300, 100)), rng.random(300)

    def model(m):
        x = m.Variable(100)
        cost, constraints = spell(m, x)
        return m.Problem(m.Minimize(m.norm1(G @ x - room) + cost), constraints)

    problem = model(sm)
    assert problem.solve(max_iters=400) == pytest.approx(model(cp).solve(solver="CLARABEL"), rel=2e-6)
    assert problem.status == "optimal"


@pytest.mark.parametrize("spell", [lambda m, W: m.norm_inf(W, axis=1), lambda m, W: m.max(m.abs(W), axis=1)])
@pytest.mark.parametrize("loss", ["abs", "square"])
def test_groups_under_their_largest_size_are_quick_and_have_exact_zeros(loss, spell):
    rng = np.random.default_rng(2)
    G = rng.normal(size=(40, 60)) * 10 ** rng.uniform(-0.5, 0.5, 60)
    Y = G[:, :4] @ rng.normal(size=(4, 5)) + 0.3 * rng.normal(size=(40, 5))

    def model(m):
        W = m.Variable((60, 5))
        return m.Problem(m.Minimize(m.sum(getattr(m, loss)(G @ W - Y)) + 40 * m.sum(spell(m, 3 * W / 2)))), W

    (ours, own), (theirs, other) = model(sm), model(cp)
    assert ours.solve(max_iters=300) == pytest.approx(theirs.solve(solver="CLARABEL"), rel=2e-6)
    assert ours.status == "optimal"
    assert ours.explain().startswith(f"Plan for {360 if loss == 'abs' else 300} unknowns")
    is_zero = np.abs(other.value).max(axis=1) < 1e-6
    assert 10 < is_zero.sum() < 58
    np.testing.assert_array_equal(~own.value.any(axis=1), is_zero)


@pytest.mark.parametrize("is_concave", [False, True])
def test_the_covariance_of_few_samples_is_solved_through_its_factor(is_concave):
    rng = np.random.default_rng(3)
    returns = (rng.normal(size=(40, 1)) + rng.normal(size=(40, 600))) * 10 ** rng.uniform(-3, -1, 600)
    means, covariance = returns.mean(axis=0), np.cov(returns.T)

    def model(m, risk):
        w = m.Variable(600)
        return m.Problem(m.Maximize(means @ w + 1e4 * risk(w)), [m.sum(w) == 1, m.norm1(w) <= 1.5])

    sign = -1 if is_concave else 1
    ours = model(sm, lambda w: -sign * sm.quad_form(w, sign * covariance))
    theirs = model(cp, lambda w: -cp.sum_squares((returns - means) @ w) / 39)
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=2e-6)
    assert ours.status == "optimal"
    assert "Woodbury update of rank 40" in ours.explain()


@pytest.mark.parametrize("flaw", [1e-7, -1e-7])
def test_a_factor_of_low_rank_drops_nothing_but_rounding(flaw):
    factor = np.random.default_rng(4).normal(size=(5, 200)) * np.logspace(-3, 3, 200)
    matrix = factor.T @ factor
    assert len(square_root(matrix)) == 5
    matrix[77, 77] *= 1 + flaw
    root = square_root(matrix)
    assert (root is None) if flaw < 0 else np.allclose(root.T @ root, matrix, rtol=1e-9, atol=0)


def test_a_largest_entry_keeps_its_prox_where_there_is_no_map():
    x = sm.Variable(N)
    assert "lifted" not in sm.Problem(sm.sum_squares(x - C) + sm.norm_inf(x)).explain()


def test_a_budget_that_cannot_be_met_is_proved_so():
    x = sm.Variable(N)
    problem = sm.Problem(sm.norm1(x), [sm.sum_largest(A @ x - B, 3) <= -5, sm.norm1(A @ x - B) <= 40])
    problem.solve(max_iters=2000)
    assert problem.status == "infeasible"


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("p", [1, 1.5, 2, 3, "inf"])
def test_a_norm_of_one_entry_can_rest_on_its_kink(p, presolve):
    x = sm.Variable(1)
    problem = sm.Problem(sm.sum_squares(x - 1) + 9 * sm.pnorm(x - 0.5, p))
    assert problem.solve(max_iters=500, presolve=presolve) == pytest.approx(0.25, rel=1e-5)
    assert problem.status == "optimal"
