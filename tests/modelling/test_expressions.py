"""Printing, the explanations of nonconvexity, deep graphs, copying, and users' own terms."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from splitmodel import modelling as sm
from splitmodel.errors import DCPError
from splitmodel.modelling import expression
from splitmodel.modelling.tree import leaves
from tests.functions.by_hand import shrink

x, X, p = sm.Variable(3, name="x"), sm.Variable((3, 3), name="X"), sm.Parameter(name="p")
NAMES = {**vars(sm), "x": x, "X": X, "p": p, "np": np}


@pytest.mark.parametrize(
    "text",
    [
        "0.1 * norm1(x)",
        "x >= 0",
        "sum_squares(X @ [1, 2, 3] - x) / p",
        "-(x + 1) - (x - 2)",
        "2 * (x[0] + X[1:, ::2].T)",
        "sum(X, axis=0) == hstack([p, x[:2]])",
        "min(X, axis=1, keepdims=True)",
        "X << 0",
    ],
)
def test_expressions_print_as_written(text):
    assert str(eval(text, NAMES)) == text


def test_big_things_print_short():
    assert str(np.ones((1000, 3)) @ x) == "<1000×3 matrix> @ x"
    assert str(sum(x[i % 3] for i in range(100))) == "x[0] + x[1] + … 97 more … + x[0]"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "norm1(x) + 2 * sqrt(sum_squares(x))",
            r"at sqrt\(sum_squares\(x\)\): .*concave, so.*affine or concave",
        ),
        ("sum(square(abs(x) - 1))", r"at square\(abs\(x\) - 1\).*convex and nonnegative"),
        ("norm1(x) + p * norm2(x)", r"at p \* norm2\(x\).*nonneg=True"),
        ("exp(x[0] * x[1])", r"at x\[0\] \* x\[1\]: it multiplies"),
        ("1 + 1 / x[0]", r"at 1 / x\[0\].*inv_pos"),
        ("norm1(x) + x[0] - norm2(x) + 1", r"norm1\(x\) and norm2\(x\) bend opposite"),
        ("x[0] + log(x[1])", r"must be convex, but log\(x\[1\]\) is concave"),
        ("1 + norm1(log(x))", r"at norm1\(log\(x\)\): .*log\(x\) is concave"),
        ("sum(neg(abs(x) - 1))", r"at neg\(abs\(x\) - 1\): neg "),
        ("quad_form(x, np.diag([1, -1, 1]))", "both signs"),
    ],
)
def test_the_smallest_offender_is_named(text, words):
    with pytest.raises(DCPError, match=words):
        sm.Minimize(eval(text, NAMES)).check_dcp()


def test_leaves_come_in_order_of_appearance():
    y = sm.Variable(bounds=[0, p])
    roots = [sm.Minimize(y + X[0, 0]), x >= y]
    assert [id(leaf) for leaf in leaves(roots, sm.Variable)] == [id(y), id(X), id(x)]
    assert [id(leaf) for leaf in leaves(roots, sm.Parameter)] == [id(p)]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_deep_graphs_copy_with_their_sharing(clone):
    y, rate = sm.Variable(value=1), sm.Parameter(value=1)
    states, cost = [y], 0
    for _ in range(1500):
        states.append(rate * states[-1] + 1)
        cost += states[-1]
    for _ in range(2):
        twin_cost, twin_states, twin_rate = clone((cost, states, rate))
        assert twin_cost.args[1] is twin_states[-1]
        twin_states[0].value, twin_rate.value = 2, 0
        assert twin_cost.value == 1500
    assert states[-1].value == 1501
    assert not clone(sm.Parameter(2, value=[1, 2])).value.flags.writeable


def test_sharing_does_not_multiply_the_work():
    y = doubled = sm.Variable(value=1)
    for _ in range(200):
        doubled = doubled + doubled
    assert doubled.value == 2.0**200
    assert len(str(doubled)) < 1000
    assert doubled.variables()[0] is y


def test_nesting_has_a_limit_that_sums_do_not_count_against(monkeypatch):
    monkeypatch.setattr(expression, "MAX_DEPTH", 20)
    assert sum(sm.abs(x) for _ in range(100)).is_convex()
    with pytest.raises(ValueError, match="nested more than 20"):
        sm.diff(sm.Variable(30), 15)


def test_threads_build_and_copy_separately():
    def work(size):
        y = sm.Variable(size, value=np.ones(size))
        return copy.deepcopy(sum(y[i] for i in range(size))).value

    sizes = [300, 900, 600, 1200]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, sizes)) == sizes


def test_a_parameter_counts_its_assignments():
    rate = sm.Parameter(value=1)
    before, rate.value = rate.version, 1
    assert rate.version == before + 1
    assert isinstance(rate.value, float)


def test_users_terms_have_values_and_can_be_checked():
    import sympy

    y, symbol = sm.Variable(2, value=[1, -2]), sympy.Symbol("s")
    own = sm.prox_term(shrink, lambda v: np.abs(v).sum(), name="l1")(y)
    smooth = sm.smooth_term(lambda v: v @ v, lambda v: 2 * v, 2)(y)
    entrywise = sm.sympy_term(sympy.cosh(symbol))(y)
    total = own + smooth + sm.sum(entrywise)
    assert total.is_convex()
    assert total.value == pytest.approx(8 + np.cosh([1, 2]).sum())
    assert sm.check_term(total)
    wrong = sm.prox_term(shrink, lambda v: 2 * np.abs(v).sum(), name="twice")(y)
    assert "twice: The three-point" in str(sm.check_term(own + wrong))


def test_numpy_integers_print_as_plain_ones():
    assert str(sm.sum(sm.Variable((2, 2), name="X"), axis=np.int64(0))) == "sum(X, axis=0)"
