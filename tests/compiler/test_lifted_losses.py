"""Working sets for dense losses with kinks, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from splitmodel.compiler.passes import sleepers
from splitmodel.compiler.running import screening

ROWS, COLUMNS = 50, 1200
rng = np.random.default_rng(0)
A = rng.normal(size=(ROWS, COLUMNS))
b = A[:, :4] @ np.ones(4) + 0.3 * rng.standard_t(2, size=ROWS)


@pytest.fixture(autouse=True)
def small_models_are_screened(monkeypatch):
    monkeypatch.setattr(sleepers, "_LEAST_COST", 1e4)


def assert_stationary(x, pull, weight):
    np.testing.assert_allclose(pull[x != 0], -weight * np.sign(x[x != 0]), atol=1e-4 * weight)
    assert np.abs(pull[x == 0]).max() <= weight * (1 + 1e-4)


def hinge(lib, x):
    return lib.sum(lib.pos(1 - lib.multiply(np.sign(b - 1), A @ x + lib.Variable()))) + 9 * lib.norm1(x), []


def two_quantiles(lib, x):
    misses = {level: b - A @ x - lib.Variable() for level in (0.25, 0.75)}
    loss = sum(lib.sum(lib.maximum(level * miss, (level - 1) * miss)) for level, miss in misses.items())
    return loss + 12 * lib.norm1(x) + lib.sum_squares(x), []


def square_root(lib, x):
    return lib.norm(A @ x - b, 2) + 2.5 * lib.norm1(x), []


def bounded(lib, x):
    return lib.norm1(A @ x - b) + 14 * lib.norm1(x), [x >= 0, x <= 0.3]


def groups(lib, x):
    lengths = lib.norm(lib.reshape(x, (x.size // 4, 4), order="C"), 2, axis=1)
    return lib.sum(lib.pos(lib.abs(A @ x - b) - 0.2)) + 20 * lib.sum(lengths), []


def stated(model, lib):
    cost, rules = model(lib, lib.Variable(COLUMNS))
    return lib.Problem(lib.Minimize(cost), rules)


@pytest.fixture
def sets(monkeypatch):
    """The columns of each working set."""
    seen, restrict = [], screening.restrict
    monkeypatch.setattr(
        screening, "restrict", lambda model, kept, *rest: seen.append(kept) or restrict(model, kept, *rest)
    )
    return seen


@pytest.mark.parametrize("model", [hinge, two_quantiles, square_root, bounded, groups])
def test_a_few_columns_give_the_answer_of_all(model, sets):
    problem, reference = stated(model, sm), stated(model, cp)
    assert problem.solve(max_iters=300) == pytest.approx(reference.solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"
    assert 0 < max(map(len, sets)) < COLUMNS / 2


def test_a_path_of_weights_and_data_meets_the_optimality_conditions():
    x, weight, target = sm.Variable(COLUMNS), sm.Parameter(nonneg=True), sm.Parameter(ROWS)
    problem = sm.Problem(sm.norm(A @ x - target, 2) + weight * sm.norm1(x))
    for weight.value, target.value in [
        (9, b),
        (3.5, b),
        (3.2, b),
        (2.9, b),
        (2.9, b),
        (3.2, b[::-1] + A[:, 9] * 3),
    ]:
        problem.solve(max_iters=300)
        miss = A @ x.value - target.value
        assert problem.status == "optimal"
        assert "working set" in problem.explain()
        assert_stationary(x.value, A.T @ miss / np.linalg.norm(miss), weight.value)


def test_each_output_of_a_matrix_has_the_answer_of_its_own_problem():
    targets, X, x = np.column_stack([b, A[:, 7] - b]), sm.Variable((COLUMNS, 2)), sm.Variable(COLUMNS)
    problem = sm.Problem(sm.sum(sm.abs(A @ X - targets)) + 16 * sm.sum(sm.abs(X)))
    alone = [sm.Problem(sm.norm1(A @ x - own) + 16 * sm.norm1(x)) for own in targets.T]
    expected = sum(each.solve() for each in alone)
    assert problem.solve(max_iters=300) == pytest.approx(expected, rel=1e-6)
    assert "working set" in problem.explain()


def test_constraints_and_sparse_losses_keep_all_their_columns():
    x, sparse = sm.Variable(COLUMNS), sp.random_array((600, COLUMNS), density=0.02, rng=0)
    assert "working set" not in sm.Problem(sm.norm1(x), [A @ x == b]).explain()
    assert "working set" not in sm.Problem(sm.norm1(sparse @ x - 1) + sm.norm1(x)).explain()


@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-3])
@pytest.mark.parametrize("columns", [250, COLUMNS])
def test_a_loose_tolerance_does_not_take_surplus_nonzeros_for_collinear_columns(columns, tol):
    x = sm.Variable(columns)
    problem = sm.Problem(sm.norm1(A[:, :columns] @ x - b) + 3 * sm.norm1(x))
    least = problem.solve()
    usual = problem.result.iterations
    assert problem.solve(tol=tol, warm_start=False, max_iters=2 * usual) == pytest.approx(least, rel=tol)
    assert problem.status == "optimal"
