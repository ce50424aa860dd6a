"""Linear nodes that start without factors, and change to them only if they are slow."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from splitmodel.compiler.running import thrift
from splitmodel.linear import heavy_rows, layout


@pytest.fixture
def without_heavy_rows(monkeypatch):
    monkeypatch.setattr(heavy_rows, "_FULLEST", 0.0)


def scattered(rows, columns, per_row):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(rows), per_row), rng.integers(columns, size=rows * per_row)
    return sp.csr_array((rng.normal(size=rows * per_row), places), (rows, columns))


def solved_projection(A):
    """The explanation, once the optimality conditions are seen to hold."""
    target, x = np.random.default_rng(1).normal(size=A.shape[1]), sm.Variable(A.shape[1])
    rows = A @ x <= 0.1
    problem = sm.Problem(0.5 * sm.sum_squares(x - target), [rows])
    problem.solve()
    slack, prices = 0.1 - A @ x.value, rows.dual_value
    assert problem.status == "optimal"
    assert min(slack.min(), prices.min()) > -1e-5
    assert np.abs(slack * prices).max() < 1e-4
    assert np.abs(x.value - target + A.T @ prices).max() < 1e-4
    return problem.explain()


def test_well_conditioned_sparse_rows_need_no_factor():
    assert "solved by conjugate gradients" in solved_projection(scattered(2200, 4000, 10))


def test_factors_take_over_from_slow_conjugate_gradients(monkeypatch, without_heavy_rows):
    monkeypatch.setattr(thrift, "_ITERATIVE_PATIENCE", 10)
    assert "Woodbury" in solved_projection(scattered(2200, 4000, 10))


def test_a_constant_stepsize_gets_factors_at_once():
    x = sm.Variable(4000)
    problem = sm.Problem(sm.sum_squares(x - 1), [scattered(2200, 4000, 10) @ x <= 0.1])
    assert "Woodbury" in problem.explain(stepsize="constant")


def test_a_slow_run_on_a_grid_changes_to_factors_and_keeps_them():
    rng = np.random.default_rng(0)
    image = np.kron(rng.random((8, 8)), np.ones((8, 8)))
    blur = sp.diags_array([0.2, 0.2, 0.2, 0.2, 0.2], offsets=range(-2, 3), shape=(64, 64)).tocsr()[::2]
    seen = blur @ image @ blur.T + 0.01 * rng.normal(size=(32, 32))

    def upscaling(lib):
        X = lib.Variable((64, 64))
        return lib.Problem(lib.Minimize(lib.sum_squares(blur @ X @ blur.T - seen) + 0.004 * lib.tv(X)))

    problem = upscaling(sm)
    assert "solved by the DCT" in problem.explain()
    assert problem.solve(max_iters=1200) == pytest.approx(upscaling(cp).solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"
    problem.solve()
    assert "solved by a sparse factor" in problem.explain()
    assert problem.result.iterations < 100


def test_a_large_network_is_factored_on_its_nodes_at_once():
    rng = np.random.default_rng(0)
    roads = nx.watts_strogatz_graph(2000, 6, 0.05, seed=0).to_directed()
    balance = sp.csr_array(nx.incidence_matrix(roads, oriented=True))
    capacity, tolls, used = rng.uniform(1, 3, (3, balance.shape[1]))

    def routing(lib):
        flow = lib.Variable(len(tolls))
        rules = [balance @ flow == balance @ (capacity * used / 3), flow >= 0, flow <= capacity]
        return lib.Problem(lib.Minimize(tolls @ flow), rules)

    problem = routing(sm)
    assert "solved by a sparse factor" in problem.explain()
    assert problem.solve(max_iters=200) == pytest.approx(routing(cp).solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"
    assert problem.constraints[0].violation().max() < 1e-5


def speckled(lib, variation):
    rng = np.random.default_rng(0)
    image = np.kron(rng.random((8, 8)), np.ones((8, 8))) + 0.05 * rng.random((64, 64))
    image[rng.random(image.shape) < 0.2] = 1.0
    X = lib.Variable(image.shape)
    return lib.Problem(lib.Minimize(lib.sum(lib.abs(X - image)) + 0.7 * variation(lib, X)))


def isotropic(lib, X):
    return lib.tv(X)


def anisotropic(lib, X):
    return sum(lib.sum(lib.abs(lib.diff(X, axis=axis))) for axis in (0, 1))


@pytest.mark.parametrize("variation", [isotropic, anisotropic])
def test_a_grid_without_curvature_soon_gets_factors(variation):
    problem, expected = speckled(sm, variation), speckled(cp, variation).solve(solver="CLARABEL")
    assert problem.solve(max_iters=400) == pytest.approx(expected, rel=1e-6)
    assert problem.status == "optimal"
    assert "solved by a sparse factor" in problem.explain()


def test_a_grid_with_constrained_edges_soon_gets_factors():
    ramp = np.linspace(0, 1, 60)
    seen = np.outer(ramp, ramp) + 0.2 * np.random.default_rng(0).normal(size=(60, 60))

    def monotone(lib):
        X = lib.Variable(seen.shape)
        return lib.Problem(
            lib.Minimize(lib.sum_squares(X - seen)), [lib.diff(X, axis=k) >= 0 for k in (0, 1)]
        )

    problem = monotone(sm)
    assert problem.solve(max_iters=150) == pytest.approx(monotone(cp).solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"


def test_a_loose_tolerance_keeps_the_dct():
    problem = speckled(sm, isotropic)
    problem.solve(tol=1e-3)
    assert problem.status == "optimal"
    assert "solved by the DCT" in problem.explain()


def test_a_slow_run_pays_for_factors_that_were_too_dear_at_first(monkeypatch, without_heavy_rows):
    monkeypatch.setattr(layout, "_ALWAYS_AFFORDABLE", 0.0)
    monkeypatch.setattr(layout, "_PRODUCTS_PER_ITERATIVE_SOLVE", 1)
    sets, prices = abs(scattered(900, 600, 6)).sign(), np.random.default_rng(1).uniform(1, 9, 600)

    def covering(lib):
        x = lib.Variable(600, nonneg=True)
        return lib.Problem(lib.Minimize(prices @ x), [sets @ x >= 1])

    problem = covering(sm)
    assert "solved by conjugate gradients" in problem.explain()
    assert problem.solve(max_iters=500) == pytest.approx(covering(cp).solve(solver="CLARABEL"), rel=1e-5)
    assert problem.status == "optimal"
    assert "Cholesky" in problem.explain()


def test_a_slow_run_on_conjugate_gradients_adapts_its_metric():
    """Most measured offsets are nearly exact, so the robust fit recovers the points."""
    rng, count = np.random.default_rng(0), 3000
    points, (i, j) = rng.normal(size=(count, 3)), rng.integers(count, size=(2, 8 * count))
    offsets = points[i] - points[j] + 0.01 * rng.normal(size=(len(i), 3))
    offsets += 3 * rng.normal(size=offsets.shape) * (rng.random((len(i), 1)) < 0.2)
    X = sm.Variable(points.shape)
    problem = sm.Problem(sm.sum(sm.norm(X[i] - X[j] - offsets, 2, axis=1)), [X[0] == points[0]])
    problem.solve(max_iters=400)
    assert problem.status == "optimal"
    assert "solved by conjugate gradients" in problem.explain()
    assert np.median(np.abs(X.value - points)) < 0.01


def test_the_periods_of_a_panel_join_the_dense_border():
    rng, rows = np.random.default_rng(0), 30_000
    members, periods, slopes = sm.Variable(2000), sm.Variable(50), sm.Variable(3)
    fit = members[rng.integers(2000, size=rows)] + periods[rng.integers(50, size=rows)]
    misfit = fit + rng.normal(size=(rows, 3)) @ slopes - rng.normal(size=rows)
    assert "a diagonal with dense Cholesky of order 53" in sm.Problem(sm.norm1(misfit)).explain()


@pytest.mark.parametrize("shape", [(12, 13, 12), (36, 32, 3)])
def test_the_total_variation_of_a_volume_needs_no_factor(shape):
    rng = np.random.default_rng(0)
    noisy = np.sign(rng.normal(size=shape).cumsum(axis=0).cumsum(axis=1)) + 0.3 * rng.normal(size=shape)
    axes = [axis for axis, side in enumerate(shape) if side > 3]

    def denoising(lib):
        X = lib.Variable(shape)
        jumps = [
            X[(slice(None),) * axis + (slice(1, None),)] - X[(slice(None),) * axis + (slice(-1),)]
            for axis in axes
        ]
        return lib.Problem(
            lib.Minimize(lib.sum_squares(X - noisy) + 0.2 * sum(lib.sum(lib.abs(j)) for j in jumps))
        )

    problem = denoising(sm)
    assert problem.solve() == pytest.approx(denoising(cp).solve(cp.CLARABEL, canon_backend="SCIPY"), rel=1e-5)
    assert problem.status == "optimal"
    assert "solved by the DCT" in problem.explain()
