"""Small models of the kinds that trip optimisation libraries, with the right answers.

Each stands for its whole kind of fault.
"""

import copy
import pickle
import time

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import splitmodel as sm

v = np.array


def check(cost, constraints, x, expected, value=None):
    problem = sm.Problem(sm.Minimize(cost), constraints)
    problem.solve()
    assert problem.status == "optimal"
    np.testing.assert_allclose(x.value, expected, atol=1e-4 * max(1, np.abs(expected).max()))
    if value is not None:
        assert problem.value == pytest.approx(value, rel=1e-4, abs=0)
    return problem


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_units_of_the_objective_do_not_matter(unit):
    x = sm.Variable(3)
    check(unit * sm.sum_squares(x - v([3, 1, 5])), [x[0] <= x[1], x[1] <= x[2]], x, [2, 2, 5], 2 * unit)


def test_units_of_the_columns_do_not_matter():
    x = sm.Variable(2)
    cost = 0.5 * sm.sum_squares(np.diag([1e4, 1e-2]) @ x - v([2e4, 3])) + 0.01 * sm.norm1(x)
    check(cost, [], x, [2, 200], 2.52)


@pytest.mark.parametrize("A", [np.eye(2), np.zeros((2, 2))])
def test_all_zero_data_converges(A):
    x = sm.Variable(2)
    check(sm.sum_squares(A @ x) + 0.3 * sm.norm1(x), [], x, [0, 0])


def test_bounds_hold_exactly():
    w = sm.Variable(3)
    check(sm.sum_squares(w - v([0.8, 0.6, -0.5])), [w >= 0, sm.sum(w) == 1], w, [0.6, 0.4, 0], 0.33)
    assert w.value.min() >= 0
    assert abs(w.value.sum() - 1) < 1e-12


def test_zeros_are_exact():
    x = sm.Variable(3)
    check(0.5 * sm.sum_squares(x - v([3, 0.4, -2])) + sm.norm1(x), [sm.sum(x) == 2], x, [2.5, 0, -0.5], 4.33)
    assert x.value[1] == 0


def test_bounds_that_barely_miss_are_infeasible():
    x = sm.Variable()
    problem = sm.Problem(sm.Minimize(x), [x <= 2, x >= 2.0003])
    assert problem.solve() == np.inf
    assert problem.status == "infeasible"
    assert x.value is None


def test_infeasible_wins_over_unbounded():
    y, z = sm.Variable(), sm.Variable()
    both = sm.Problem(sm.Minimize(-3 * y), [z >= 4, z <= 2])
    both.solve()
    assert both.status == "infeasible"
    free = sm.Problem(sm.Minimize(-3 * y), [z >= 4])
    assert free.solve() == -np.inf
    assert free.status == "unbounded"


def test_huber_follows_cvxpy():
    x = sm.Variable(2)
    check(0.5 * sm.sum_squares(x - v([2.4, 6])) + sm.sum(sm.huber(x, 1)), [], x, [0.8, 4], 10.92)


def test_a_shift_counts_in_the_value():
    x = sm.Variable(2)
    problem = check(0.5 * sm.sum_squares(x) + sm.norm1(x - v([3, 0.5])), [], x, [1, 0.5], 2.625)
    assert problem.objective.value == pytest.approx(problem.value)


@pytest.mark.parametrize("graph", ["sequential", "inward_star", "outward_star", "ring", "complete"])
def test_every_graph_weighs_terms_alike(graph):
    x = sm.Variable(2)
    cost = 0.5 * sm.sum_squares(x - v([5, -1])) + sum(0.5 * sm.norm1(x) for _ in range(4))
    problem = sm.Problem(sm.Minimize(cost))
    assert problem.solve(graph=graph, presolve=False) == pytest.approx(8.5, rel=1e-5)
    assert problem.result.scheme.graph.number_of_nodes() == 4


def test_a_gradient_with_no_global_constant_from_a_far_start():
    x = sm.Variable(2)
    x.value = v([20.0, 20.0])
    check(sm.sum(sm.exp(x)) - v([1, 2]) @ x, [], x, [0, np.log(2)], 1.61371)


def test_a_column_against_a_vector_is_refused():
    with pytest.raises(ValueError, match=r"\(3, 1\)"):
        sm.Variable(3) - v([[1.0], [2.0], [6.0]])


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("kind", [np.array, np.matrix, sp.csr_matrix, sp.coo_array, pd.DataFrame])
@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_data_comes_in_any_container(kind, dtype):
    x = sm.Variable(2)
    A = kind(v([[100, 0], [0, 50]], dtype=dtype))
    product = sm.matmul(A, x) if kind is pd.DataFrame else A @ x
    check(sm.sum_squares(product - pd.Series([200, -50])), [], x, [2, -1])
    assert type(x.value) is np.ndarray


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_data_that_is_not_finite_is_refused(bad):
    with pytest.raises(ValueError, match=r"(?i)nan|inf"):
        sm.Problem(sm.Minimize(sm.sum_squares(sm.Variable(2) - v([1, bad])))).solve()


def test_infinite_bounds_are_no_bounds():
    x = sm.Variable(2)
    check(sm.sum_squares(x - v([-4, 7])), [x >= v([0, -np.inf]), x <= v([np.inf, 5])], x, [0, 5], 20)


def test_a_parameter_is_never_stale_and_survives_copying():
    x, p = sm.Variable(2), sm.Parameter(pos=True, value=1.0)
    problem = check(sm.sum_squares(x) / p - 4 * sm.sum(x), [], x, [2, 2])
    for twin in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        twin.parameters()[0].value = 5.0
        twin.solve()
        np.testing.assert_allclose(twin.variables()[0].value, [10, 10], rtol=1e-4)


def test_terms_added_in_a_loop():
    x, cost = sm.Variable(5000), 0
    for i in range(5000):
        cost += sm.square(x[i] - i)
    check(cost, [], x, np.arange(5000))


def test_the_clock_does_not_change_the_answer():
    def run(**options):
        x = sm.Variable(3)
        cost = sm.sum_squares(v([[2, 1, 0], [1, 3, 1]]) @ x - 4) + sm.norm2(x[:2]) + sm.norm2(x[1:])
        sm.Problem(sm.Minimize(cost)).solve(**options)
        return x.value

    assert np.array_equal(run(), run(callback=lambda iterate: time.sleep(0.002)))


def test_an_interrupt_keeps_the_last_point():
    def interrupt(iterate):
        if iterate.k == 3:
            raise KeyboardInterrupt

    x = sm.Variable(3)
    cost = sm.sum_squares(v([[2, 1, 0], [1, 3, 1]]) @ x - 4) + sm.norm2(x[:2]) + sm.norm2(x[1:])
    problem = sm.Problem(sm.Minimize(cost))
    with pytest.raises(KeyboardInterrupt):
        problem.solve(callback=interrupt, tol=0)
    assert problem.status == "user_limit"
    assert np.isfinite(x.value).all()
    problem.solve()
    assert problem.status == "optimal"


def test_a_group_penalty_with_a_sign_constraint():
    x = sm.Variable(3)
    check(0.5 * sm.sum_squares(x - v([6, -7, 8])) + 5 * sm.norm2(x), [x >= 0], x, [3, 0, 4], 62)
