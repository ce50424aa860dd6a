"""LinearOperator and PyLops maps in each role, against the same map written out for CVXPY."""

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import splitmodel as sm
from splitmodel.compiler.passes import probe
from tests.modelling.solved.oracle import agree, normal

N = 12
OPERATORS = {
    "scipy": aslinearoperator(normal(0, 8, N) / 3),
    "convolution": pylops.signalprocessing.Convolve1D(N, np.array([0.2, 0.7, 0.1]), offset=1),
    "restricted derivative": pylops.Restriction(N, [0, 3, 4, 9]) @ pylops.FirstDerivative(N, kind="forward"),
    "gradient of an image": pylops.Gradient((3, 4), kind="forward"),
}
USES = {
    "least squares": lambda cp, x, y: (cp.sum_squares(y - 1) + cp.norm1(x) / 4, []),
    "smooth": lambda cp, x, y: (cp.sum(cp.logistic(y)), [x >= -0.5]),
    "nonsmooth": lambda cp, x, y: (cp.norm1(y - 0.2), []),
    "equality": lambda cp, x, y: (0, [y[:3] == 0.5]),
    "ball": lambda cp, x, y: (0, [cp.norm2(y) <= 0.3]),
    "nested": lambda cp, x, y: (cp.square(cp.pos(cp.norm_inf(y) - 0.1)), []),
}


@pytest.fixture(params=["written out", "by its products"])
def either_way(request, monkeypatch):
    if request.param == "by its products":
        monkeypatch.setattr(probe, "MOST_ENTRIES", 0)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("name", OPERATORS)
def test_operator_in_each_role(name, use, either_way):
    operator = OPERATORS[name]
    matrix = np.column_stack([operator.matvec(column) for column in np.eye(N)])

    def build(cp):
        x = cp.Variable(N)
        cost, constraints = USES[use](cp, x, cp.matmul(operator if cp is sm else matrix, x))
        return cp.Problem(cp.Minimize(cost + cp.sum_squares(x - normal(1, N))), constraints)

    agree(build)


def test_operators_on_both_sides_of_a_matrix(either_way):
    left, right = normal(2, 4, 3), normal(3, 5, 2)

    def build(cp):
        wrap, X = aslinearoperator if cp is sm else np.asarray, cp.Variable((3, 5))
        product = cp.matmul(cp.matmul(wrap(left), X), wrap(right))
        return cp.Problem(cp.Minimize(cp.norm(product - 1, "fro") + cp.sum_squares(X)))

    agree(build)


@pytest.mark.parametrize("use", ["least squares", "nonsmooth", "ball"])
def test_a_large_operator_is_not_written_out_for_a_short_run(use):
    size, calls = 4000, []

    def rotate(v, by):
        calls.append(by)
        return np.roll(v, by, axis=0) + 0.3 * v

    operator = LinearOperator((size, size), lambda v: rotate(v, 1), lambda v: rotate(v, -1), dtype=float)
    x = sm.Variable(size)
    cost, constraints = USES[use](sm, x, sm.matmul(operator, x))
    problem = sm.Problem(cost + sm.sum_squares(x - normal(4, size)), constraints)
    problem.solve()
    assert problem.status == "optimal"
    assert len(calls) < size  # writing it out takes one product for each column


@pytest.mark.parametrize("size", [100, 1200])
def test_a_slow_run_writes_the_operator_out(size):
    walk, bends = np.cumsum(normal(5, size)), pylops.SecondDerivative(size)

    def build(cp):
        x = cp.Variable(size)
        penalty = cp.norm1(cp.matmul(bends, x) if cp is sm else cp.diff(x, 2))
        return cp.Problem(cp.Minimize(cp.sum_squares(x - walk) + 100 * penalty))

    assert ("conjugate gradients" in build(sm).explain()) == (size > 1000)
    problem = agree(build)
    assert "conjugate gradients" not in problem.explain()
    assert problem.result.iterations < 400


def test_a_written_operator_is_kept_for_the_next_solve():
    matrix, calls = normal(6, 30, 20), []
    operator = LinearOperator(matrix.shape, lambda v: calls.append(1) or matrix @ v, lambda y: matrix.T @ y)
    x, weight = sm.Variable(20), sm.Parameter(nonneg=True, value=1.0)
    problem = sm.Problem(sm.norm1(sm.matmul(operator, x) - 1) + weight * sm.norm1(x))
    problem.solve()
    weight.value, calls[:] = 2.0, []
    problem.solve()
    assert problem.status == "optimal" and len(calls) < 20  # the number of its columns


def test_an_operator_that_has_changed_is_written_out_again():
    matrix, x = normal(6, 30, 20), sm.Variable(20)
    operator = LinearOperator(matrix.shape, lambda v: matrix @ v, lambda y: matrix.T @ y)
    problem = sm.Problem(sm.sum_squares(sm.matmul(operator, x) - 1))
    problem.solve()
    matrix[:, :5] = normal(7, 30, 5)
    problem.solve()
    np.testing.assert_allclose(x.value, np.linalg.lstsq(matrix, np.ones(30), rcond=None)[0], atol=1e-5)


def test_a_rough_adjoint_does_not_stand_in_for_the_operator():
    matrix, x = normal(6, 5, 20), sm.Variable(20)
    operator = LinearOperator(matrix.shape, lambda v: matrix @ v, lambda y: 1.0001 * matrix.T @ y)
    problem = sm.Problem(sm.sum_squares(x), [sm.matmul(operator, x) == 1])
    problem.solve()
    assert problem.status == "optimal"
    np.testing.assert_allclose(matrix @ x.value, 1, atol=1e-5)


def test_an_operator_of_zeros_beside_another():
    x, zeros = sm.Variable(N), aslinearoperator(np.zeros((4, N)))
    cost = sm.norm1(sm.matmul(zeros, x) - 1) + sm.sum_squares(sm.matmul(OPERATORS["scipy"], x) - 1)
    assert sm.Problem(cost).solve() == pytest.approx(4, rel=1e-5)
