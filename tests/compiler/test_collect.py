"""Collected models against the expressions that they came from."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

from splitmodel import modelling as sm
from splitmodel.compiler.collect import Collector
from splitmodel.errors import DCPError, ParameterError
from splitmodel.linear.forms import form, products, rows
from splitmodel.linear.maps import DenseMap, SparseMap

rng = np.random.default_rng(0)
A, b = rng.normal(size=(5, 4)), rng.normal(size=5)


def collect(cost, constraints=(), presolve=True):
    return Collector(sm.Minimize(cost), constraints).collect(presolve)


def kinds(collected):
    return [type(term.function).__name__ for term in collected.model.terms]


def objective_at(model, x):
    values = [term.weight @ term.function.value(term.argument(x)) for term in model.terms]
    return model.constant + model.linear @ x + sum(values)


def written_out(linear):
    return np.array([linear.apply(column) for column in np.eye(linear.shape[1])]).T


# Each step takes a matrix e, the pool of earlier matrices, and a source of constants.
STEPS = [
    lambda e, pool, data: data(3, e.shape[0]) @ e,
    lambda e, pool, data: e @ data(e.shape[1], 2),
    lambda e, pool, data: data(9, e.size) @ sm.reshape(e, (-1, 1)),
    lambda e, pool, data: sm.reshape(data(e.size) @ sm.vec(e), (1, 1)),
    lambda e, pool, data: sp.csr_array(np.tri(4, e.shape[0], -1)) @ e,
    lambda e, pool, data: e @ sp.csc_array(np.tri(e.shape[1], 3)),
    lambda e, pool, data: np.diag(np.arange(e.size) - 1.0) @ sm.reshape(e, (-1, 1)),
    lambda e, pool, data: sm.matmul(aslinearoperator(np.tri(3, e.shape[0])), e),
    lambda e, pool, data: sm.matmul(e, aslinearoperator(np.tri(e.shape[1], 2))),
    lambda e, pool, data: sm.multiply(data(*e.shape), e) - data(1, e.shape[1]),
    lambda e, pool, data: data() - e / data(),
    lambda e, pool, data: e + sm.sum(pool[len(pool) // 2]) - 2 * e[::-1],
    lambda e, pool, data: e - sm.mean(e, axis=0, keepdims=True),
    lambda e, pool, data: sm.sum(e, axis=1, keepdims=True) + np.ones((1, 3)),
    lambda e, pool, data: e.T,
    lambda e, pool, data: e[[0, -1, 0]][:, :3],
    lambda e, pool, data: e + e - (e + sm.reshape(sm.vec(pool[1])[np.arange(e.size) % 9], e.shape)),
    lambda e, pool, data: sm.hstack([e, data(e.shape[0], 1), e[:, :1]]),
    lambda e, pool, data: sm.vstack([sm.reshape(each, (-1, 1))[:6] for each in (e, *pool[-2:])]),
    lambda e, pool, data: sm.cumsum(e, axis=e.size % 2),
    lambda e, pool, data: sm.diag(sm.convolve(data(2), e[0][:4])),
    lambda e, pool, data: sm.kron(data(2, 1), e[:4]),
]


@pytest.mark.parametrize("route", ["ordinary", "large", "staged"])
@settings(max_examples=50)
@given(steps=st.lists(st.sampled_from(STEPS), min_size=1, max_size=6), seed=st.integers(0, 999))
def test_forms_agree_with_evaluation(route, steps, seed):
    random, parameters = np.random.default_rng(seed), []

    def data(*shape):
        value = random.uniform(0.5, 2, shape) * random.choice([-1, 1], shape)
        if random.random() < 0.4:
            parameters.append(sm.Parameter(shape, value=value))
            return parameters[-1]
        return value

    pool = [sm.Variable((2, 3)), sm.Variable((3, 3), symmetric=True)]
    pool.append(pool[seed % 2])
    for step in steps:
        pool.append(step(pool[-1], pool, data))
    e = pool[-1]
    with pytest.MonkeyPatch.context() as patch:
        if route != "ordinary":  # send small models down the routes that large ones take
            patch.setattr(rows, "WORTH_SCIPY", 0)
            patch.setattr(products, "_SMALL", 0)
            patch.setattr(form, "_MOST_BLOCKS", 1)
        if route == "staged":
            for module in (form, products):
                patch.setattr(module, "wasteful", lambda entries, given: entries > given)
        cost = sm.sum_squares(e) + sm.sum(e)
        collector = Collector(sm.Minimize(cost), [])
        for _ in range(3):
            collected = collector.collect(True)
            (term,), x = collected.model.terms, random.normal(size=collected.model.size)
            collected.write_values(x)
            np.testing.assert_allclose(term.argument(x).reshape(e.shape), e.value, atol=1e-8)
            assert objective_at(collected.model, x) == pytest.approx(cost.value, rel=1e-9, abs=1e-8)
            y = random.normal(size=e.size)
            assert term.map.adjoint(y) @ x == pytest.approx(y @ term.map.apply(x), rel=1e-9, abs=1e-8)
            if (explicit := term.map.explicit()) is not None:
                np.testing.assert_allclose(explicit.apply(x), term.map.apply(x), atol=1e-8)
            if isinstance(explicit, SparseMap):
                assert explicit.matrix.has_canonical_format
                assert explicit.matrix.data.all()
            for parameter in parameters:
                if random.random() < 0.5:
                    parameter.value = random.uniform(1, 2, parameter.shape)


w = np.array([1.0, 0, 2, 3])


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda x: sm.norm2(A @ x - b) ** 2, ["Square"]),
        (lambda x: sm.square(sm.norm(x)) + sm.sum(sm.power(x, 2)) + x @ x, ["Square"]),
        (lambda x: sm.quad_over_lin(x, 4) + sm.quad_form(x, np.diag(w)), ["Square"]),
        (lambda x: sm.abs(x) @ w + sm.mean(sm.multiply(w, sm.abs(x - 1))[1:]), ["Abs"]),
        (lambda x: sm.sum(sm.neg(x) + sm.maximum(x, w) - sm.minimum(1, x)), ["Pos"]),
        (lambda x: sm.sum(sm.maximum(A @ x, x[0])), ["Pos"]),
        (lambda x: sm.sum(sm.kl_div(x, w + 1)), ["NegEntropy"]),
        (lambda x: sm.sum(sm.kl_div(w, x)), ["NegLog", "Box"]),
        (lambda x: sm.sum(sm.rel_entr(x, x[::-1])), ["RelEntr"]),
        (lambda x: x.T @ (A.T @ A) @ x - sm.quad_form(x - 1, -A.T @ A), ["Quadratic"]),
        (lambda x: sm.norm1(x) + sm.norm1(A @ x) + sm.norm1(np.diag(w + 1) @ x) + sm.tv(x), ["Abs", "Abs"]),
        (lambda x: sm.norm(x[:2]) + sm.sum(sm.norm(x.reshape((2, 2)), axis=1)) + 1e30, ["Norm2"]),
        (
            lambda x: sm.max(x) + sm.norm_inf(2 * x - 1) - sm.sum_smallest(x, 2),
            ["Max", "NormInf", "SumLargest"],
        ),
        (lambda x: sm.as_prox(sm.sum_squares(x)) + sm.as_smooth(2 * sm.sum_squares(x)), ["Square", "Square"]),
        (lambda x: sm.sum(sm.huber(x, 0.7) - sm.log1p(x) - sm.sqrt(x)) + w @ x, ["Huber", "NegLog", "Power"]),
        (lambda x: 0 * sm.norm1(x) + sm.norm2(x[:0]) + x[0], []),
    ],
)
def test_spellings_need_no_helper_variables(write, expected):
    x = sm.Variable(4, value=[0.5, 1, 2, 0.1])
    cost = write(x)
    assert kinds(collect(cost)) == expected
    for presolve in (True, False):
        collected = collect(cost, presolve=presolve)
        assert collected.model.size == 4
        assert objective_at(collected.model, collected.start()) == pytest.approx(cost.value)


@pytest.mark.parametrize(
    ("write", "expected", "helpers"),
    [
        (lambda x: 1 - A @ x <= b, ["Box"], 0),
        (lambda x: sm.abs(x - 1) <= w, ["Box"], 0),
        (lambda x: 2 * sm.norm_inf(A @ x) <= 1, ["Box"], 0),
        (lambda x: sm.max(A @ x) <= x[0], ["Box"], 0),
        (lambda x: sm.norm1(x - 1) <= 1, ["Sublevel"], 0),
        (lambda x: sm.sum_squares(A @ x) / 2 + 1 <= 3, ["Sublevel"], 0),
        (lambda x: sm.sum(sm.log(x)) >= 1, ["Sublevel"], 0),
        (lambda x: 3 * sm.norm(A @ x) + x[1] <= x[0], ["Epigraph"], 0),
        (lambda x: sm.norm(x) <= np.inf, [], 0),
        (lambda x: sm.norm1(A @ x) <= 1, ["Box"], 5),
        (lambda x: sm.sum_squares(x) + sm.norm(x) <= 1, ["Epigraph", "Epigraph", "Box"], 2),
    ],
)
def test_constraints_take_the_cheapest_route(write, expected, helpers):
    collected = collect(0, [write(sm.Variable(4))])
    assert kinds(collected) == expected
    assert collected.model.size - collected.user_size == helpers


def test_a_largest_entry_behind_a_matrix_becomes_linear_rows():
    x = sm.Variable(4)
    assert kinds(collect(sm.norm_inf(A @ x))) == ["Box"]
    assert kinds(collect(sm.sum_largest(A @ x, 2))) == ["Pos"]
    assert kinds(collect(sm.norm_inf(A @ x), presolve=False)) == ["NormInf"]


@pytest.mark.parametrize(("repeats", "expected"), [(1, "Max"), (9, "Box")])
def test_so_do_maxima_that_read_each_unknown_many_times(repeats, expected):
    prices = sm.Variable((1, 4))
    cost = sm.sum(sm.max(rng.normal(size=(repeats, 4)) - prices, axis=1))
    assert kinds(Collector(sm.Minimize(cost), ()).collect(True, reduce=True)) == [expected]


def test_without_presolve_terms_keep_their_order_and_words():
    x = sm.Variable(2, name="x", bounds=[0, None])
    collected = collect(0.1 * sm.norm1(x) + x[0] + sm.norm1(x - 1), [x <= [np.inf, 5], sm.abs(x) <= 9], False)
    assert [term.labels() for term in collected.model.terms] == [
        ["0.1 * norm1(x)"],
        ["norm1(x - 1)"],
        ["0 <= x <= inf"],
        ["x <= [inf, 5]"],
        ["abs(x) <= 9"],
    ]
    assert list(map(str, collected.model.linear_sources)) == ["x[0]"]


def test_helpers_name_their_atom():
    x = sm.Variable((2, 2), name="x", symmetric=True)
    collected = collect(sm.norm(sm.hstack([sm.norm1(x), sm.exp(x[0, 0])])))
    assert [term.labels() for term in collected.model.terms[:2]] == [["norm1(x)"], ["exp(x[0, 0])"]]
    assert collected.user_size == 3
    assert collected.names([1, 2, 7]) == ["x[0, 1]", "x[1, 1]", "<helper for exp(x[0, 0])>"]


def test_a_loop_makes_a_handful_of_terms():
    x, cost = sm.Variable(1501, name="x"), 0
    for i in range(1500):
        cost = sm.square(x[i] - i) + cost if i % 2 else cost + (1 + i) * sm.norm(x[i : i + 2])
    collected = collect(cost, [x[i] <= x[i + 1] for i in range(1500)])
    assert sorted(kinds(collected)) == ["Box", "Norm2", "Square"]
    assert collected.model.terms[-1].labels(np.array([7])) == ["x[7] <= x[8]"]
    collected.write_values(point := rng.normal(size=1501))
    assert objective_at(collected.model, point) == pytest.approx(cost.value)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_a_long_recurrence(wrap):
    turn, u = wrap(np.array([[0.6, 0.8], [-0.8, 0.6]])), sm.Variable((1200, 2))
    state = np.ones(2)
    for t in range(1200):
        state = sm.matmul(turn, state) + u[t]
    collected = collect(sm.sum_squares(state))
    collected.write_values(point := rng.normal(size=2400))
    np.testing.assert_allclose(collected.model.terms[0].argument(point)[0], state.value)


def test_repeats_do_not_pile_up():
    x = sm.Variable(4)
    doubled = x + A[:4] @ x
    for _ in range(60):
        doubled = doubled + doubled
    np.testing.assert_allclose(
        written_out(collect(sm.norm(doubled)).model.terms[0].map), 2.0**60 * (np.eye(4) + A[:4])
    )


def test_each_map_is_stored_as_suits_it():
    def map_of(e):
        return collect(sm.sum_squares(e), presolve=False).model.terms[0].map

    x, data, tall = sm.Variable(4), sm.Constant(A), rng.normal(size=(100, 4))
    assert map_of(data @ x - b).matrix is data.value
    assert isinstance(map_of(sm.multiply(b, A @ x + sm.Variable())), DenseMap)
    assert isinstance(map_of(tall @ x + sm.Variable(100)), SparseMap)
    assert map_of(np.diag([1e4, 1e-2]) @ x[:2]).selection() is not None
    assert map_of(sp.csr_array(A) @ x).matrix.indices.dtype == np.int32
    assert map_of(sm.matmul(aslinearoperator(A), x)).explicit() is None
    long = sm.Variable(20_000)
    for e in (sm.cumsum(long), long - sm.mean(long), sm.convolve(np.ones(5000), long)):
        linear = map_of(e)
        long.value = rng.normal(size=long.size)
        np.testing.assert_allclose(linear.apply(long.value), e.value, atol=1e-9)
        assert linear.cost < 1e7
        assert linear.explicit() is None


def test_a_pylops_operator_stays_matrix_free():
    pylops = pytest.importorskip("pylops")
    operator, x = pylops.FirstDerivative((3, 4), axis=1), sm.Variable(12)
    (term,) = collect(sm.norm1(sm.matmul(operator, x))).model.terms
    np.testing.assert_allclose(written_out(term.map), operator.todense())


def test_new_parameter_values_leave_other_maps_and_functions_alone():
    x, target, lam = sm.Variable(4), sm.Parameter(5, value=b), sm.Parameter(nonneg=True, value=1)
    cost = sm.sum_squares(sm.multiply(b, target - A @ x)) + lam * sm.norm1(x) + lam * sm.quad_form(x, A.T @ A)
    collector = Collector(sm.Minimize(cost), [x >= -lam, x <= 2, sm.norm(A @ x - target) <= x[0]])
    before = collector.collect(True).model
    target.value, lam.value = 2 * b, 3
    after = collector.collect(True).model
    assert all(old.map is new.map for old, new in zip(before.terms, after.terms, strict=True))
    assert before.terms[2].function is after.terms[2].function
    np.testing.assert_allclose(after.terms[0].offset, 2 * b * b)
    assert (before.terms[1].weight[0], after.terms[1].weight[0], after.terms[3].function.lower[0]) == (
        1,
        3,
        -3,
    )


def test_a_failed_collection_leaves_nothing_stale():
    x, p, q = sm.Variable(value=1), sm.Parameter(name="p", pos=True), sm.Parameter(name="q", value=1)
    cost = sm.huber(x, q) + sm.square(x - q) / p + sm.abs(x - p)
    collector = Collector(sm.Minimize(cost), [])
    with pytest.raises(ParameterError, match="Parameter p "):
        collector.collect(True)
    for bad, words in (((0, 2), "divides by zero"), ((1, -1), "nonnegative"), ((np.inf, 3), "value of p")):
        for _ in range(2):
            p.value, q.value = bad
            with pytest.raises(ValueError, match=words):
                collector.collect(True)
            p.value, q.value = (4, bad[1]) if bad[1] > 0 else (bad[0], 4)
            assert objective_at(collector.collect(True).model, np.ones(1)) == pytest.approx(cost.value)


def test_a_zero_weight_keeps_the_layout_and_the_domain():
    x, lam = sm.Variable(2), sm.Parameter(nonneg=True, value=0)
    collector = Collector(sm.Maximize(lam * sm.sum(sm.log(x - 1)) - lam * sm.norm(sm.pos(x))), [])
    before = collector.collect(True)
    assert kinds(before) == ["Box", "Box"]
    np.testing.assert_array_equal(before.model.terms[0].function.lower[:2], [1, 1])
    lam.value = 2
    assert collector.collect(True).model.size == before.model.size == 4


def test_domains_of_nested_atoms_are_listed():
    x = sm.Variable(2)
    (domain,) = collect(sm.exp(-sm.sqrt(x[0] - 3)), [sm.log(x[1] + 1) >= 0]).domain
    np.testing.assert_array_equal(domain.function.lower, [3, -1])


def test_lambda_max_constrains_only_what_is_not_symmetric_already():
    S, X = sm.Variable((4, 4), symmetric=True), sm.Variable((3, 3))
    assert kinds(collect(sm.lambda_max(A @ S @ A.T + A @ A.T))) == ["LambdaMax"]
    assert [term.count for term in collect(sm.lambda_max(X)).model.terms] == [1, 3]


@pytest.mark.parametrize(
    ("write", "point", "multiplier", "dual"),
    [
        (lambda x: x >= 1, [1, 2], [-3, 0], [3, 0]),
        (lambda x: x[0] == x[1], [1, 1], [-3], -3),
        (lambda x: 2 * sm.abs(x) <= 2, [1, -1], [4, -6], [2, 3]),
        (lambda x: sm.norm(x) <= 5, [3, 4], [1.2, 1.6], 2),
        (lambda x: sm.norm(x) <= 0, [0, 0], [1.2, 1.6], 2),
        (lambda x: sm.sum(sm.exp(x)) / 2 <= 1, [0, 0], [3e-7, 3e-7], 6e-7),
        (lambda x: sm.exp(x) <= [np.inf, 2], [4, np.log(2)], [1], [0, 0.5]),
        (lambda x: sm.square(x[0]) <= x[1], [1, 1], [6, -3], 3),
        (lambda x: sm.diag(x) >> 0, [0, 1], [-2, 0, 0, 0], [[2, 0], [0, 0]]),
    ],
)
def test_duals_follow_cvxpy(write, point, multiplier, dual):
    constraint = write(sm.Variable(2))
    collected = collect(0, [constraint])
    collected.write_values(np.array(point, float))
    collected.write_duals([np.array(multiplier, float)])
    assert np.shape(constraint.dual_value) == constraint.shape
    np.testing.assert_allclose(constraint.dual_value, dual, rtol=1e-6)
    collected.write_duals(None)
    assert constraint.dual_value is None


def test_batched_cones_get_their_own_duals():
    X, t = sm.Variable((2, 3)), sm.Variable(3)
    first, second = sm.SOC(t, X), sm.SOC(t[0], X[:, 0])
    collect(0, [first, second]).write_duals([-np.arange(12.0)])
    np.testing.assert_array_equal(first.dual_value[0], [8, 9, 10])
    np.testing.assert_array_equal(first.dual_value[1], [[0, 1, 2], [4, 5, 6]])
    np.testing.assert_array_equal(second.dual_value[1], [[3], [7]])


def test_what_cannot_be_solved_is_refused():
    x = sm.Variable(2, name="x")
    with pytest.raises(DCPError, match=r"greater side of norm2\(x\) >= 1 must be concave"):
        collect(0, [sm.norm(x) >= 1])
    with pytest.raises(ValueError, match="no number can meet"):
        collect(0, [x <= -np.inf])
    with pytest.raises(ValueError, match="overflows"):
        collect(sm.norm(1e200 * (x + 1e200)))
    with pytest.raises(ValueError, match="gradient but no prox"):
        collect(0, [sm.smooth_term(np.sum, np.ones_like)(x) <= 1])
