"""Equations that nearly depend on each other, held to the same model on orthogonal polynomials."""

import cvxpy
import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose

import splitmodel as sm
from tests.modelling.solved.oracle import agree, reference

GRID = np.linspace(0, 1, 120)
POWERS, ORTHOGONAL = np.vander(GRID, 9, increasing=True).T, legendre.legvander(2 * GRID - 1, 8).T
COSTS = {
    "a tail bound": lambda lib, p: -((GRID > 0.7) * 1.0) @ p,
    "entropy": lambda lib, p: -lib.sum(lib.entr(p)),
    "variation": lambda lib, p: lib.tv(p),
    "the peak": lambda lib, p: lib.max(p),
}


def bell(centre=0.5):
    density = np.exp(-np.square((GRID - centre) / 0.25))
    return density / density.sum()


def optimum(name, density):
    p = cvxpy.Variable(120, nonneg=True)
    cost = cvxpy.Minimize(COSTS[name](cvxpy, p))
    return reference(cvxpy.Problem(cost, [ORTHOGONAL @ p == ORTHOGONAL @ density])).value


@pytest.mark.parametrize("unit", [1.0, 10.0])
@pytest.mark.parametrize("name", COSTS)
def test_moments_to_the_eighth(name, unit):
    p, rows = sm.Variable(120, nonneg=True), POWERS * unit ** np.arange(9)[:, None]
    problem = sm.Problem(COSTS[name](sm, p), [rows @ p == rows @ bell()])
    problem.solve(max_iters=400)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(optimum(name, bell()), rel=1e-5)
    assert_allclose(rows @ p.value, rows @ bell(), rtol=1e-6)


def test_duals_of_rows_written_in_a_loop_among_others():
    def build(lib):
        p = lib.Variable(120)
        moments = [row @ p == row @ bell() for row in POWERS[:6]]
        others = [np.cos(20 * GRID) @ p <= -0.1, p[3] == 2 * p[90], p >= 0]
        return lib.Problem(
            lib.Minimize(100 * lib.sum_squares(p - bell(0.2))), [*moments[:2], *others, *moments[2:]]
        )

    problem = agree(build)
    assert problem._session.plan(problem._last[0]).mixtures


def test_a_repeated_row_is_harmless_and_moments_that_no_density_has_are_refused():
    p, target, rows = sm.Variable(120, nonneg=True), sm.Parameter(10), POWERS[[*range(9), 2]]
    problem = sm.Problem(COSTS["a tail bound"](sm, p), [rows @ p == target])
    for centre in 0.5, 0.52, 0.4:
        target.value = rows @ bell(centre)
        problem.solve(max_iters=400)
        assert problem.status == "optimal"
        assert problem.value == pytest.approx(optimum("a tail bound", bell(centre)), rel=1e-5)
    for changed in [2, 9], [9]:  # a negative variance, and two values for one moment
        target.value = rows @ bell() * np.where(np.isin(np.arange(10), changed), 0.7, 1.0)
        problem.solve(max_iters=5000)
        assert problem.status == "infeasible"


def test_tails_whose_squares_are_subnormal():
    kernel = np.exp(-(((np.linspace(0, 300, 200)[:, None] - np.arange(300)) / 4) ** 2))
    seen = kernel @ np.random.default_rng(0).random(300)
    x = sm.Variable(300)
    problem = sm.Problem(sm.sum_squares(x), [kernel[::2] @ x == seen[::2]])
    problem.solve()
    assert problem.status == "optimal"
    np.testing.assert_allclose(x.value, np.linalg.pinv(kernel[::2]) @ seen[::2], atol=1e-4)
