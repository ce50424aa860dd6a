"""Curved epigraphs in sheared frames: their projections, and models that creep without them."""

import cvxpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.frames.shear import ShearFrame
from splitmodel.functions.calculus import Sum
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.exponential import Exp, Logistic, NegEntropy, NegLog
from splitmodel.functions.multiplier import MultiplierSearch
from splitmodel.functions.piecewise import Huber, Square, SquaredPos
from splitmodel.functions.power import Power
from splitmodel.functions.tilted import Tilted
from tests.modelling.solved.oracle import agree, normal, reference

SEPARABLE = [Square(), SquaredPos(), Huber(0.3), Exp(), Logistic(), NegLog(), NegEntropy()]
POWERS = [Power(0.5), Power(-1), Power(3), Power(1.5, whole_line=True)]


@pytest.mark.parametrize("function", [*SEPARABLE, *POWERS, Sum(Exp(), 3)], ids=str)
def test_a_tilted_projection_is_the_prox_at_its_own_multiplier(function):
    width = function.width
    tilted = Tilted(function, np.exp(normal(0, width, 500)))
    v, steps = 2 * normal(1, width + 1, 500), np.exp(2 * normal(2, width + 1, 500))
    found = Epigraph(tilted).prox(v, steps)
    metric = (steps[-1], steps[:-1]) if width > 1 else (steps[1] / steps[0],)
    expected = MultiplierSearch(tilted)(v[:-1], v[-1], *metric)
    assert_allclose(found[:-1], expected, rtol=1e-8, atol=1e-9)
    assert (tilted.value(found[:-1]) <= found[-1]).all()


@pytest.mark.parametrize("function", [*POWERS, Sum(Exp(), 3)], ids=str)
def test_the_bend_is_the_change_of_the_gradient(function):
    v = np.exp(normal(5, function.width, 20))
    for row, nudge in enumerate(1e-6 * np.eye(function.width)[:, :, None]):
        change = function.gradient(v + nudge) - function.gradient(v - nudge)
        assert_allclose(function.bend(v)[row], change[row] / 2e-6, rtol=1e-5)


A, B, SHIFT, PRICES = normal(6, 150, 15), 0.3 * normal(7, 150, 15), normal(8, 150) / 3, normal(9, 15)
CURVES = {
    "square": lambda cp, e: cp.square(e),
    "huber": lambda cp, e: cp.huber(e, 0.3),
    "exp": lambda cp, e: cp.exp(e) - 1,
    "log": lambda cp, e: 1 - cp.log(e + 3),
    "logistic": lambda cp, e: cp.logistic(e) - 0.7,
    "sqrt at the edge of its domain": lambda cp, e: 0.1 * (1 - cp.sqrt(e + 1.2)),
    "cube at the edge of its domain": lambda cp, e: 0.02 * cp.power(e + 1.2, 3),
    "divergence": lambda cp, e: cp.kl_div(e + 3, e[::-1] + 3),
    "relative entropy": lambda cp, e: cp.rel_entr(e + 3, e[::-1] + 3) / 2,
}


def limited(cp, curve, level=1.5):
    x = cp.Variable(15)
    limits = [CURVES[curve](cp, A @ x + SHIFT) <= level + B @ x, cp.abs(x) <= 1]
    return cp.Problem(cp.Minimize(PRICES @ x), limits)


@pytest.mark.parametrize("curve", CURVES)
def test_many_curved_constraints_take_few_iterations(curve):
    problem = agree(lambda cp: limited(cp, curve))
    assert problem.solver_stats.num_iters < 120


@pytest.mark.parametrize("curve", ["square", "huber", "exp", "log"])
def test_the_worst_of_many_totals_takes_few_iterations(curve):
    def build(cp):
        x = cp.Variable(15)
        totals = cp.sum(cp.reshape(CURVES[curve](cp, A @ x + SHIFT), (10, 15), order="C"), axis=1)
        return cp.Problem(cp.Minimize(cp.max(totals) + 0.1 * PRICES @ x), [cp.abs(x) <= 1])

    assert agree(build).solver_stats.num_iters < 80


def beside_cones(cp):
    problem = limited(cp, "exp")
    (x,) = problem.variables()
    images = cp.reshape(B[:90] @ x, (3, 30), order="C")
    return cp.Problem(problem.objective, [*problem.constraints, cp.norm(images, 2, axis=0) <= 0.4 + x[0]])


@pytest.mark.parametrize("build", [lambda cp: limited(cp, "exp"), beside_cones])
def test_a_run_that_gives_its_shears_up_still_ends_right(build, monkeypatch):
    monkeypatch.setattr(ShearFrame, "most_turns", 2)
    agree(build)


def test_a_parameter_may_pass_into_infeasibility_and_back():
    level = sm.Parameter()
    problem, statuses = limited(sm, "square", level), []
    for level.value in (1.5, 1.6, -1.0, 1.2):
        problem.solve()
        statuses.append(problem.status)
    assert statuses == ["optimal", "optimal", "infeasible", "optimal"]
    assert problem.value == pytest.approx(reference(limited(cvxpy, "square", 1.2)).value, rel=1e-5)


@pytest.mark.parametrize("curve", ["square", "exp", "log"])
def test_curved_constraints_that_barely_conflict_are_soon_proved_to(curve):
    problem = limited(sm, curve)
    budget = problem.objective.expr <= 1.02 * problem.solve()
    short = sm.Problem(problem.objective, [*problem.constraints, budget])
    short.solve(max_iters=450)
    assert short.status == "infeasible"


def test_an_exponential_that_is_huge_at_zero_misleads_no_step():
    def build(cp):
        x = cp.Variable(15)
        return cp.Problem(cp.Minimize(cp.max(cp.exp(A @ (x - 20)))), [cp.abs(x - 20) <= 1, x[0] >= 20.1])

    agree(build)
