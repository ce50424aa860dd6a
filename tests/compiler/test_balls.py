"""Many Euclidean balls on mixed rows, which become cones of constant height."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm
from splitmodel.compiler.recipe import Recipe
from splitmodel.functions.epigraph import Epigraph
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
    return any(isinstance(term.function, Epigraph) for term in terms)


@EACH_SPELLING
def test_many_balls_take_few_iterations(spelling):
    problem = retrieval(sm, spelling)
    assert problem.solve(max_iters=200) == pytest.approx(reference(retrieval(cvxpy)).value, rel=1e-6)
    assert problem.status == "optimal"


@EACH_SPELLING
def test_the_duals_are_those_of_the_constraints_as_written(spelling):
    assert has_cones(retrieval(sm, spelling, 30))
    agree(lambda lib: retrieval(lib, spelling, 30))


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
