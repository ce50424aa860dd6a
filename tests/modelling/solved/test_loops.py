"""A model written in a Python loop compiles to the few nodes of its vectorised form."""

import numpy as np
import pytest

import splitmodel as sm
from tests.modelling.solved.oracle import normal

N = 5000
A, b = normal(0, N, 6), normal(1, N)

# Each gives a cost and constraints for one row, or with a slice for all of them.
LOOPS = {
    "losses": (6, lambda x, i: (sm.huber(A[i] @ x - b[i]), None)),
    "half-spaces": (6, lambda x, i: (None, A[i] @ x <= 1 + b[i] ** 2)),
    "entrywise": (N, lambda x, i: (sm.abs(x[i] - b[i]), x[i] <= 0.5)),
    "nested": (N, lambda x, i: (sm.exp(sm.abs(x[i])), None)),
}


def solved(name, rows):
    size, row = LOOPS[name]
    x = sm.Variable(size)
    parts = [row(x, i) for i in rows]
    terms = [term if term.size == 1 else sm.sum(term) for term, _ in parts if term is not None]
    problem = sm.Problem(sum(terms) + sm.sum_squares(x - 1), [c for _, c in parts if c is not None])
    problem.solve()
    assert problem.status == "optimal"
    return problem, x.value, np.ravel([constraint.dual_value for constraint in problem.constraints])


@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_is_batched(name):
    looped, x, duals = solved(name, range(N))
    whole, expected_x, expected_duals = solved(name, [slice(None)])
    assert looped.result.scheme.n + looped.result.scheme.p <= 4
    assert looped.value == pytest.approx(whole.value, rel=1e-5)
    np.testing.assert_allclose(x, expected_x, atol=1e-3)
    np.testing.assert_allclose(duals, expected_duals, atol=1e-3)


def test_small_matrices_in_a_loop_give_the_rows_of_one_product():
    F, G = np.triu(normal(3, 4, 4)) / 3, np.eye(4)[:, 2:]
    values = []
    for is_looped in (True, False):
        x, u = sm.Variable((31, 4)), sm.Variable((30, 2))
        looped = [x[t + 1] == F @ x[t] + np.eye(4) @ (G @ u[t]) / (t + 1) for t in range(30)]
        whole = [x[1:] == x[:-1] @ F.T + u @ G.T / np.arange(1, 31)[:, None]]
        sm.Problem(sm.sum_squares(x - 1) + sm.sum_squares(u), looped if is_looped else whole).solve()
        values.append(x.value)
    np.testing.assert_allclose(*values, atol=1e-5)


def test_a_variable_and_a_ball_for_each_turn():
    targets = normal(2, 1000, 2)
    points = [sm.Variable(2) for _ in targets]
    cost = sum(sm.sum_squares(point - target) for point, target in zip(points, targets, strict=True))
    problem = sm.Problem(cost, [sm.norm2(point) <= 1 for point in points])
    problem.solve()
    lengths = np.maximum(np.linalg.norm(targets, axis=1), 1)
    assert problem.result.scheme.n <= 3
    np.testing.assert_allclose([point.value for point in points], targets / lengths[:, None], atol=1e-4)
    np.testing.assert_allclose([c.dual_value for c in problem.constraints], 2 * (lengths - 1), atol=1e-3)
