"""Many curved limits on mixed rows, which become epigraphs of constant height, and so have frames."""

import cvxpy
import numpy as np
import pytest
import sympy

import splitmodel as sm
from splitmodel.compiler.recipe import Recipe
from splitmodel.functions.epigraph import Ceiling
from tests.modelling.solved.oracle import agree, normal, reference

SPELLINGS = {
    "norms": lambda lib, rows, radii: [lib.norm(rows, 2, axis=0) <= radii],
    "squares": lambda lib, rows, radii: [3 * lib.sum(lib.square(rows), axis=0) <= 3 * radii**2],
    "two squares": lambda lib, rows, radii: [lib.square(rows[0]) + lib.square(rows[1]) <= radii**2],
    "a loop": lambda lib, rows, radii: [lib.norm(rows[:, k]) <= radii[k] for k in range(rows.shape[1])],
    "a loop of squares": lambda lib, rows, radii: [
        lib.sum_squares(rows[:, k]) <= radii[k] ** 2 for k in range(rows.shape[1])
    ],
}
EACH_SPELLING = pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS.keys())


def retrieval(lib, spelling=SPELLINGS["norms"], count=160, radii=None):
    """A signal from bounds on the moduli of complex measurements."""
    real, imaginary, truth = *normal(0, 2, count, 20), normal(1, 20)
    if radii is None:
        radii = np.hypot(real @ truth, imaginary @ truth) + 0.1 * np.abs(normal(2, count))
    x = lib.Variable(20, name="x")
    limits = spelling(lib, lib.vstack([real @ x, imaginary @ x]), radii)
    return lib.Problem(lib.Maximize((truth + 0.7 * normal(3, 20)) @ x), limits)


def has_cones(problem):
    terms = problem._opened().collect(Recipe(True, True, reduce=True)).model.terms
    return any(isinstance(term.function, Ceiling) for term in terms)


@EACH_SPELLING
def test_many_balls_take_few_iterations(spelling):
    problem = retrieval(sm, spelling)
    assert problem.solve(max_iters=200) == pytest.approx(reference(retrieval(cvxpy)).value, rel=1e-6)
    assert problem.status == "optimal"


@EACH_SPELLING
def test_the_duals_are_those_of_the_constraints_as_written(spelling):
    assert has_cones(retrieval(sm, spelling, 30))
    agree(lambda lib: retrieval(lib, spelling, 30))


def limited_fits(lib, limit):
    x, truth = lib.Variable(12, name="x"), normal(9, 12)
    limits = [limit(lib, normal(10 + k, 8, 12) @ (x - truth) - 0.3 * normal(50 + k, 8)) for k in range(25)]
    return lib.Problem(lib.Minimize(normal(8, 12) @ x), limits)


CURVES = {
    "huber": lambda lib, e: lib.sum(lib.huber(e, 0.3)) <= 2,
    "logistic": lambda lib, e: lib.sum(lib.logistic(e)) <= 7,
    "weighted squares": lambda lib, e: np.linspace(0.5, 2, 8) @ lib.square(e) <= 4,
    "logarithms": lambda lib, e: lib.sum(lib.log(2 + e)) >= 4,
    "geometric mean": lambda lib, e: lib.geo_mean(2 + e[:4]) >= 1.5,
}


@pytest.mark.parametrize("limit", CURVES.values(), ids=CURVES.keys())
def test_other_curved_limits(limit):
    problem = limited_fits(sm, limit)
    problem.solve(max_iters=80)
    assert has_cones(problem) and problem.status == "optimal"
    agree(lambda lib: limited_fits(lib, limit))


def test_limits_on_a_term_of_the_user():
    s = sympy.Symbol("s")
    own = sm.sympy_term(sympy.exp(s) + sympy.exp(-s))
    problem = limited_fits(sm, lambda lib, e: lib.sum(own(e)) <= 19)
    expected = reference(limited_fits(cvxpy, lambda lib, e: lib.sum(lib.exp(e) + lib.exp(-e)) <= 19))
    assert problem.solve() == pytest.approx(expected.value, rel=1e-5)
    assert problem.status == "optimal"


def test_a_few_balls_and_balls_on_the_unknowns_themselves_stay():
    X, A = sm.Variable((2, 30)), normal(4, 30, 30)
    assert not has_cones(sm.Problem(sm.sum_squares(X @ A - 1), [sm.norm(X, 2, axis=0) <= 1]))
    assert not has_cones(sm.Problem(sm.sum(X), [sm.norm(X @ A[:, :5], 2, axis=0) <= 1]))


def test_radii_may_pass_through_zero_infinity_and_infeasibility():
    radii, usual = sm.Parameter(40), 1 + np.abs(normal(5, 40))
    problem = retrieval(sm, count=40, radii=radii)
    for first in (1.0, 0.0, 2.0, np.inf, -1.0, 0.5):
        radii.value = np.append(first, usual[1:])
        problem.solve()
        expected = retrieval(cvxpy, count=40, radii=np.minimum(radii.value, 1e3))
        assert problem.value == pytest.approx(expected.solve(solver="CLARABEL"), rel=1e-5)
        assert problem.status == ("infeasible" if first < 0 else "optimal")


@pytest.mark.parametrize(("far", "most"), [(1e5, 150), (1e12, 1000)])
def test_radii_that_stand_for_infinity(far, most):
    radii = np.where(np.arange(200) % 4, far, 1 + np.abs(normal(5, 200)))
    problem, expected = (
        retrieval(sm, count=200, radii=radii),
        retrieval(cvxpy, count=200, radii=radii.clip(0, 1e3)),
    )
    assert problem.solve(max_iters=most) == pytest.approx(reference(expected).value, rel=1e-6)
    assert problem.status == "optimal"


@pytest.mark.parametrize("unit", [1e-6, 1e-2, 1e4])
@pytest.mark.parametrize("far", [1.0, 1e12])
def test_limits_in_any_units(unit, far):
    def limited(lib, unit, far):
        x, levels = lib.Variable(20), np.where(np.arange(200) % 4, far, 1 + np.abs(normal(5, 200)))
        rows = [lib.vstack([normal(k, 200, 20) @ x, normal(k + 1, 200, 20) @ x]) for k in (0, 2)]
        losses, lengths = lib.sum(lib.huber(rows[0], unit), axis=0), lib.norm(rows[1], 2, axis=0)
        return lib.Problem(
            lib.Minimize(normal(4, 20) @ x), [losses <= levels * unit**2, lengths <= levels * unit]
        )

    problem, expected = limited(sm, unit, far), reference(limited(cvxpy, 1.0, min(far, 1e3))).value
    assert problem.solve(max_iters=400) == pytest.approx(unit * expected, rel=1e-5)
    assert problem.status == "optimal"


def test_a_long_chain_gets_its_frames_once_its_links_nearly_hold():
    def hanging(lib):
        X = lib.Variable((2, 4001))
        rules = [lib.norm(lib.diff(X, axis=1), 2, axis=0) <= 2 / 4000, X[:, 0] == [0, 1], X[:, -1] == [1, 1]]
        return lib.Problem(lib.Minimize(lib.sum(X[1])), [*rules, X[1] >= 0.3 + 0.1 * X[0]])

    problem = hanging(sm)
    assert problem.solve(max_iters=200) == pytest.approx(hanging(cvxpy).solve(solver="CLARABEL"), rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize(("share", "status"), [(0.99, "infeasible"), (1.001, "optimal")])
def test_balls_that_just_miss_each_other(share, status):
    def residuals(lib):
        x = lib.Variable(8)
        return lib.norm(lib.vstack([normal(k, 60, 8) @ x - normal(k + 2, 60) for k in (6, 7)]), 2, axis=0)

    least = reference(cvxpy.Problem(cvxpy.Minimize(cvxpy.max(residuals(cvxpy))))).value
    problem = sm.Problem(sm.Minimize(0), [residuals(sm) <= share * least])
    problem.solve(max_iters=2000)
    assert problem.status == status


@pytest.mark.parametrize("side", [20, 50])
def test_bounded_slopes_on_a_grid(side):
    def distances(lib):
        X = lib.Variable((side, side))
        steps = [lib.vec(part - X[:-1, :-1], order="C") for part in (X[1:, :-1], X[:-1, 1:])]
        slowness = 0.2 + np.abs(normal(8, (side - 1) ** 2))
        edges = [edge == 0 for edge in (X[0], X[-1], X[:, 0], X[:, -1])]
        return lib.Problem(
            lib.Maximize(lib.sum(X)), [lib.norm(lib.vstack(steps), 2, axis=0) <= slowness, *edges]
        )

    problem = distances(sm)
    assert problem.solve(max_iters=200) == pytest.approx(distances(cvxpy).solve(solver="CLARABEL"), rel=1e-6)
    assert problem.status == "optimal"
