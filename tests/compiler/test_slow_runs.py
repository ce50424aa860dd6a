"""Models that creep unless the metric suits them, against Clarabel."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.session import Session
from tests.modelling.solved.oracle import normal

STEPS = 60


def steered(cp, seed, parts):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    x, u = cp.Variable((STEPS + 1, 4)), cp.Variable((STEPS, 2))
    cost, limits = parts(cp, x, u)
    dynamics = [x[0] == rng.normal(size=4), x[1:] == x[:-1] @ A.T + u @ B.T]
    return cp.Problem(cp.Minimize(cost), dynamics + limits)


def fading(cp, x, u):
    return cp.sum(cp.abs(x)) + 0.1 * cp.sum(cp.abs(u)), []


def minimax(cp, x, u):
    return cp.max(cp.abs(x[1:])) + 0.2 * cp.max(cp.abs(u)), [x[STEPS] == 0.5, cp.abs(cp.diff(u)) <= 2]


@pytest.mark.parametrize("parts", [fading, minimax])
@pytest.mark.parametrize("seed", range(12))
def test_answers_that_fade_away_or_are_not_unique_are_reached(seed, parts):
    expected = steered(cvxpy, seed, parts).solve(solver="CLARABEL")
    problem = steered(sm, seed, parts)
    assert problem.solve(max_iters=600) == pytest.approx(expected, rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_a_norm_does_not_tie_the_steps_of_bounded_entries(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(58, 56)) * 10 ** rng.uniform(-1, 1, 56)
    b = A @ (rng.exponential(size=56) * (rng.random(56) < 0.2)) + 0.01 * rng.normal(size=58)

    def build(cp):
        x = cp.Variable(56, nonneg=True)
        return cp.Problem(cp.Minimize(cp.norm1(A @ x - b) + 0.1 * cp.norm2(x)))

    problem = build(sm)
    assert problem.solve(max_iters=150) == pytest.approx(build(cvxpy).solve(solver="CLARABEL"), rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize("is_hemmed_in", [False, True])
@pytest.mark.parametrize("slope", [1e-7, 1e-8])
def test_a_faint_slope_is_followed_to_a_far_inequality(slope, is_hemmed_in):
    x = sm.Variable(4)
    total, lead = sm.sum(x), x[0] - x[1]
    cost = sm.square(total - 1) + sm.square(total + 1) + slope * lead
    problem = sm.Problem(cost, [lead >= -1e6] + [lead <= 1] * is_hemmed_in)
    assert problem.solve(max_iters=1000) == pytest.approx(2 - 1e6 * slope, rel=1e-6)
    assert problem.status == "optimal"


def traded(cp, periods=8, assets=110):
    rng = np.random.default_rng(0)
    W, cost, held = cp.Variable((periods, assets)), 0, np.full(assets, 1 / assets)
    for t in range(periods):
        factors = 0.1 * rng.normal(size=(assets, 12))
        risk = cp.quad_form(W[t], factors @ factors.T + np.diag(rng.uniform(0.005, 0.05, assets)))
        cost, held = (
            cost + 3 * risk - 0.05 * rng.normal(size=assets) @ W[t] + 0.005 * cp.norm1(W[t] - held),
            W[t],
        )
    return cp.Problem(cp.Minimize(cost), [cp.sum(W, axis=1) == 1])


def test_a_dense_form_for_each_period_is_factored_as_a_band():
    problem = traded(sm)
    assert problem.solve(max_iters=100) == pytest.approx(traded(cvxpy).solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"
    assert "banded Cholesky" in problem.explain()


def test_a_change_of_metric_costs_the_linear_node_no_digits():
    """The plateaus are tied by short steps and held by long ones, and forces put the argument far off."""
    rng, cells = np.random.default_rng(0), 200
    x = sm.Variable(cells)
    plan = Session(sm.Minimize(sm.norm1(x) + sm.norm1(sm.diff(x))), []).plan(Recipe(reduce=True))
    is_jump = np.arange(1, cells) % 20 == 0
    steps = np.concatenate([np.full(cells, 1e6), np.where(is_jump, 1e6, 1e-6) * rng.uniform(1, 2, cells - 1)])
    point, flows = plan.extend(rng.random(10).repeat(20)), rng.uniform(-1, 1, cells - 1)
    force = np.concatenate([np.diff(flows, prepend=0, append=0), flows])  # normal to y = diff(x)
    linear = plan.bind(steps, point)[0][1]
    assert linear(point + steps * force, 1.0) == pytest.approx(point, abs=1e-6)


def partly_recovered(cp, unit=1.0):
    """Robust PCA with too small a weight, so that many entries lie barely on or off their kinks."""
    clean, fit = normal(2, 24, 2) @ normal(3, 2, 24), cp.Variable((24, 24))
    seen = unit * (clean + 10 * normal(4, 24, 24) * (normal(5, 24, 24) > 1.3))
    return cp.Problem(cp.Minimize(cp.normNuc(fit) + 0.11 * cp.sum(cp.abs(seen - fit))))


def test_a_degenerate_nuclear_norm_settles_in_any_units():
    expected = partly_recovered(cvxpy).solve(solver="CLARABEL")
    for unit in (1.0, 1e-6, 1e6):
        problem = partly_recovered(sm, unit)
        assert problem.solve(max_iters=2000) == pytest.approx(unit * expected, rel=1e-5)
        assert problem.status == "optimal"


def test_a_heavy_smoother_of_raw_readings_gets_past_the_rounding_of_its_differences():
    readings = 340 + np.sin(np.arange(600) / 60) + 0.3 * normal(0, 600)

    def smoothed(cp, level):
        trend = cp.Variable(600)
        cost = cp.norm1(trend - (readings - level)) + 1e10 * cp.sum_squares(cp.diff(trend, 2))
        return cp.Problem(cp.Minimize(cost))

    problem = smoothed(sm, 0.0)
    problem.solve(max_iters=800)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(smoothed(cvxpy, 340.0).solve(solver="CLARABEL"), rel=1e-5)


def test_a_lasso_with_an_intercept_follows_features_that_lie_far_from_zero():
    features = normal(0, 200, 8) * np.logspace(-0.5, 1.5, 8)
    response = features @ normal(1, 8) + normal(2, 200)

    def lasso(cp, level):
        weights = cp.Variable(8)
        misfit = (features + level) @ weights + cp.Variable() - response
        return cp.Problem(cp.Minimize(cp.sum_squares(misfit) + 10 * cp.norm1(weights)))

    problem = lasso(sm, 2e5)
    problem.solve(max_iters=1000)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(lasso(cvxpy, 0.0).solve(solver="CLARABEL"), rel=1e-5)
