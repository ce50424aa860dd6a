"""What the adaptive metric reads of the terms, and the models that are hard on it."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.nodes.profile import Profile
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.session import Session
from splitmodel.functions.exponential import Exp, Logistic, NegEntropy, NegLog
from splitmodel.functions.piecewise import Square

cp = pytest.importorskip("cvxpy")

N = 200
centres, weights = np.random.default_rng(0).normal(size=N), np.linspace(0.5, 2, N)
SEPARABLE = {
    "bounds": lambda x: (centres @ x, [x >= -1, x <= weights]),
    "kinks": lambda x: (weights @ sm.abs(centres - 2 * x), []),
    "a kink on a bound": lambda x: (sm.norm1(x) + sm.sum_squares(x - 1), [x >= 0]),
    "kinks between bounds": lambda x: (sm.sum(sm.pos(centres - x)) + centres @ x, [sm.abs(x) <= 1]),
}


@pytest.mark.parametrize("name", SEPARABLE)
def test_the_clearance_is_where_the_prox_changes_its_behaviour(name):
    cost, constraints = SEPARABLE[name](sm.Variable(N))
    node = Session(sm.Minimize(cost), constraints).plan(Recipe()).nodes[0]
    prox, v = node.bind(weights), 3 * np.random.default_rng(1).normal(size=N)
    x = prox(v, 1.0)
    clearance, curvature = Profile(node, N).at(x, (v - x) / weights, weights)
    is_held = clearance < 0
    assert 10 < is_held.sum() < N - 10
    # A free coordinate follows its argument at this rate, and a held one not at all.
    rate = 1 / (1 + (0 if curvature is None else curvature) * weights)
    reach = np.where(is_held, -clearance, clearance / rate)

    def departure(share):
        moves = (way * share * reach for way in (-1, 1))
        return np.max([np.abs(prox(v + move, 1.0) - x - ~is_held * rate * move) for move in moves], axis=0)

    assert departure(0.99).max() < 1e-12 < departure(1.01).min()


@pytest.mark.parametrize("function", [Exp(), Logistic(), NegLog(), NegEntropy(), Square()], ids=repr)
def test_the_bend_is_the_gradients_slope(function):
    v = np.geomspace(0.01, 8, 30)[None]
    slope = (function.gradient(v * (1 + 1e-6)) - function.gradient(v * (1 - 1e-6))) / (2e-6 * v)
    assert_allclose(function.bend(v), slope, rtol=1e-6)


def inequalities(lib, rng):
    A, x = rng.normal(size=(150, 40)), lib.Variable(40)
    return lib.Problem(lib.Maximize(rng.random(150) @ A @ x), [A @ x <= rng.random(150)])


def staircase(lib, rng):
    """Many of its answers are equally good, and so are many of its duals."""
    y, x = np.repeat(rng.normal(size=20), 25) + 0.3 * rng.normal(size=500), lib.Variable(500)
    return lib.Problem(lib.Minimize(lib.norm1(x - y) + 3 * lib.tv(x)))


def raw_softmax(lib, rng):
    features = rng.normal(size=(80, 4)) * [0.1, 1, 10, 100] + 5
    chosen, W = np.eye(3)[rng.integers(3, size=80)], lib.Variable((4, 3))
    scores = features @ W + rng.normal(size=(80, 3))
    loss = rng.uniform(1, 2, 80) @ (
        lib.log_sum_exp(scores, axis=1) - lib.sum(lib.multiply(chosen, scores), 1)
    )
    return lib.Problem(lib.Minimize(loss + 0.1 * lib.sum_squares(W)))


@pytest.mark.parametrize("tol", [1e-6, 1e-10])
@pytest.mark.parametrize("model", [inequalities, staircase, raw_softmax])
def test_few_iterations_reach_even_a_tight_tolerance(model, tol):
    problem = model(sm, np.random.default_rng(1))
    expected = model(cp, np.random.default_rng(1)).solve(solver="CLARABEL")
    assert problem.solve(tol=tol, max_iters=120) == pytest.approx(expected, rel=max(tol, 1e-7))
    assert problem.status == "optimal"


def test_an_optimum_of_zero_among_free_circulations():
    rng = np.random.default_rng(0)
    tails = rng.integers(1, 50, size=300)  # no arc leaves the source, node 0
    ends = np.concatenate([tails, (tails + rng.integers(1, 50, 300)) % 50]), np.tile(np.arange(300), 2)
    incidence = sp.csr_array((np.repeat([1.0, -1.0], 300), ends))
    flow, total = sm.Variable(300, nonneg=True), sm.Variable()
    balance = incidence @ flow == total * (np.eye(50)[0] - np.eye(50)[1])
    problem = sm.Problem(sm.Maximize(total), [balance, flow <= rng.integers(1, 5, 300)])
    assert problem.solve(max_iters=100) == pytest.approx(0, abs=1e-9) and problem.status == "optimal"


@pytest.mark.parametrize("seed", [26, 38, 43, 64, 119, 198])
def test_answers_without_end_do_not_draw_the_iterates_away(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(14, 22)) * 10 ** rng.uniform(-3, 3, 22), rng.normal(size=14)

    def fit(lib):
        x = lib.Variable(22)
        return lib.Problem(lib.Minimize(lib.norm1(A @ x - b) + 0.0165 * lib.sum(lib.pos(1 - 2 * x))))

    problem = fit(sm)
    assert problem.solve(max_iters=500) == pytest.approx(fit(cp).solve(solver="SCIPY"), rel=1e-5, abs=1e-7)
    assert problem.status == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_a_feature_that_all_choices_share_has_no_say(seed):
    rng = np.random.default_rng(seed)
    features, shared, chosen = rng.normal(size=(3, 50, 2)), rng.random((50, 1)), rng.integers(3, size=50)

    def choice(lib):
        w = lib.Variable(3)
        scores = lib.vstack([np.hstack([own, shared]) @ w for own in features])
        picked = lib.sum(lib.multiply(np.eye(3)[:, chosen], scores))
        return lib.Problem(lib.Minimize(lib.sum(lib.log_sum_exp(scores, axis=0)) - picked))

    problem = choice(sm)
    assert problem.solve() == pytest.approx(choice(cp).solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"


@pytest.mark.parametrize("rate", [100, 2000])
def test_a_steep_price_does_not_throw_a_gradient_past_overflow(rate):
    rng = np.random.default_rng(0)
    A, w = np.column_stack([np.ones(200), 0.3 * rng.normal(size=(200, 3))]), sm.Variable(4)
    counts = rng.poisson(rate * np.exp(A[:, 1]))
    problem = sm.Problem(sm.as_smooth(sm.sum(sm.exp(A @ w))) - counts @ (A @ w) + 0.1 * sm.norm1(w))
    problem.solve(max_iters=200)
    assert problem.status == "optimal"
    assert np.abs(A.T @ (np.exp(A @ w.value) - counts)).max() < 0.1 + 1e-5 * counts.sum()


def trend(lib, smooth, rng):
    y, x = np.repeat(rng.normal(size=10), 40).cumsum() / 50 + 0.3 * rng.normal(size=400), lib.Variable(400)
    return lib.Problem(lib.Minimize(smooth(lib.sum_squares(x - y)) + 50 * lib.norm1(lib.diff(x, 2))))


def nearly_linear(lib, smooth, rng):
    A, x = rng.normal(size=(40, 100)), lib.Variable(100)
    cost = rng.random(100) @ x + smooth(1e-4 * lib.sum_squares(x))
    return lib.Problem(lib.Minimize(cost), [A @ x == A @ rng.random(100), x >= 0])


@pytest.mark.parametrize("model", [trend, nearly_linear])
def test_lifted_rows_get_their_own_steps_beside_a_gradient(model):
    problem = model(sm, sm.as_smooth, np.random.default_rng(1))
    expected = model(cp, lambda term: term, np.random.default_rng(1)).solve(solver="CLARABEL")
    assert problem.solve(max_iters=300) == pytest.approx(expected, rel=1e-6)
    assert problem.status == "optimal"
    assert problem.result.gradient_calls >= problem.result.iterations


@pytest.mark.parametrize(("order", "weight"), [(1, 100.0), (2, 1600.0), (3, 1e5)])
def test_a_smoother_of_squares_alone_is_solved_at_once(order, weight):
    x, series = sm.Variable(N), centres.cumsum()
    problem = sm.Problem(sm.sum_squares(x - series) + weight * sm.sum_squares(sm.diff(x, order)))
    problem.solve()
    differences = np.diff(np.eye(N), order, axis=0)
    assert_allclose(
        x.value, np.linalg.solve(np.eye(N) + weight * differences.T @ differences, series), atol=1e-6
    )
    assert (problem.status, problem.result.iterations <= 4) == ("optimal", True)


def test_a_wide_ridge_regression_is_solved_at_once():
    rng = np.random.default_rng(1)
    matrix, target = rng.normal(size=(40, 400)) * 10 ** rng.uniform(-1, 1, 400), rng.normal(size=40)
    x = sm.Variable(400)
    problem = sm.Problem(sm.sum_squares(matrix @ x - target) + 0.1 * sm.sum_squares(x))
    problem.solve()
    assert_allclose(
        x.value, np.linalg.solve(matrix @ matrix.T + 0.1 * np.eye(40), target) @ matrix, atol=1e-8
    )
    assert (problem.status, problem.result.iterations <= 4) == ("optimal", True)


def test_a_model_of_one_prox_takes_a_few_long_steps():
    values, sizes = np.random.default_rng(2).random((2, 3000))
    x = sm.Variable(3000)
    problem = sm.Problem(sm.Maximize(values @ x), [sizes @ x <= 300, x >= 0, x <= 1])
    order = np.argsort(-values / sizes)
    greedy = np.interp(300, sizes[order].cumsum(), values[order].cumsum())
    assert problem.solve() == pytest.approx(greedy, rel=1e-7)
    assert problem.result.iterations <= 10
