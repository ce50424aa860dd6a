"""Whatever CVXPY builds for the language's atoms, operations and constraints means the same to us."""

import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from tests.modelling.solved import atoms, operations
from tests.modelling.solved.oracle import CVXPY_VERSION, OLD_CVXPY, agree_through_bridge, assert_close, normal
from tests.modelling.solved.trees import random_model


def assert_translates(expression):
    """The translation has CVXPY's value, entry by entry, and its curvature."""
    constraint = expression <= 0 if expression.is_convex() else expression >= 0
    problem = sm.from_cvxpy(cp.Problem(cp.Minimize(0), [constraint]))
    for twin, variable in zip(problem.variables(), expression.variables(), strict=True):
        twin.value = variable.value
    ours = problem.constraints[0].args[0 if expression.is_convex() else 1]
    value = expression.value.toarray() if sp.issparse(expression.value) else expression.value
    assert_close(ours.value, np.reshape(value, expression.shape), 1e-9, "the value")
    assert (ours.is_convex(), ours.is_concave()) == (expression.is_convex(), expression.is_concave())


@pytest.mark.parametrize("name", atoms.TABLE)
def test_atom(name):
    row = atoms.TABLE[name]
    assert_translates(row.atom(cp, cp.Variable(row.shape, value=atoms.point(row, 1))))
    agree_through_bridge(lambda cp: atoms.model(cp, row, "constraint"))


@pytest.mark.parametrize("name", operations.AFFINE)
def test_affine_operation(name):
    assert_translates(operations.AFFINE[name](cp, cp.Variable((3, 4), value=normal(0, 3, 4))))


COMPOSITE = {
    "std": lambda X: cp.std(X, axis=0),
    "var": lambda X: cp.var(X),
    "ptp": lambda X: cp.square(cp.ptp(X)),
    "harmonic_mean": lambda X: cp.harmonic_mean(X[0]),
    "inv_prod": lambda X: cp.inv_prod(X[0]),
    "scalene": lambda X: cp.scalene(X - 1, 2, 3),
    "tv of channels": lambda X: cp.tv(X, 2 * X),
    "vec_to_upper_tri": lambda X: cp.vec_to_upper_tri(X[:, 0]),
    "quad_form of a constant": lambda X: cp.quad_form(np.arange(3.0), X[:, :3]),
    "quad_form of a column": lambda X: cp.quad_form(X[:, :1], np.eye(3) + 1, assume_PSD=True),
    "a column minus a vector": lambda X: X[:, :1] - X[:, 1] + -np.arange(3.0),
    "an irrational power": lambda X: X**np.pi,
    "an irrational norm": lambda X: cp.pnorm(X, np.e),
    "irrational weights": lambda X: cp.geo_mean(X[:, 0], [np.pi, 0, 1]),
    "the trace of a product": lambda X: cp.trace(X @ normal(1, 4, 3)),
    "powers 0 and 1": lambda X: X**0 + X**1,
    "an unknown atom of data": lambda X: cp.prod(np.arange(1.0, 4)) * X,
    "three axes": lambda X: cp.sum(cp.reshape(X, (2, 3, 2), order="F")[:, 1:], axis=(0, 2)),
}
RECENT = {
    "exact power": lambda X: cp.power(X, np.pi, approx=False),
    "exact pnorm": lambda X: cp.pnorm(X, np.e, approx=False),
    "exact geo_mean": lambda X: cp.geo_mean(X[0], [np.pi, 1, 0, 2], approx=False),
    "weighted geo_mean of a matrix": lambda X: cp.geo_mean(X, np.arange(12)),
    "geo_mean of rows": lambda X: cp.geo_mean(X, [1, 2, 0, 4], axis=1),
    "geo_mean over two axes": lambda X: cp.geo_mean(X.reshape((2, 3, 2), "C"), [1, 2, 3, 4], axis=(0, 2)),
    "sum_squares of rows": lambda X: cp.sum_squares(X, axis=1, keepdims=True),
    "sum_largest of columns": lambda X: cp.sum_largest(X, 1.5, axis=0),
    "cvar": lambda X: cp.cvar(X[0], 0.6),
    "a variable exponent": lambda X: 2**X,
}
if not OLD_CVXPY:
    COMPOSITE |= RECENT
if CVXPY_VERSION >= (1, 10):
    COMPOSITE |= {
        "block": lambda X: cp.block([[X, X[:, :1]], [X[0], 1.0]]),
        "norms of matrix slices": lambda X: cp.norm(X.reshape((2, 3, 2), "C"), "nuc", axis=(1, 2)),
        "a matrix norm with its axes kept": lambda X: cp.norm(X, 1, axis=(1, 0), keepdims=True),
    }


@pytest.mark.parametrize("name", COMPOSITE)
def test_what_cvxpy_composes(name):
    assert_translates(COMPOSITE[name](cp.Variable((3, 4), value=np.exp(normal(0, 3, 4)))))


@pytest.mark.parametrize("name", operations.CONSTRAINTS)
def test_constraint(name):
    agree_through_bridge(lambda cp: operations.constraint_model(cp, name, maximise=len(name) % 2))


@pytest.mark.filterwarnings("ignore:(?s).*NonPos")
@pytest.mark.parametrize("kind", ["Zero", "NonNeg", "NonPos"])
def test_constraint_classes(kind):
    def build(cp):
        x = cp.Variable((2, 3))
        constraint = getattr(cp.constraints, kind)(x - 0.1)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - normal(0, 2, 3))), [constraint])

    agree_through_bridge(build)


@pytest.mark.parametrize(("shape", "axis"), [((), 0), ((3,), 0), ((3, 1), 0), ((3, 3), 0), ((3, 3), 1)])
def test_the_dual_of_a_cone_has_the_shape_that_cvxpy_gives_it(shape, axis):
    def build(cp):
        X, t = cp.Variable(shape, name="X"), cp.Variable(shape[1 - axis] if len(shape) == 2 else (), name="t")
        cost = cp.sum_squares(X - 2 - normal(0, *shape)) + cp.sum_squares(t)
        return cp.Problem(cp.Minimize(cost), [cp.SOC(t, X, axis=axis)])

    if OLD_CVXPY and not shape:
        pytest.skip("Older CVXPY has no cone of a scalar")
    agree_through_bridge(build)


@pytest.mark.parametrize("name", operations.ATTRIBUTES)
def test_attribute(name):
    agree_through_bridge(lambda cp: operations.attribute_model(cp, name))


@pytest.mark.parametrize("seed", range(100, 109))
def test_random_model(seed):
    agree_through_bridge(lambda cp: random_model(cp, seed))


def test_a_list_of_indices_that_grew_after_it_was_used():
    x, chosen, constraints = cp.Variable(3), [], []
    for i in range(3):
        chosen.append(i)
        constraints.append(cp.sum(x[chosen]) == (i + 1) ** 2)
    problem = sm.from_cvxpy(cp.Problem(cp.Minimize(0), constraints))
    problem.solve()
    np.testing.assert_allclose(x.value, [1, 3, 5], atol=1e-4)


def test_variables_that_share_an_id_are_one_unknown():
    x = cp.Variable(2)
    alias = cp.Variable(2, var_id=x.id)
    problem = cp.Problem(cp.Minimize(cp.sum(alias)), [x >= [1, 2]])
    assert problem.solve(method="splitmodel") == pytest.approx(3)
    np.testing.assert_allclose([x.value, alias.value], [[1, 2], [1, 2]], atol=1e-5)


def test_a_deep_tree():
    state = x = cp.Variable()
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(20_000)  # for CVXPY to build it
    try:
        for _ in range(700):
            state = 0.999 * state + 0.001
        problem = cp.Problem(cp.Minimize(cp.abs(state)))
    finally:
        sys.setrecursionlimit(limit)
    problem.solve(method="splitmodel")
    assert x.value == pytest.approx(1 - 0.999**-700, rel=1e-5)


def test_a_long_sum():
    x, data = cp.Variable(), normal(0, 401)
    problem = sm.from_cvxpy(cp.Problem(cp.Minimize(sum(cp.abs(x - entry) for entry in data))))
    problem.solve()
    assert x.value == pytest.approx(np.median(data), abs=1e-3)
    assert problem.result.scheme.n <= 3


def test_a_cvxpy_objective_in_our_problem_points_to_the_bridge():
    with pytest.raises(ValueError, match="from_cvxpy"):
        sm.Problem(cp.Minimize(cp.Variable()))
