"""Neither the status nor the accuracy depends on the units of a model."""

import cvxpy
import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer

import splitmodel as sm
from tests.modelling.solved.oracle import normal

rng = np.random.default_rng(0)
A, b, c = rng.normal(size=(12, 6)), rng.normal(size=12), rng.normal(size=6)
P = A.T @ A

MODELS = {
    "larger of two squares": lambda cp, x: (
        cp.maximum(cp.sum_squares(A @ x - b), cp.sum_squares(x - c) + 3),
        [],
    ),
    "soft maximum": lambda cp, x: (cp.log_sum_exp(A @ x + b) + cp.norm2(x), []),
    "entropy": lambda cp, x: (c @ x - cp.sum(cp.entr(x)), [cp.sum(x) == 1, A[:2] @ x <= 0.1]),
    "barrier": lambda cp, x: (0.1 * cp.sum_squares(x) - cp.sum(cp.log(abs(b) + 0.1 - A @ x)), []),
    "geometric mean": lambda cp, x: (-cp.geo_mean(x), [abs(A) @ x <= 1]),
    "ellipsoid": lambda cp, x: (c @ x, [cp.quad_form(x, P) <= 1, x >= -0.2]),
    "fourth powers": lambda cp, x: (cp.sum(cp.power(A @ x - b, 4)), []),
    "cone": lambda cp, x: (c @ x, [cp.norm2(A @ x - b) <= 5 + x[0], cp.norm_inf(x) <= 2]),
    "semidefinite": lambda cp, x: (cp.sum(x), [cp.diag(x) >> P]),
    "exact fit": lambda cp, x: (cp.norm_inf(A @ x - A @ c), []),
    "answer zero": lambda cp, x: (cp.norm1(x) + abs(c) @ x / 9, [A @ x <= 0]),
    "no objective": lambda cp, x: (0 * x[0], [A @ x <= A @ c, cp.norm2(x) <= 10]),
    "two balls apart": lambda cp, x: (c @ x, [cp.norm2(x) <= 1, cp.sum_squares(x - 1) <= 1]),
    "empty domain": lambda cp, x: (-cp.sum(cp.log(x)), [cp.sum(x) <= -1]),
    "inconsistent equations": lambda cp, x: (cp.norm1(x), [A @ x == b]),
    "slope beats norm": lambda cp, x: (cp.norm2(x) - 1.1 * x[0], []),
    "flat direction": lambda cp, x: (cp.quad_form(x, A[:3].T @ A[:3]) + c @ x, []),
    "open cone": lambda cp, x: (-x[0], [cp.diag(x) >> P]),
}
UNITS = {
    "tiny variable": (1e-9, 0.0, 1.0, 1e12),
    "huge variable, tiny objective": (1e9, 0.0, 1e-9, 1e12),
    "mixed variables, huge objective": (10.0 ** np.array([-9, 9, 0, 4, -4, 2]), 0.0, 1e9, 1e12),
    # With a constant as well, this would be the same model as one whose objective really is of size 1e5.
    "far origin": (1.0, 1e5, 1.0, 0.0),
}


@pytest.mark.parametrize("name", MODELS)
def test_any_units_give_the_answer_of_the_plain_model(name):
    cost, constraints = MODELS[name](cvxpy, cvxpy.Variable(6))
    plain = cvxpy.Problem(cvxpy.Minimize(cost), constraints)
    plain.solve(solver="CLARABEL")
    for label, (scale, origin, weight, constant) in UNITS.items():
        cost, constraints = MODELS[name](sm, sm.multiply(scale, sm.Variable(6)) - origin)
        problem = sm.Problem(weight * (cost + constant), constraints)
        problem.solve(max_iters=3000)
        assert problem.status == plain.status, label
        if plain.status == "optimal":
            assert cost.value == pytest.approx(plain.value, rel=1e-5, abs=1e-5), label
            assert all(np.max(constraint.violation()) < 1e-5 for constraint in constraints), label


@pytest.mark.parametrize("rows", [12, 400])
def test_the_height_of_a_square_follows_the_units_of_its_data(rows):
    matrices, targets = normal(1, 2, rows, 30), normal(2, 2, rows)

    def worst_fit(cp, unit):
        x = cp.Variable(30)
        fits = [cp.sum_squares(M @ x - unit * y) for M, y in zip(matrices, targets, strict=True)]
        return cp.Problem(cp.Minimize(cp.maximum(*fits) + unit * cp.norm1(x)))

    expected, iterations = worst_fit(cvxpy, 1.0).solve("CLARABEL"), []
    for unit in (1e-4, 1.0, 1e4):
        problem = worst_fit(sm, unit)
        assert problem.solve() / unit**2 == pytest.approx(expected, rel=1e-5)
        iterations.append(problem.solver_stats.num_iters)
    assert max(iterations) < 2 * min(iterations)


def test_least_squares_on_raw_collinear_data_with_an_intercept():
    features = load_breast_cancer().data
    X, y = features[:, 1:], features[:, 0]
    w, intercept = sm.Variable(29), sm.Variable()
    sm.Problem(sm.sum_squares(X @ w + intercept - y)).solve()
    exact = np.linalg.lstsq(np.column_stack([X, np.ones(len(X))]), y, rcond=None)[0]
    np.testing.assert_allclose(np.append(w.value, intercept.value), exact, rtol=1e-4)


@pytest.mark.parametrize("loss", [lambda cp, m: cp.logistic(-m), lambda cp, m: cp.pos(1 - m)])
def test_classifiers_on_raw_collinear_data_with_an_intercept(loss):
    X, benign = load_breast_cancer(return_X_y=True)

    def build(cp):
        w = cp.Variable(30)
        margins = cp.multiply(2.0 * benign - 1, X @ w + cp.Variable())
        return cp.Problem(cp.Minimize(cp.sum(loss(cp, margins)) + 0.1 * cp.norm1(w)))

    assert build(sm).solve() == pytest.approx(build(cvxpy).solve(solver="CLARABEL"), rel=1e-5)


def test_an_optimum_far_beyond_the_size_of_the_data():
    x = sm.Variable(2)
    problem = sm.Problem(sm.sum(sm.exp(x)), [x[0] + x[1] >= 80, x[0] - x[1] <= 3])
    assert problem.solve() == pytest.approx(2 * np.exp(40), rel=1e-5)


@pytest.mark.parametrize("start", [1e-12, 1e6, 1e12])
def test_a_wild_start_costs_no_accuracy(start):
    x = sm.Variable(6, value=np.full(6, start))
    problem = sm.Problem(sm.sum_squares(A @ x - b))
    problem.solve()
    assert problem.status == "optimal"
    np.testing.assert_allclose(x.value, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-5)


@pytest.mark.parametrize("loss", [sm.sum_squares, sm.norm2])
@pytest.mark.parametrize("difference", [1e-5, 1e-6, 1e-7, 1e-8])
def test_columns_that_are_all_but_equal_are_followed_to_the_end(loss, difference):
    X = np.column_stack([np.ones(12), 1 + A[:, 0], 1 + A[:, 0] + difference * A[:, 1], 1e5 * A[:, 2]])
    same_span = np.column_stack([np.ones(12), A[:, :3]])
    least = b - same_span @ np.linalg.lstsq(same_span, b, rcond=None)[0]
    problem = sm.Problem(loss(X @ sm.Variable(4) - b))
    assert problem.solve() == pytest.approx(loss(least).value, rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize("name", ["entropy", "ellipsoid", "cone"])
@pytest.mark.parametrize("big", [1e9, 1e20, 1e30])
def test_bounds_that_stand_for_infinity_change_nothing(name, big):
    x = sm.Variable(6)
    cost, constraints = MODELS[name](sm, x)
    idle = [x <= big, x >= -big, A @ x <= big, sm.norm2(x) <= big]
    loose = sm.Problem(cost, constraints + idle).solve()
    assert loose == pytest.approx(sm.Problem(cost, constraints).solve(warm_start=False), rel=1e-5)


@pytest.mark.parametrize("loss", [sm.sum_squares, sm.norm1, sm.norm_inf])
@pytest.mark.parametrize(("origin", "degree"), [(1.7e9, 1), (1960.0, 3)])
def test_polynomials_in_timestamps_and_years_fit_as_well_as_centred_ones(loss, origin, degree):
    steps = np.arange(61.0)
    y = np.sin(steps / 10) + 0.1 * np.random.default_rng(0).normal(size=61)
    raw, centred = (
        sm.Problem(loss(np.vander(times, degree + 1) @ sm.Variable(degree + 1) - y))
        for times in (origin + steps, steps / 30 - 1)
    )
    assert raw.solve(max_iters=3000) == pytest.approx(centred.solve(), rel=1e-5)
    assert raw.status == "optimal"


@pytest.mark.parametrize("price", [1e6, 1e9])
def test_a_high_price_on_an_idle_slack_hides_nothing(price):
    x, slack = sm.Variable(6), sm.Variable(nonneg=True)
    soft = sm.Problem(sm.norm1(A @ x - b) + price * slack, [x[0] <= 100 + slack]).solve()
    assert soft == pytest.approx(sm.Problem(sm.norm1(A @ x - b)).solve(warm_start=False), rel=1e-5)


def test_a_large_constant_inside_a_constraint_hides_nothing():
    x, top = sm.Variable(6), sm.Variable()
    cost = sm.quad_over_lin(A @ x - b, x[0]) + x[0]
    shifted = sm.Problem(top - 1e6, [cost + 1e6 <= top, top >= 0]).solve()
    assert shifted == pytest.approx(sm.Problem(cost).solve(warm_start=False), rel=1e-5)


def test_an_exact_penalty_on_a_nested_atom_has_the_constrained_value():
    x = sm.Variable(6)
    cost, excess = sm.sum_squares(x - 3 * c), A @ x - 1 - abs(b)
    penalised = sm.Problem(cost + 1e7 * sm.pos(sm.max(excess))).solve()
    assert penalised == pytest.approx(sm.Problem(cost, [excess <= 0]).solve(warm_start=False), rel=1e-5)


def test_a_light_price_is_not_lost_beside_a_heavy_term():
    x, y = sm.Variable(6), sm.Variable()
    cost, rows = 1e6 * sm.sum_squares(x - 3 * c) - y, [A @ x <= 1 + abs(b), y >= x[0]]
    assert sm.Problem(cost, rows).solve() == -np.inf
    sm.Problem(cost, [*rows, y <= 1e6]).solve()
    assert y.value == pytest.approx(1e6, rel=1e-4)
