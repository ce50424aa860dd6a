"""What the compiler makes of typical models, and that each plan reaches CVXPY's answer."""

import cvxpy
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from splitmodel.compiler.running import polish
from splitmodel.linear import factors

rng = np.random.default_rng(0)
A, b, c = rng.normal(size=(30, 12)), rng.normal(size=30), rng.normal(size=12)
GRAPHS = ["sequential", "inward_star", "outward_star", "ring", "complete"]


def windows(cp, x, width, stride):
    return sum(cp.norm2(x[start : start + width]) for start in range(0, 13 - width, stride))


# Each with the number of resolvent nodes that hold terms, and of lifted rows.
PLANS = {
    "norm, box and ridge fuse": (
        lambda cp, x: (cp.sum_squares(x - c) + cp.norm1(x), [cp.abs(x) <= 0.5]),
        1,
        0,
    ),
    "groups follow l1 and signs": (
        lambda cp, x: (cp.sum_squares(x - c) + 0.1 * cp.norm1(x) + windows(cp, x, 3, 3), [x >= 0]),
        1,
        0,
    ),
    "one sum fuses": (
        lambda cp, x: (cp.sum_squares(x - c) + cp.norm1(x - 0.1), [cp.sum(x) == 1, x >= 0]),
        1,
        0,
    ),
    "one inequality fuses": (lambda cp, x: (cp.sum_squares(x - c), [c @ x <= 1, x <= 0.5]), 1, 0),
    "repeats merge": (
        lambda cp, x: (cp.sum_squares(x - c) + sum(0.1 * cp.norm1(x) for _ in range(9)), []),
        1,
        0,
    ),
    "groups do not follow a box": (lambda cp, x: (cp.sum_squares(x - c) + cp.norm2(x), [x <= 0.2]), 2, 0),
    "overlaps are layered": (lambda cp, x: (cp.sum_squares(x - c) + 0.3 * windows(cp, x, 3, 1), []), 3, 0),
    "deep overlaps are copied": (
        lambda cp, x: (cp.sum_squares(x - c) + 0.1 * windows(cp, x, 6, 1), []),
        2,
        42,
    ),
    "a quadratic is a resolvent": (lambda cp, x: (cp.sum_squares(A @ x - b) + cp.norm1(x), []), 2, 0),
    "maps are lifted": (lambda cp, x: (cp.norm1(A @ x - b), [A[:2] @ x == 1, x >= -1]), 2, 32),
    "bounds leave a matrix": (
        lambda cp, x: (c @ x, [np.vstack([np.eye(12), -np.eye(12), A]) @ x <= 1]),
        2,
        30,
    ),
    "only a linear term": (lambda cp, x: (c @ x, [cp.abs(x) <= 1]), 1, 0),
}


def build(cp, model):
    x = cp.Variable(12, name="x")
    cost, constraints = model(cp, x)
    return cp.Problem(cp.Minimize(cost), constraints)


def assert_matches_cvxpy(problem, model):
    oracle = build(cvxpy, model)
    oracle.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(oracle.value, rel=1e-5)
    np.testing.assert_allclose(problem.variables()[0].value, oracle.variables()[0].value, atol=1e-4)


@pytest.mark.parametrize("name", PLANS)
def test_the_plan_and_its_answer(name):
    model, nodes, lifted = PLANS[name]
    problem = build(sm, model)
    problem.solve()
    text = problem.explain()
    assert problem.result.scheme.n - text.count("pads the graph") == nodes
    assert (f"and {lifted} lifted rows" in text) if lifted else ("lifted" not in text)
    assert_matches_cvxpy(problem, model)


@pytest.mark.parametrize("name", PLANS)
def test_the_same_answer_without_presolve(name):
    problem = build(sm, PLANS[name][0])
    problem.solve(presolve=False)
    assert_matches_cvxpy(problem, PLANS[name][0])


def many_terms(cp, x):
    cost = cp.sum_squares(A @ x - b) + cp.norm1(x) + cp.norm2(x) + cp.sum(cp.logistic(x))
    return cost, [x >= -0.2, A[:2] @ x == 0.1]


@pytest.mark.parametrize("graph", [*GRAPHS, nx.cycle_graph("abcdef"), nx.path_graph])
@pytest.mark.parametrize("presolve", [True, False])
def test_every_graph_finds_the_answer(graph, presolve):
    problem = build(sm, many_terms)
    problem.solve(graph=graph, presolve=presolve)
    assert_matches_cvxpy(problem, many_terms)


def test_without_presolve_each_term_is_a_node_in_the_order_written():
    lines = build(sm, many_terms).explain(presolve=False).splitlines()
    nodes = [line.split(maxsplit=1) for line in lines if line[:3] in ("  A", "  B")]
    assert [name for name, _ in nodes] == ["A1", "A2", "A3", "A4", "B1", "B2"]
    for (_, label), word in zip(
        nodes, ["norm1", "norm2", ">= -0.2", "== 0.1", "sum_squares", "logistic"], strict=True
    ):
        assert word in label


def test_a_graph_that_is_too_small_is_refused_and_the_model_lives_on():
    problem = build(sm, many_terms)
    with pytest.raises(ValueError, match=r"(?s)(3.*4|4.*3)"):
        problem.solve(graph=nx.path_graph(3), presolve=False)
    problem.solve()
    assert problem.status == "optimal"


def test_a_stepsize_given_as_a_number_is_in_the_users_units():
    x, seen = sm.Variable(12), []
    problem = sm.Problem(sm.as_smooth(0.5 * sm.sum_squares(A @ x - b)) + sm.norm1(x))
    problem.solve(stepsize=0.01, tol=0, max_iters=5, callback=lambda iterate: seen.append(iterate.x[0]))
    expected = np.zeros(12)
    for found in seen:
        np.testing.assert_allclose(found, expected, atol=1e-14)
        moved = expected - 0.01 * A.T @ (A @ expected - b)
        expected = np.sign(moved) * np.maximum(np.abs(moved) - 0.01, 0)
    assert problem.result.mu == pytest.approx(np.linalg.norm(A, 2) ** 2)


@pytest.fixture
def factorisations(monkeypatch):
    calls, plain = [], factors.cholesky
    monkeypatch.setattr(factors, "cholesky", lambda matrix: calls.append(len(matrix)) or plain(matrix))
    return calls


@pytest.mark.parametrize(("loss", "most"), [(sm.norm1, 1), (sm.sum_squares, 4)])
def test_a_stepsize_that_always_changes_does_not_keep_refactoring(loss, most, factorisations):
    x = sm.Variable(12)
    sm.Problem(loss(A @ x - b) + sm.norm1(x)).solve(stepsize="harmonic", tol=0, max_iters=100)
    assert 1 <= len(factorisations) <= most


def test_new_parameters_keep_a_factor_that_they_do_not_touch(factorisations):
    x, target, weight = sm.Variable(12), sm.Parameter(30), sm.Parameter(nonneg=True)
    problem = sm.Problem(sm.norm1(A @ x - target) + weight * sm.norm1(x))
    for target.value, weight.value in ((b, 1.0), (b + 1, 1.0), (-b, 3.0)):
        problem.solve(stepsize=0.1, tol=0, max_iters=10)
    assert len(factorisations) == 1


def test_slow_gradients_become_a_resolvent(monkeypatch):
    monkeypatch.setattr(polish, "face_solver", lambda plan: None)  # which would finish first
    data = (
        rng.normal(size=(900, 900)) * np.logspace(0, -3, 900) @ np.linalg.qr(rng.normal(size=(900, 900)))[0]
    )
    x, target = sm.Variable(900), rng.normal(size=900)
    problem = sm.Problem(sm.sum_squares(data @ x - target) + 1e-4 * sm.sum_squares(x))
    assert "B1" in problem.explain()
    problem.solve()
    assert "B1" not in problem.explain()
    exact = np.linalg.solve(data.T @ data + 1e-4 * np.eye(900), data.T @ target)
    np.testing.assert_allclose(x.value, exact, atol=1e-4 * np.abs(exact).max())


def test_an_image_is_denoised_by_the_dct():
    image = np.kron(np.eye(2), np.ones((32, 36))) + 0.2 * rng.normal(size=(64, 72))

    def denoise(cp):
        X = cp.Variable(image.shape)
        return cp.Problem(cp.Minimize(cp.sum_squares(X - image) + 0.3 * cp.tv(X)), [X >= 0])

    problem = denoise(sm)
    assert problem.solve() == pytest.approx(denoise(cvxpy).solve(solver="CLARABEL"), rel=1e-5)
    assert "DCT" in problem.explain()


def test_a_sparse_quadratic_form_under_equalities():
    P = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(400, 400))
    E, q = sp.eye_array(100, 400) + sp.eye_array(100, 400, k=150), rng.normal(size=400)
    x = sm.Variable(400)
    sm.Problem(sm.quad_form(x, P) + q @ x, [E @ x == 1]).solve()
    kkt = sp.block_array([[2 * P, E.T], [E, None]]).toarray()
    np.testing.assert_allclose(x.value, np.linalg.solve(kkt, np.append(-q, np.ones(100)))[:400], atol=1e-5)


@pytest.mark.parametrize(("shape", "axis"), [((400,), 0), ((2, 300), 1), ((40, 10), 0)])
def test_a_long_running_sum_becomes_a_band(shape, axis):
    prices, demand = rng.normal(size=shape), rng.random(shape)

    def stock(cp):
        orders, share = cp.Variable(shape), cp.Parameter(value=1.0)
        level = cp.cumsum(orders - share * demand, axis=axis)
        cost = cp.sum(cp.multiply(prices, orders)) + cp.sum_squares(orders) + 0.1 * cp.sum(level)
        return cp.Problem(cp.Minimize(cost), [level >= 0, level <= 3])

    ours, theirs = stock(sm), stock(cvxpy)
    for share in (1.0, 0.5):
        ours.parameters()[0].value = theirs.parameters()[0].value = share
        assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-5)
        np.testing.assert_allclose(
            ours.constraints[0].dual_value, theirs.constraints[0].dual_value, atol=1e-3
        )
        assert ours.constraints[0].violation().max() < 1e-5
    assert "banded" in ours.explain(warm_start=False)


@pytest.mark.parametrize("matrix", [A, sp.csr_array(A * (abs(A) > 0.3)), rng.normal(size=(400, 12))])
def test_both_sides_of_a_row_share_a_coordinate_and_keep_their_duals(matrix):
    def model(cp, x):
        return cp.sum_squares(x - 3 * c), [matrix @ x <= 1, matrix @ x >= -2, -(matrix @ x) <= 3]

    ours, theirs = build(sm, model), build(cvxpy, model)
    ours.solve()
    theirs.solve(solver="CLARABEL")
    assert_matches_cvxpy(ours, model)
    assert f"and {matrix.shape[0]} lifted rows" in ours.explain()
    for one, other in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(one.dual_value, other.dual_value, atol=1e-4)


def test_gradients_give_way_when_their_residuals_flatter():
    """Steps that a steep gradient keeps tiny make the sweep look converged, while the verdict does not."""
    rng = np.random.default_rng(0)
    gains, factors = 0.01 * rng.normal(size=(10, 150)), 0.05 * rng.normal(size=(150, 40))
    held = sm.Variable((10, 150))
    trades = sm.abs(sm.diff(held))
    cost = sm.sum_squares(held @ factors) + 0.002 * sm.sum(trades) + 0.01 * sm.sum(sm.power(trades, 1.5))
    limits = [sm.sum(held, axis=1) == 1, sm.norm1(held, axis=1) <= 1.5]
    problem = sm.Problem(cost - sm.sum(sm.multiply(gains, held)), limits)
    assert "B1" in problem.explain()
    problem.solve(max_iters=1500)
    assert problem.status == "optimal"


@pytest.mark.parametrize("steps", [3, 40])
@pytest.mark.parametrize("options", [{}, {"stepsize": "constant"}, {"graph": nx.path_graph(3)}])
@pytest.mark.parametrize(
    "read", [lambda X, t: X[t] - 1, lambda X, t: X[t] - X[t + 1], lambda X, t: np.tri(4) @ X[t]]
)
def test_one_quadratic_form_written_in_a_loop(steps, options, read):
    rng = np.random.default_rng(0)
    Q, target = np.cov(rng.normal(size=(4, 9))), rng.normal(size=(steps + 1, 4))

    def model(m):
        X = m.Variable(target.shape)
        cost = sum((1 + t % 3) * m.quad_form(read(X, t), Q) for t in range(steps))
        return m.Problem(m.Minimize(cost + m.sum_squares(X - target)), [m.abs(X) <= 0.5])

    assert model(sm).solve(**options) == pytest.approx(model(cvxpy).solve(solver="CLARABEL"), rel=2e-6)


CAPS = {
    "one ball": lambda lib, X: [lib.norm(X, 2, axis=1) <= 0.8],
    "with signs": lambda lib, X: [lib.norm(X, 2, axis=1) <= np.linspace(0.1, 2, 12), X >= 0],
    "two balls": lambda lib, X: [lib.norm(X, 2, axis=1) <= 1.0, lib.norm(X, 2, axis=1) <= 0.7],
    "squares": lambda lib, X: [lib.sum(lib.square(X), axis=1) <= 0.6],
    "beside rows": lambda lib, X: [lib.norm(X, 2, axis=1) <= 0.8, lib.sum(X, axis=0) == 1],
}


@pytest.mark.parametrize("name", CAPS)
def test_a_norm_and_a_limit_on_it_give_the_right_point_and_prices(name):
    targets, found = np.random.default_rng(0).normal(size=(12, 3)), []
    for lib, options in (sm, {"tol": 1e-8}), (cvxpy, {"solver": "CLARABEL"}):
        X = lib.Variable(targets.shape)
        limits = CAPS[name](lib, X)
        cost = lib.sum_squares(X - targets) + 1.5 * lib.sum(lib.norm(X, 2, axis=1))
        problem = lib.Problem(lib.Minimize(cost), limits)
        problem.solve(**options)
        assert problem.status == "optimal"
        found.append(np.append(X.value, limits[0].dual_value))
    assert found[0] == pytest.approx(found[1], abs=1e-3)


def test_a_norm_and_a_limit_on_it_share_one_prox():
    thrust = sm.Variable((12, 3))
    sizes = sm.norm(thrust, 2, axis=1)
    plan = sm.Problem(sm.sum(sizes), [sizes <= 1, sm.sum(thrust, axis=0) == 1]).explain()
    assert " 3 lifted rows" in plan


@pytest.mark.parametrize("loss", ["abs", "pos"])
def test_a_kinked_cost_and_limits_on_the_same_rows_share_their_copy(loss):
    found = []
    for lib, options in (cvxpy, {"solver": "CLARABEL"}), (sm, {"tol": 1e-8}):
        x = lib.Variable(12)
        limits = [-A @ x <= 0.4, A[:20] @ x <= 0.5]
        cost = lib.sum(getattr(lib, loss)(A @ x - b)) + lib.sum_squares(x - c)
        problem = lib.Problem(lib.Minimize(cost), limits)
        problem.solve(**options)
        found.append(np.concatenate([x.value, *(limit.dual_value for limit in limits)]))
    assert found[1] == pytest.approx(found[0], abs=1e-3)
    assert " 30 lifted rows" in problem.explain()
