"""Sets of unknowns that no row joins get a dense factor each."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.session import Session
from splitmodel.linear.hessian import Hessian
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.stack import selecting
from tests.linear.test_normal import NO_COLUMNS, differences, sparse, system_of, uneven_weights
from tests.modelling.solved.oracle import agree, normal

TALL, WIDE = normal(0, 300, 45), normal(1, 70, 200)


def assert_solves_exactly(system, gamma=2.0):
    diagonal, weights = uneven_weights(system)
    units = np.eye(len(diagonal))
    rows = np.array([system.stack.apply(unit) for unit in units]).T
    matrix = np.diag(diagonal) + (rows.T * weights) @ rows
    if system.hessian is not None:
        matrix += gamma * np.array([system.hessian.apply(unit) for unit in units])
    r = normal(2, len(diagonal))
    assert_allclose(system.factor(gamma, diagonal, weights)(r), np.linalg.solve(matrix, r), atol=1e-9)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from(["tall", "wide", "curved"]))
def test_shuffled_blocks_of_any_size_beside_lone_rows_and_columns(seed, kind):
    rng = np.random.default_rng(seed)
    heights = rng.integers(10, 30, 3) if kind == "wide" else rng.integers(70, 120, 3)
    blocks = [rng.normal(size=(height, rng.integers(60, 70))) for height in heights]
    matrix = sp.block_diag([*blocks, np.array([[3.0], [2.0]]), np.zeros((1, 2))]).toarray()
    matrix = rng.permutation(rng.permutation(matrix), axis=1)
    size = matrix.shape[1]
    maps = [sparse(matrix), selecting(rng.integers(size, size=40), rng.normal(size=40), size)]
    hessian = Hessian(NO_COLUMNS, np.zeros((0, 0)), sp.csr_array(matrix.T @ matrix), rng.random(size))
    system = system_of(maps, hessian if kind == "curved" else None)
    assert str(system) == ("3 Woodbury updates" if kind == "wide" else "3 dense Cholesky factors")
    assert_solves_exactly(system)


@pytest.mark.parametrize("is_tall", [True, False])
def test_sparse_blocks_that_fill_in_with_some_nearly_full_lines(is_tall):
    rng = np.random.default_rng(0)
    block = rng.normal(size=(3000, 400)) * (rng.random((3000, 400)) < 8 / (np.arange(400) + 10))
    matrix = sp.kron(block if is_tall else block.T, np.diag([1.0, -2.0, 0.5]), "csr")
    matrix.eliminate_zeros()
    system = system_of([SparseMap(sp.csr_array(matrix))])
    diagonal, weights = uneven_weights(system)
    r = normal(2, len(diagonal))
    x = system.factor(2.0, diagonal, weights)(r)
    assert str(system) == ("3 dense Cholesky factors" if is_tall else "3 Woodbury updates")
    assert_allclose(diagonal * x + matrix.T @ (weights * (matrix @ x)), r, atol=1e-8)


def test_dense_maps_of_separate_columns():
    maps = [DenseMap(TALL * (1 + first), np.arange(first, 135, 3)[::-1], 135) for first in range(3)]
    system = system_of(maps)
    assert str(system) == "3 dense Cholesky factors"
    assert_solves_exactly(system)


def staged(build, shape):
    cost = sm.norm1(build(sm.Variable(shape), sm.Variable((1, shape[1]))))
    return Session(sm.Minimize(cost), []).collect(Recipe()).model.terms[0].map


@pytest.mark.parametrize("A", [TALL, WIDE])
@pytest.mark.parametrize(
    "build",
    [
        lambda A, X, c: A @ X,
        lambda A, X, c: X.T @ A.T,
        lambda A, X, c: sm.multiply(normal(3, len(A), 5), A @ sm.multiply(normal(4, *X.shape), X)[::-1] + c),
        lambda A, X, c: (A @ X)[3:, 1:],
    ],
)
@pytest.mark.parametrize("cost_of_parts", [0.0, np.inf])
def test_a_product_is_factored_without_being_written_out(A, build, cost_of_parts, monkeypatch):
    monkeypatch.setattr("splitmodel.linear.blocks.parts_cost", lambda source, count: cost_of_parts)
    source = staged(lambda X, c: build(A, X, c), (A.shape[1], 5))
    system = system_of([source])
    assert system.layout.partition.is_wide == (A is WIDE)
    assert_solves_exactly(system)
    assert source.unwritten_entries > 0


def test_one_row_between_the_columns_joins_them():
    source = staged(lambda X, c: TALL @ X, (45, 5))
    system = system_of([source, sparse(differences(225))])
    assert system.layout.partition is None
    assert_solves_exactly(system)


def test_many_small_blocks_stay_one_band():
    assert str(system_of([sparse(sp.kron(normal(0, 20, 10), sp.eye_array(50)))])) == "banded Cholesky"


Y = normal(5, 300, 4)
MODELS = {
    "kinked fit": lambda cp, X: (cp.sum(cp.abs(TALL @ X[:45] - Y)) + cp.sum(cp.norm(X, 2, axis=1)), []),
    "equations": lambda cp, X: (cp.sum(cp.norm(X, 2, axis=1)), [WIDE @ X - Y[:70] == 0]),
    "band": lambda cp, X: (cp.sum(cp.abs(X)), [cp.abs(WIDE @ X - Y[:70]) <= 0.3]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_answer_is_cvxpys(name):
    def build(cp):
        cost, constraints = MODELS[name](cp, cp.Variable((200, 4)))
        return cp.Problem(cp.Minimize(cost), constraints)

    explained = agree(build).explain()
    assert "4 dense Cholesky factors" in explained or "4 Woodbury updates" in explained


@pytest.mark.parametrize("shares_intercept", [False, True])
def test_large_tasks_that_are_written_in_a_loop_get_a_factor_each(shares_intercept):
    rng = np.random.default_rng(0)
    data, targets = np.exp(rng.normal(size=(7, 2500, 70))), rng.normal(size=(7, 2500))
    W, c = sm.Variable((70, 7)), sm.Variable(7)
    fits = [
        sm.sum_squares(data[k] @ W[:, k] + c[0 if shares_intercept else k] - targets[k]) for k in range(7)
    ]
    problem = sm.Problem(sum(sm.as_prox(fit) for fit in fits) + 300 * sm.sum(sm.norm(W, 2, axis=1)))
    problem.solve(tol=1e-9)
    assert ("7 dense Cholesky factors" in problem.explain()) != shares_intercept
    misfits = (
        np.einsum("kij,jk->ki", data, W.value) + c.value[[0] if shares_intercept else ..., None] - targets
    )
    pulls, lengths = 2 * np.einsum("kij,ki->jk", data, misfits), np.linalg.norm(W.value, axis=1)
    is_used = lengths > 0
    assert 0 < is_used.sum() < 70
    assert np.abs(pulls[is_used] + 300 * W.value[is_used] / lengths[is_used, None]).max() < 1e-3
    assert np.linalg.norm(pulls[~is_used], axis=1).max() < 300
