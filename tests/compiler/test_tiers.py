"""Costs with different kinks on the same rows share one prox."""

import cvxpy as cp
import numpy as np
import pytest

import splitmodel as sm
from splitmodel.compiler.running import polish
from tests.modelling.solved.oracle import agree, normal, reference

A, b, HELD = normal(0, 60, 40), normal(1, 60), normal(2, 40) / 5
PRICES = np.exp(normal(3, 40))
DIRECT = {
    "trading and borrowing": lambda lib, x: lib.norm1(x - HELD) + PRICES @ lib.neg(x),
    "tiers": lambda lib, x: lib.norm1(x) + sum(lib.sum(lib.pos(x - start)) for start in (0.1, 0.02, 0.05)),
    "one place": lambda lib, x: lib.norm1(x) + 2 * lib.sum(lib.neg(x)),
    "one place, uneven sides": lambda lib, x: PRICES @ lib.pos(HELD - x) + lib.sum(lib.pos(x - HELD)),
    "a quantile and a norm": lambda lib, x: lib.sum(lib.pos(x - 0.1) + 3 * lib.neg(x - 0.1)) + lib.norm1(-x),
}
ROWS = {
    "one matrix": (lambda lib, x: lib.norm1(A @ x - b) + lib.sum(lib.pos(1 - A @ x)), 60),
    "two matrices": (lambda lib, x: lib.norm1(A @ x - b) + lib.norm1(np.r_[A[:1], A[:0:-1]] @ x), 120),
}


def problem_of(lib, cost):
    x = lib.Variable(40)
    return lib.Problem(
        lib.Minimize(lib.sum_squares(A @ x - b) / 2 + cost(lib, x)), [lib.sum(x) == 1, x <= 0.3]
    )


@pytest.mark.parametrize("name", DIRECT)
def test_kinks_on_the_unknowns_need_no_copy(name):
    assert "lifted" not in agree(lambda lib: problem_of(lib, DIRECT[name])).explain()


@pytest.mark.parametrize("name", ROWS)
def test_equal_rows_are_lifted_once(name):
    cost, rows = ROWS[name]
    assert f"and {rows + 1} lifted rows" in agree(lambda lib: problem_of(lib, cost)).explain()


def test_entries_rest_exactly_on_either_kink():
    problem = problem_of(sm, DIRECT["trading and borrowing"])
    problem.solve()
    x, known = problem.variables()[0].value, reference(problem_of(cp, DIRECT["trading and borrowing"]))
    for kink in (0, HELD):
        assert (x == kink).any()
        assert ((x == kink) == np.isclose(known.variables()[0].value, kink, 0, 1e-7)).all()


def test_the_polish_knows_their_faces(monkeypatch):
    polished, plain = (problem_of(sm, DIRECT["tiers"]) for _ in range(2))
    polished.solve(tol=1e-10)
    monkeypatch.setattr(polish, "face_solver", lambda plan: None)
    assert plain.solve(tol=1e-10) == pytest.approx(polished.value, rel=1e-9)
    assert polished.result.iterations < plain.result.iterations


def test_kinks_follow_their_parameters():
    held, price = sm.Parameter(40), sm.Parameter(nonneg=True)

    def cost(held, price):
        return lambda lib, x: lib.norm1(x - held) + price * lib.sum(lib.neg(x))

    problem = problem_of(sm, cost(held, price))
    for held.value, price.value in [(HELD, 1), (-HELD, 1), (0 * HELD, 2), (HELD, 0), (HELD, 5)]:
        known = reference(problem_of(cp, cost(held.value, price.value)))
        assert problem.solve() == pytest.approx(known.value, rel=1e-5)
