"""Users' own terms solve as the atoms that they spell, and wrong ones never pass for solved."""

import numpy as np
import pytest
import sympy

import splitmodel as sm
from tests.functions.by_hand import l1, shrink
from tests.modelling.solved.oracle import agree, normal

A, TARGET = normal(0, 7, 5) / 2, 2 * normal(1, 5)
s = sympy.Symbol("s")


def softplus(v):
    return np.logaddexp(0, v).sum()


def sigmoid(v):
    return (1 + np.tanh(v / 2)) / 2


def summed(term):
    return lambda e: sm.sum(term(e))


# Each makes the user's term, beside the atom that it equals.
WITH_PROX = {
    "prox": (lambda: sm.prox_term(shrink, l1), lambda cp, e: cp.norm1(e)),
    "sympy": (lambda: summed(sm.sympy_term(sympy.cosh(s))), lambda cp, e: cp.sum(cp.exp(e) + cp.exp(-e)) / 2),
    "sympy with a kink": (
        lambda: summed(sm.sympy_term(sympy.Abs(s) + s**4)),
        lambda cp, e: cp.sum(cp.abs(e) + e**4),
    ),
    "sympy with a domain": (
        lambda: summed(sm.sympy_term(s - sympy.log(s + 1))),
        lambda cp, e: cp.sum(e - cp.log1p(e)),
    ),
}
SMOOTH = {
    "constant": (lambda: sm.smooth_term(softplus, sigmoid, 0.25), lambda cp, e: cp.sum(cp.logistic(e))),
    "no constant given": (lambda: sm.smooth_term(softplus, sigmoid), lambda cp, e: cp.sum(cp.logistic(e))),
    "no constant exists": (
        lambda: sm.smooth_term(lambda v: np.exp(v).sum(), np.exp),
        lambda cp, e: cp.sum(cp.exp(e)),
    ),
}
PLACES = {
    "direct": lambda cp, f, x: (2 * f(x), [cp.sum(x) == 1]),
    "behind a map": lambda cp, f, x: (f(A @ x + 0.2) + cp.norm1(x), [x <= 1]),
    "twice": lambda cp, f, x: (f(x[:3]) + 3 * f(x[2:] / 2), []),
    "constraint": lambda cp, f, x: (0, [f(x[:2]) <= 2.05, f(x[2:] / 2) <= x[0] + 3]),
    "nested": lambda cp, f, x: (cp.square(cp.pos(f(A @ x) - 1)) / 4, []),
}


def model(cp, f, place):
    x = cp.Variable(5)
    cost, constraints = PLACES[place](cp, f, x)
    return cp.Problem(cp.Minimize(cost + cp.sum_squares(x - TARGET)), constraints)


@pytest.mark.parametrize(
    ("name", "place"),
    [(name, place) for name in WITH_PROX for place in PLACES]
    + [(name, place) for name in SMOOTH for place in ("direct", "behind a map", "twice")],
)
def test_own_term_solves_as_the_atom(name, place):
    make, atom = (WITH_PROX | SMOOTH)[name]
    agree(lambda cp: model(cp, make() if cp is sm else lambda e: atom(cp, e), place))


def test_a_projection_is_a_constraint():
    ball = sm.prox_term(lambda v, t: v / max(1, np.linalg.norm(v)))

    def build(cp):
        x = cp.Variable(5)
        cost = cp.sum_squares(x - TARGET)
        if cp is sm:
            return cp.Problem(cost + ball(A @ x))
        return cp.Problem(cp.Minimize(cost), [cp.norm2(A @ x) <= 1])

    agree(build, duals=False)


WRONG = {
    "prox of another weight": lambda: sm.prox_term(lambda v, t: shrink(v, 2 * t), l1),
    "prox that ignores its step": lambda: sm.prox_term(lambda v, t: shrink(v, 0.3), l1),
    "prox that does nothing": lambda: sm.prox_term(lambda v, t: v, l1),
    "prox that gives NaN": lambda: sm.prox_term(lambda v, t: v * np.nan, l1),
    "gradient of the wrong sign": lambda: sm.smooth_term(softplus, lambda v: -sigmoid(v), 0.25),
    "gradient of the wrong size": lambda: sm.smooth_term(softplus, lambda v: sigmoid(v) / 2),
    "gradient that gives NaN": lambda: sm.smooth_term(softplus, lambda v: v * np.nan),
}


@pytest.mark.filterwarnings("ignore::splitmodel.ConvergenceWarning")
@pytest.mark.parametrize(
    ("name", "place"),
    [
        (name, place)
        for name in WRONG
        for place in PLACES
        if "prox" in name or place in ("direct", "behind a map")
    ],
)
def test_a_wrong_term_never_ends_optimal(name, place):
    term = WRONG[name]()
    assert not sm.check_term(term(sm.Variable(5)))
    problem = model(sm, term, place)
    problem.solve(max_iters=100)
    assert problem.status in ("solver_error", "user_limit")


def test_a_constant_that_is_too_small_still_gives_the_answer():
    steep = sm.smooth_term(lambda v: 50 * v @ v, lambda v: 100 * v, lipschitz=0.1)
    assert not sm.check_term(steep(sm.Variable(5)))
    agree(lambda cp: model(cp, steep if cp is sm else lambda e: 50 * cp.sum_squares(e), "behind a map"))


def test_an_exception_reaches_the_user_and_leaves_no_stale_answer():
    broken = []

    def prox(v, t):
        if broken:
            raise KeyError("mine")
        return shrink(v, t)

    problem = model(sm, sm.prox_term(prox, l1), "behind a map")
    value = problem.solve()
    broken.append(True)
    with pytest.raises(KeyError, match="mine"):
        problem.solve()
    assert (problem.status, problem.value, problem.variables()[0].value) == ("solver_error", None, None)
    broken.clear()
    assert problem.solve() == pytest.approx(value, rel=1e-5)


def test_a_term_with_no_prox_is_refused_in_a_constraint():
    with pytest.raises(ValueError, match="gradient but no prox"):
        model(sm, sm.smooth_term(softplus, sigmoid), "constraint").solve()
