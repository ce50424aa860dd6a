"""Entrywise atoms inside one another become one function of their argument."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.collect.reducing.compositions import composed
from tests.modelling.solved.oracle import agree, normal

A, b = normal(0, 40, 20), normal(1, 40) ** 3
WHOLE = {
    "a Huber hinge": lambda lib, e: lib.huber(lib.pos(1 - e), 0.5),
    "a squared tube": lambda lib, e: lib.square(lib.pos(lib.abs(e) - 0.3)),
    "a Huber tube": lambda lib, e: lib.huber(lib.pos(lib.abs(e) / 2 - 0.1)),
    "uneven squares": lambda lib, e: lib.square(lib.maximum(e, -2 * e, 0)),
    "reversed Huber": lambda lib, e: lib.maximum(lib.abs(e), lib.square(e)),
    "three lines": lambda lib, e: lib.maximum(-e, 0.3 * e, 2 * (e - 0.5)),
    "a floor": lambda lib, e: lib.maximum(lib.huber(e), 0.2),
    "concave inside": lambda lib, e: lib.square(lib.neg(lib.minimum(e + 1, 2 - 3 * e))),
}
WITH_HELPERS = {
    "two arguments": lambda lib, e: lib.square(lib.maximum(e, e[::-1] / 2, 0)),
    "a quartic": lambda lib, e: lib.square(lib.huber(e)),
    "many constants": lambda lib, e: lib.huber(lib.pos(lib.abs(e) - np.linspace(0, 1, e.size))),
    "an exponential": lambda lib, e: lib.pos(lib.exp(e / 9) - 1),
}


@pytest.mark.parametrize("is_loss", [True, False])
@pytest.mark.parametrize("name", WHOLE | WITH_HELPERS)
def test_the_answer_and_duals_are_cvxpys(name, is_loss):
    def build(lib):
        x = lib.Variable(20)
        inner, other = (A @ x - b, x) if is_loss else (2 * x, A @ x - b)
        cost = lib.sum((WHOLE | WITH_HELPERS)[name](lib, inner)) + lib.sum_squares(other)
        return lib.Problem(lib.Minimize(cost), [lib.sum(x) == 1, x <= 0.7])

    assert ("Plan for 20 unknowns" in agree(build).explain()) == (name in WHOLE)


def nested(rng, e, depth):
    """A random convex expression in e."""
    if not depth:
        return rng.normal() * e + rng.normal()
    one, other = (nested(rng, e, depth - 1) for _ in range(2))
    outer = (
        sm.maximum(one, other),
        sm.huber(sm.pos(one), rng.random()),
        sm.pos(one) / 3 + other,
        sm.pos(one) ** 2,
    )
    return outer[rng.integers(4)] - rng.random()


@settings(max_examples=60, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_spline_has_the_values_of_the_expression(seed, depth):
    rng, e = np.random.default_rng(seed), sm.Variable(200)
    e.value = 3 * rng.normal(size=200)
    atom = sm.maximum(nested(rng, e, depth), sm.huber(e), -2 * e)
    assume((whole := composed(atom)) is not None)  # a square may hold another
    assert_allclose(whole.function().value(whole.operands[0].value[None]), atom.value, 1e-9, 1e-9)


def test_one_that_is_convex_only_by_a_sign_keeps_its_helpers():
    x = sm.Variable(20, nonneg=True)
    atom = sm.square(sm.abs(x + 5) + 2 * x)
    assert composed(atom) is None
    assert sm.Problem(sm.Minimize(sm.sum(atom))).solve() == pytest.approx(500)


def test_a_pinned_role_is_that_of_the_outer_atom():
    x = sm.Variable(20)
    assert sm.Problem(sm.Minimize(sm.as_smooth(sm.sum_squares(sm.abs(x) + 1)))).solve() == pytest.approx(20)
