"""Models of an image whose other rows are like convolutions, so that the DCT preconditions them."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.running import thrift
from splitmodel.linear import grid
from splitmodel.linear.lattice import Lattice
from splitmodel.linear.maps import SparseMap
from tests.modelling.solved.oracle import normal

SHAPE = 30, 34
CELLS, PRECONDITIONED = 30 * 34, "conjugate gradients with the DCT"
IMAGE = np.sign(normal(0, *SHAPE).cumsum(axis=0).cumsum(axis=1))
NOISY = (IMAGE + 0.2 * normal(1, *SHAPE)).ravel()


def along_both(bands):
    """For each side, the matrix with those diagonals."""
    rows, columns = (
        sp.diags_array(list(b.values()), offsets=list(b), shape=(n, n)) for n in SHAPE for b in [bands(n)]
    )
    return sp.kron(rows, sp.eye_array(SHAPE[1]), "csr"), sp.kron(sp.eye_array(SHAPE[0]), columns, "csr")


DOWN, ACROSS = along_both(lambda n: {-1: 0.2, 0: 0.5, 1: 0.3})
BLUR = sp.csr_array(DOWN @ ACROSS)
ROUND = along_both(lambda n: {0: -1.0, 1: 1.0, 1 - n: 1.0})
COUNTS = np.random.default_rng(0).poisson(BLUR @ (5 + 4 * IMAGE.ravel()))  # many are zero


def edges(lib, X):
    return sum(lib.sum(lib.abs(lib.diff(X, axis=axis))) for axis in (0, 1))


MODELS = {
    "counts": lambda lib, X, x: (lib.sum(lib.kl_div(COUNTS, BLUR @ x + 0.2)) + 0.3 * lib.tv(X), [X >= 0]),
    "kinks on the edges": lambda lib, X, x: (lib.sum_squares(BLUR @ x - NOISY) + 0.2 * edges(lib, X), []),
    "a blur": lambda lib, X, x: (lib.sum_squares(BLUR @ x - BLUR @ NOISY) + 0.1 * lib.tv(X), [X <= 0.9]),
    "a torus": lambda lib, X, x: (
        lib.sum_squares(x - NOISY) + 0.3 * lib.sum(lib.norm(lib.vstack([D @ x for D in ROUND]), 2, axis=0)),
        [],
    ),
    "a total": lambda lib, X, x: (lib.sum_squares(x - NOISY) + 0.3 * lib.tv(X), [lib.sum(X) == 200, X <= 1]),
}
REFUSED = {
    "half a blur": lambda lib, X, x: (lib.sum_squares((BLUR @ x - NOISY)[:600]) + lib.tv(X), []),
    "kinks": lambda lib, X, x: (lib.norm1(BLUR @ x - NOISY) + lib.tv(X), []),
    "limits": lambda lib, X, x: (lib.tv(X), [lib.abs(BLUR @ x - NOISY) <= 1]),
    "far reach": lambda lib, X, x: (lib.sum_squares(x + x[::-1] - NOISY) + lib.tv(X), []),
}


def problem_of(lib, model):
    X = lib.Variable(SHAPE)
    cost, constraints = model(lib, X, lib.vec(X, order="C"))
    return lib.Problem(lib.Minimize(cost), constraints)


@pytest.fixture(autouse=True)
def small_images_count(monkeypatch):
    for limit in ("_FEWEST_CELLS", "_LEAST_FACTOR", "_DEAR_FACTOR"):
        monkeypatch.setattr(grid, limit, 1)


@pytest.mark.parametrize("name", MODELS)
def test_the_answer_is_cvxpys_and_needs_no_factor(name):
    ours, theirs = (problem_of(lib, MODELS[name]) for lib in (sm, cp))
    assert ours.solve() == pytest.approx(theirs.solve(cp.CLARABEL), rel=1e-5)
    assert_allclose(ours.variables()[0].value, theirs.variables()[0].value, atol=1e-2)
    assert ours.status == "optimal"
    assert PRECONDITIONED in ours.explain()
    assert PRECONDITIONED not in ours.explain(stepsize="constant")


@pytest.mark.parametrize("name", REFUSED)
def test_other_rows_are_left_to_factors(name):
    assert PRECONDITIONED not in problem_of(sm, REFUSED[name]).explain()


@pytest.mark.parametrize("limit", ["_STEPS_WITH_DCT", "_LOST"])
def test_factors_take_over_from_a_poor_preconditioner(limit, monkeypatch):
    monkeypatch.setattr(thrift, limit, 0.0)
    ours, theirs = (problem_of(lib, MODELS["a blur"]) for lib in (sm, cp))
    assert ours.solve() == pytest.approx(theirs.solve(cp.CLARABEL), rel=1e-5)
    assert "DCT" not in ours.explain()


def test_an_infeasible_total_is_found():
    problem = problem_of(sm, lambda lib, X, x: (lib.sum_squares(x) + lib.tv(X), [lib.sum(X) == 2000, X <= 1]))
    assert PRECONDITIONED in problem.explain()
    problem.solve()
    assert problem.status == "infeasible"


@pytest.mark.parametrize(
    ("matrix", "reach"), [(ROUND[0], 1), (BLUR, 2), (BLUR @ BLUR, 4), (BLUR[:600], np.inf)]
)
def test_the_reach_is_that_of_the_normal_equations(matrix, reach):
    assert Lattice(0, SHAPE, 1).reach_of(SparseMap(matrix)) == reach


def test_the_spectrum_is_that_of_the_stencil():
    gains = Lattice(0, SHAPE, 1).spectrum(SparseMap(BLUR), np.full(CELLS, 2.0))
    waves = [np.exp(1j * np.pi * np.arange(side) / side) for side in SHAPE]
    assert_allclose(gains, 2 * np.outer(*(abs(0.2 / w + 0.5 + 0.3 * w) ** 2 for w in waves)), atol=1e-12)
