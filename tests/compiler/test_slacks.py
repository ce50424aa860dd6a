"""Slack variables that are taken out before solving, and put back with their values and duals."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import splitmodel as sm

N, M = 9, 24
rng = np.random.default_rng(0)
A, B, W = rng.normal(size=(M, N)), rng.normal(size=M), rng.uniform(0.5, 2, M)
SIGNS, S = rng.choice([-2.0, 0.5], M), sp.csr_array(A * (np.abs(A) > 0.8))

# Each gives a cost and constraints, from e = A @ x - B and two slacks. A ridge on x is added.
SMOOTH = {
    "hinge": lambda m, x, e, t, u: (W @ t, [t >= e, t >= 0]),
    "scaled rows": lambda m, x, e, t, u: (W @ t, [m.multiply(W, t) - e >= 0.3, -2 * t <= 0]),
    "sparse rows": lambda m, x, e, t, u: (W @ t, [S @ x >= 1 - t, t >= 0]),
    "ceilings": lambda m, x, e, t, u: (-W @ t, [t <= e, t <= 0]),
    "one floor": lambda m, x, e, t, u: (W @ t, [t >= e]),
    "both signs": lambda m, x, e, t, u: (W @ t, [e <= t, -t <= e]),
    "needless ground": lambda m, x, e, t, u: (W @ t, [e <= t, -t <= e, t >= 0]),
    "tube": lambda m, x, e, t, u: (W @ t, [e <= t + 0.4, -e <= t + 0.2, t >= 0]),
    "two sides of a tube": lambda m, x, e, t, u: (
        W @ t + 3 * W @ u,
        [e <= t + 0.4 * W, -e <= u - 0.1, t >= 0, u >= 0],
    ),
    "sides that overlap": lambda m, x, e, t, u: (W @ (t + u), [e <= t - W, -e <= u + 1, t >= 0, u >= 0]),
    "squared": lambda m, x, e, t, u: (W @ m.square(t), [t >= e]),
    "squared above zero": lambda m, x, e, t, u: (m.sum_squares(3 * t), [t >= e, t >= 0]),
    "squared both signs": lambda m, x, e, t, u: (m.sum_squares(t), [t >= e, t >= -e]),
    "squared tube": lambda m, x, e, t, u: (m.sum_squares(t), [t >= e - 0.3, t >= -e - 0.3]),
    "budget": lambda m, x, e, t, u: (3 * m.sum(x), [t >= e, t >= 0, W @ t <= 25]),
    "budget on both signs": lambda m, x, e, t, u: (3 * m.sum(x), [t >= e, t >= -e, -W @ t >= -45]),
    "moving budget": lambda m, x, e, t, u: (3 * m.sum(x), [t <= e, t <= 0, m.sum(t) + 20 >= x[0]]),
    "budget on a tube": lambda m, x, e, t, u: (
        3 * m.sum(x),
        [t >= e - 0.2, t >= -e - 0.2, t >= 0, W @ t + m.sum(x) <= 35],
    ),
    "residual": lambda m, x, e, t, u: (m.sum(m.huber(t[::-1] - 1, 0.5)) + W @ t / 9, [t == e]),
    "mixed signs": lambda m, x, e, t, u: (m.sum_squares(t), [m.multiply(SIGNS, t) == e]),
    "standard form": lambda m, x, e, t, u: (-W @ t, [A @ x + t == W, t >= 0, t <= 2]),
    "two parts": lambda m, x, e, t, u: (0.9 * m.sum(t) + 0.1 * m.sum(u), [e == t - u, t >= 0, u >= 0]),
    "above squares": lambda m, x, e, t, u: (W @ t, [m.square(e) <= t, t >= 0]),
    "above a loss": lambda m, x, e, t, u: (-W @ t, [m.logistic(e) + 2 * t + x[0] <= 1]),
    "above lengths": lambda m, x, e, t, u: (W @ t, [m.norm(m.vstack([e, S @ x - 1]), 2, axis=0) <= t + 2]),
    "defined twice": lambda m, x, e, t, u: (m.sum_squares(u), [t == A @ x, u == t - B]),
    "outliers under floors": lambda m, x, e, t, u: (m.sum_squares(e - t) + m.sum(u), [u >= t, u >= -t]),
    "a smoothed hinge": lambda m, x, e, t, u: (m.sum_squares(u - 1) + 2 * m.sum(t), [t >= e - 3 * u, t >= 0]),
    "priced outliers": lambda m, x, e, t, u: (
        m.sum_squares(e + m.multiply(np.sign(SIGNS), t)) + m.sum(u) + W @ t / 5,
        [u >= 2 * t - B, u >= B - 2 * t],
    ),
    "defined, then pressed": lambda m, x, e, t, u: (m.sum_squares(t), [u == e, u >= -1, t >= S @ x]),
}
KINKED = {
    "abs in a row": lambda m, x, e, t, u: (W @ t, [m.abs(e) <= t]),
    "above a squared hinge": lambda m, x, e, t, u: (W @ t, [m.square(m.pos(e)) <= t]),
    "outliers": lambda m, x, e, t, u: (m.sum_squares(e + t) + 2 * m.norm1(t), []),
    "noise under a kink": lambda m, x, e, t, u: (m.sum_squares(t) + m.norm1(t / 2 - e), []),
    "dead zone": lambda m, x, e, t, u: (m.sum(m.pos(m.abs(e) - 0.3)), []),
    "squared hinge": lambda m, x, e, t, u: (m.sum_squares(m.pos(e)), []),
    "hinge of a floor": lambda m, x, e, t, u: (m.sum(m.pos(2 * t - 1)), [t >= e, t >= 0]),
    "quantile": lambda m, x, e, t, u: (m.sum(0.8 * m.pos(e) + 0.2 * m.neg(e)), []),
    "quantile of a residual": lambda m, x, e, t, u: (m.sum(m.pos(t) + 3 * m.neg(t)), [t == e]),
}
KEPT = {
    "a ceiling too": lambda m, x, e, t, u: (W @ t, [t >= e, t >= 0, t <= 3]),
    "a price and a budget": lambda m, x, e, t, u: (W @ t, [t >= e, t >= 0, m.sum(t) <= 12]),
    "a quota": lambda m, x, e, t, u: (x[0], [t >= e, t >= 0, m.sum(t) >= 12]),
    "a budget with a refund": lambda m, x, e, t, u: (x[0], [t >= e, t >= 0, SIGNS @ t <= 1]),
    "a far ground": lambda m, x, e, t, u: (W @ t, [t >= e, t >= -100]),
    "unlike floors": lambda m, x, e, t, u: (W @ t, [t >= e, t >= S @ x]),
    "some free": lambda m, x, e, t, u: ((W > 1) @ t, [t >= e, t >= 0]),
    "a shifted square": lambda m, x, e, t, u: (m.sum_squares(t - 1), [t >= e]),
    "a falling hinge": lambda m, x, e, t, u: (m.sum(m.neg(t - 1)), [t >= e]),
    "a floor above the atom": lambda m, x, e, t, u: (W @ t, [m.square(e) <= t, t >= 0.5]),
    "cones of one entry": lambda m, x, e, t, u: (W @ t, [m.SOC(t, m.reshape(e, (1, M), order="C"))]),
    "a free height": lambda m, x, e, t, u: ((W > 1) @ t, [m.square(e) <= t]),
    "a height in its own atom": lambda m, x, e, t, u: (W @ t, [m.huber(e - 0.1 * t) <= t]),
    "unlike thresholds": lambda m, x, e, t, u: (m.sum_squares(e + t) + W @ m.abs(t), []),
    "bounded outliers": lambda m, x, e, t, u: (m.sum_squares(e + t) + m.norm1(t), [t <= 0.1]),
    "outliers on both sides": lambda m, x, e, t, u: (m.sum_squares(e + t) + m.norm1(t - S @ x), []),
    "exact zeros": lambda m, x, e, t, u: (m.norm1(t), [t == e]),
    "a domain": lambda m, x, e, t, u: (-m.sum(m.log(t)), [t == A @ x + 1]),
}
MODELS = SMOOTH | KINKED | KEPT


def built(m, name):
    x, t, u = m.Variable(N, name="x"), m.Variable(M, name="t"), m.Variable(M, name="u")
    cost, constraints = MODELS[name](m, x, A @ x - B, t, u)
    return m.Problem(m.Minimize(cost + 0.5 * m.sum_squares(x)), constraints)


@pytest.mark.parametrize("name", MODELS)
def test_the_answer_is_feasible_and_has_the_value_of_cvxpy(name):
    problem = built(sm, name)
    assert problem.solve() == pytest.approx(built(cp, name).solve(solver="CLARABEL"), rel=2e-6)
    assert problem.status == "optimal"
    assert all(np.max(constraint.violation()) < 1e-5 for constraint in problem.constraints)
    assert problem.explain().startswith(f"Plan for {N} unknowns") == (name not in KEPT)
    assert_allclose(problem.result.x, np.concatenate([each.value for each in problem.variables()]))


@pytest.mark.parametrize("name", SMOOTH)
def test_values_and_duals_meet_the_optimality_conditions(name):
    ours, theirs = built(sm, name), built(cp, name)
    ours.solve(tol=1e-8)
    values = {variable.name(): variable.value for variable in ours.variables()}
    lagrangian = theirs.objective.expr
    for variable in theirs.variables():
        variable.value = values[variable.name()]
    for own, constraint in zip(ours.constraints, theirs.constraints, strict=True):
        assert np.abs(own.dual_value * constraint.expr.value).max() < 1e-6
        lagrangian = lagrangian + cp.sum(cp.multiply(own.dual_value, constraint.expr))
    assert max(abs(slope).max() for slope in lagrangian.grad.values()) < 1e-5


@pytest.mark.parametrize("is_hinge", [False, True])
def test_a_matrix_of_slacks_beside_a_product_that_is_not_written_out(is_hinge):
    rng = np.random.default_rng(0)
    data, targets = rng.normal(size=(120, 30)), rng.normal(size=(120, 12))

    def model(m):
        T, X = m.Variable(targets.shape), m.Variable((30, 12))
        cost = m.sum(T) if is_hinge else m.sum_squares(T)
        rows = [data @ X - targets <= T, T >= 0] if is_hinge else [data @ X - targets == T]
        return m.Problem(m.Minimize(cost + 20 * m.sum_squares(X)), rows)

    ours, theirs = model(sm), model(cp)
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=2e-6)
    assert_allclose(ours.constraints[0].dual_value, theirs.constraints[0].dual_value, atol=2e-3)
    assert ours.explain().startswith("Plan for 360 unknowns")


def test_the_heights_of_cones_are_taken_out_and_their_duals_put_back():
    def model(m):
        X, t = m.Variable((N, 3)), m.Variable(M)
        cones = m.SOC(t, S @ X - A[:, :3], axis=1)
        return m.Problem(m.Minimize(W @ t + m.sum_squares(X)), [cones])

    ours, theirs = model(sm), model(cp)
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=2e-6)
    assert ours.explain().startswith(f"Plan for {3 * N} unknowns")
    for own, expected in zip(ours.constraints[0].dual_value, theirs.constraints[0].dual_value, strict=True):
        assert_allclose(own, expected, atol=1e-3)


def test_most_outliers_are_exactly_zero():
    ours, theirs = built(sm, "outliers"), built(cp, "outliers")
    ours.solve(), theirs.solve("CLARABEL")
    found, known = (next(v.value for v in each.variables() if v.name() == "t") for each in (ours, theirs))
    assert_allclose(found, known, atol=1e-4)
    assert 0 < np.count_nonzero(found) == np.count_nonzero(np.abs(known) > 1e-5) < M / 2


def test_the_weight_of_outliers_may_be_a_parameter_that_reaches_zero():
    def build(m, weight):
        x, t = m.Variable(N), m.Variable(M)
        return m.Problem(m.Minimize(m.sum_squares(A @ x + t - B) + weight * m.norm1(t) + m.norm1(x - 1)))

    weight = sm.Parameter(nonneg=True)
    problem = build(sm, weight)
    for weight.value in (2.0, 1.0, 0.0, 1e-3, 1e4):
        assert problem.solve() == pytest.approx(build(cp, weight.value).solve("CLARABEL"), rel=1e-5, abs=1e-7)
        assert problem.status == "optimal"


def test_bounds_on_a_removed_variable_hold_exactly():
    problem = built(sm, "standard form")
    problem.solve()
    assert [np.max(bound.violation()) for bound in problem.constraints[1:]] == [0, 0]


@pytest.mark.parametrize("name", ["quantile", "dead zone", "tube", "two sides of a tube"])
def test_mirrored_hinges_lift_their_rows_once(name):
    assert f"and {M} lifted rows" in built(sm, name).explain()


@pytest.mark.parametrize("is_direct", [False, True])
def test_a_tube_that_narrows_to_nothing_and_opens_again(is_direct):
    def build(m, width):
        x = m.Variable(M if is_direct else N)
        misses = m.pos(m.abs((x if is_direct else A @ x) - B) - width)
        return m.Problem(m.Minimize(m.sum(misses) + 0.3 * m.norm1(m.diff(x))), [x >= -0.5])

    width = sm.Parameter(nonneg=True)
    problem = build(sm, width)
    for width.value in (0.5, 1e-7, 1e-13, 0.0, 0.2, 0.2):
        assert problem.solve() == pytest.approx(build(cp, width.value).solve("CLARABEL"), rel=1e-5)
        assert problem.status == "optimal"


def test_a_price_above_the_slope_of_a_tube_is_unbounded():
    x = sm.Variable(M)
    problem = sm.Problem(sm.sum(sm.pos(sm.abs(x - B) - 1)) + 1.1 * x[0])
    problem.solve()
    assert problem.status == "unbounded"


def test_a_dear_slack_stays_where_it_would_swamp_the_prices_beside_it():
    def build(m):
        made, short = m.Variable(N, nonneg=True), m.Variable(M, nonneg=True)
        return m.Problem(m.Minimize(m.sum(made) + 100 * m.sum(short)), [np.abs(A) @ made + short == W])

    problem = build(sm)
    assert f"Plan for {N + M} unknowns" in problem.explain()
    assert problem.solve() == pytest.approx(build(cp).solve("CLARABEL"), rel=1e-5)


def test_slacks_are_taken_out_beside_many_terms_written_in_a_loop():
    rng = np.random.default_rng(0)
    margins = rng.normal(size=(40, 120))

    def build(module):
        w, slack = module.Variable(120), module.Variable(40)
        cost = module.sum(slack) + sum(module.norm2(w[k : k + 2]) for k in range(0, 120, 2))
        return module.Problem(module.Minimize(cost), [margins @ w >= 1 - slack, slack >= 0])

    problem = build(sm)
    assert "Plan for 120 unknowns" in problem.explain()
    assert problem.solve() == pytest.approx(build(cp).solve("CLARABEL"), rel=1e-5)


def test_a_price_that_passes_through_zero():
    def model(m, price):
        x, t = m.Variable(N), m.Variable(M)
        return m.Problem(m.Minimize(m.sum_squares(x - 1) + price * m.sum(t)), [t >= A @ x - B, t >= 0])

    price = sm.Parameter(nonneg=True)
    problem = model(sm, price)
    for price.value in (1.0, 3.0, 0.0, 0.5):
        assert problem.solve() == pytest.approx(model(cp, price.value).solve(), rel=1e-5, abs=1e-8)
        assert problem.status == "optimal"


@pytest.mark.parametrize("price", [1e6, 1e9])
@pytest.mark.parametrize("sides", [1, 2])
def test_a_prohibitive_price_on_a_slack_does_not_swamp_the_other_costs(sides, price):
    uses = np.random.default_rng(0).random((M, 3 * M))
    costs, goals = 1 + uses[0, ::-1], uses.sum(axis=1) / 2
    y = cp.Variable(3 * M, nonneg=True)
    least = cp.Problem(cp.Minimize(costs @ y), [uses @ y == goals]).solve(solver="CLARABEL")
    x, under, over = (sm.Variable(size, nonneg=True) for size in (3 * M, M, M))
    miss, paid = (under, under) if sides == 1 else (under - over, under + over)
    problem = sm.Problem(costs @ x + price * sm.sum(paid), [uses @ x + miss == goals])
    assert problem.solve(max_iters=500) == pytest.approx(least, rel=1e-5)
    assert problem.status == "optimal"


def test_a_callback_sees_the_removed_variable_in_its_place():
    problem, seen = built(sm, "hinge"), []
    problem.solve(callback=seen.append)
    assert seen[-1].x.shape[1] == seen[-1].z.shape[1]
    assert_allclose(seen[-1].x[0, : N + M], problem.result.x, atol=1e-4)


def test_options_that_fix_the_plan_keep_every_variable():
    problem = built(sm, "hinge")
    value = problem.solve()
    assert problem.solve(stepsize="constant") == pytest.approx(value, rel=1e-5)
    assert problem.explain().startswith(f"Plan for {N + M} unknowns")
    assert problem.solve() == pytest.approx(value, rel=1e-5)


def test_a_conflict_names_the_equality_that_was_taken_out():
    x, t = sm.Variable(N, name="x"), sm.Variable(M, name="t")
    equality = np.abs(A) @ x + t == -W
    problem = sm.Problem(0, [equality, t >= 0, x >= 0])
    problem.solve()
    assert problem.status == "infeasible"
    assert f"t >= 0 with {equality}" in problem.result.reason


def test_a_ray_names_the_variable_that_is_left():
    x, t = sm.Variable(N, name="x"), sm.Variable(M, name="t")
    problem = sm.Problem(sm.sum(t) / 100 - 9 * x[4], [t >= A @ x, t >= 0])
    problem.solve()
    assert problem.status == "unbounded"
    assert "x[4] rises" in problem.result.reason
