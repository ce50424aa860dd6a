"""Rotated and exponential cones and limits on log det: their projections, their frames, and hard models."""

import cvxpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.frames.base import Sighting
from splitmodel.compiler.frames.entropy import EntropyFrame
from splitmodel.compiler.frames.log_det import LogDetFrame
from splitmodel.compiler.frames.rotated import RotatedFrame
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.cones import ExpCone
from splitmodel.functions.entropy import KLDiv, RelEntr
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.multiplier import MultiplierSearch
from splitmodel.functions.rotated import QuadOverLin
from splitmodel.functions.spectral import NegLogDet
from tests.modelling.solved.oracle import agree, normal, reference


@pytest.mark.parametrize("function", [KLDiv(), RelEntr()], ids=str)
def test_a_divergence_is_projected_on_to_rounding_at_any_scale(function):
    sizes, steps = 10 ** np.random.default_rng(3).uniform(-6, 6, (2, 3, 2000))
    v = normal(4, 3, 2000) * sizes
    found = Epigraph(function).prox(v, steps)[:2]
    miss = (found - MultiplierSearch(function)(v[:2], v[2], steps[2], steps[:2])) ** 2 / steps[:2]
    assert (miss.sum(axis=0) <= 1e-22 * (v * v / steps).sum(axis=0)).all()


def test_the_rotated_cone_splits_a_point_into_orthogonal_parts_in_any_metric():
    steps = 10 ** np.random.default_rng(5).uniform(-4, 4, (5, 2000))
    v = normal(6, 5, 2000) * np.sqrt(steps)
    point = Epigraph(QuadOverLin(4)).prox(v, steps)
    force = (point - v) / np.sqrt(steps)
    assert (np.square(point[:3]).sum(axis=0) <= point[3] * point[4] * (1 + 1e-12)).all()
    assert_allclose((force * point / np.sqrt(steps)).sum(axis=0), 0, atol=1e-9)
    # The dual cone, with the slack that rounding in the point leaves.
    x, sides = np.maximum(np.abs(force[:3]) - 1e-9, 0), force[3:] + 1e-9
    assert (sides >= 0).all()
    assert ((x * x / steps[:3]).sum(axis=0) <= 4 * sides.prod(axis=0) / np.sqrt(steps[3:].prod(axis=0))).all()


def test_a_run_of_projections_forgets_nothing_that_matters():
    repeated = ExpCone().repeated_prox()
    for seed in range(3):
        v, steps = normal(seed, 3, 500), np.exp(normal(seed + 9, 3, 500))
        assert_allclose(repeated(v, steps), ExpCone().prox(v, steps), atol=1e-12)


FRAMED = [
    (EntropyFrame, ExpCone()),
    (EntropyFrame, Epigraph(RelEntr())),
    (EntropyFrame, Epigraph(KLDiv())),
    (RotatedFrame, Epigraph(QuadOverLin(4))),
    (LogDetFrame, Epigraph(NegLogDet(3))),
]


@pytest.mark.parametrize(("kind", "function"), FRAMED, ids=str)
def test_a_turned_frame_sees_the_same_set(kind, function):
    ones, index = np.ones((function.width, 50)), np.arange(50 * function.width).reshape(-1, 50)
    v, other = normal(7, 2, *ones.shape)
    point = function.prox(v, 1.0)
    frame = kind.plain(Piece(0, index[0], function, index, ones, 0 * ones, ones[0]), ones)
    frame = frame.turned(
        Sighting(point, v - point, ones, ones, ones, 0.01, 1.0, ones, *ones[:2] * [[1e-6], [1e6]])
    )
    assert_allclose(frame.leave(frame.enter(other)), other, atol=1e-8)
    assert_allclose(frame.force_leaves(frame.force_enters(other)), other, atol=1e-8)
    # A point and a normal there stay so.
    steps = frame.steps[[0, -1]] if kind is RotatedFrame else frame.steps
    pushed = frame.enter(point) + frame.steps * frame.force_enters(v - point)
    assert_allclose(frame.leave(frame.seen(function).prox(pushed, steps)), point, atol=1e-7)


def value_at_risk(cp, days=150):
    losses = 0.02 * normal(0, days, 8) - 0.001 * np.arange(8)
    held, spread, level, tails = cp.Variable(8), cp.Variable(), cp.Variable(), cp.Variable(days)
    cone = cp.ExpCone(losses @ held - level, spread * np.ones(days), tails)
    limits = [cone, cp.sum(tails) <= spread, cp.sum(held) == 1, held >= 0]
    return cp.Problem(cp.Minimize(100 * (level - spread * np.log(0.05 * days))), limits)


def least_power(cp, rate=0.02):
    gains, bands, powers = np.logspace(0, 2, 40), cp.Variable(40), cp.Variable(40, nonneg=True)
    rates = -cp.rel_entr(bands, bands + cp.multiply(gains, powers))
    return cp.Problem(cp.Minimize(cp.sum(powers)), [rates >= rate, cp.sum(bands) <= 1])


def equilibrium(cp):
    atoms, amounts = np.random.default_rng(1).integers(1, 5, (6, 40)), cp.Variable(40, nonneg=True)
    energy = 7 * normal(2, 40) @ amounts + cp.sum(cp.rel_entr(amounts, cp.sum(amounts)))
    return cp.Problem(cp.Minimize(energy), [atoms @ amounts == atoms.mean(axis=1)])


def worst_ratio(cp, level=2.0):
    x = cp.Variable(10)
    ratios = [cp.quad_over_lin(normal(k, 3, 10) @ x, normal(k + 50, 10) @ x / 3 + 1) for k in range(20)]
    return cp.Problem(cp.Minimize(normal(3, 10) @ x), [ratio <= level for ratio in ratios])


def truss(cp, force=1.0, area=1.0):
    areas, tensions = cp.Variable(24, nonneg=True), cp.Variable((2, 24))
    energies = [sum(cp.quad_over_lin(tensions[load, k], areas[k]) for k in range(24)) for load in (0, 1)]
    limits = [tensions @ normal(4, 24, 6) == force * normal(5, 2, 6), cp.sum(areas) <= area]
    return cp.Problem(cp.Minimize(cp.maximum(*energies)), limits)


def cheapest_design(cp, volume=2.0, decades=1):
    rows, runs = normal(6, 30, 5) * np.logspace(-decades, decades, 5), cp.Variable(30, nonneg=True)
    information = cp.log_det(rows.T @ cp.diag(runs) @ rows)
    return cp.Problem(cp.Minimize(np.linspace(1, 2, 30) @ runs), [information >= volume])


def weakest_channel(cp):
    power = cp.Variable((4, 4), PSD=True)
    rates = [cp.log_det(np.eye(4) + gains @ power @ gains.T) for gains in normal(7, 3, 4, 4)]
    return cp.Problem(cp.Maximize(cp.min(cp.hstack(rates))), [cp.trace(power) <= 10])


def ambiguous_odds(cp):
    usual, odds = np.random.default_rng(0).dirichlet(np.ones(200)), cp.Variable(200, nonneg=True)
    limits = [
        cp.sum(odds) == 1,
        cp.sum(cp.kl_div(odds, usual)) <= 3,
        normal(8, 10, 200) @ (odds - usual) <= 0,
    ]
    return cp.Problem(cp.Minimize(normal(9, 200) @ odds), limits)


MODELS = value_at_risk, least_power, equilibrium, worst_ratio, cheapest_design, weakest_channel


@pytest.mark.parametrize("build", [*MODELS, ambiguous_odds])
def test_a_model_takes_few_iterations_and_goes_on_from_its_answer(build):
    problem = agree(build)
    assert problem.solver_stats.num_iters < 80
    value = problem.value
    assert problem.solve(tol=1e-8) == pytest.approx(value, rel=1e-5)
    assert problem.status == "optimal"
    assert problem.solver_stats.num_iters < 150


def test_a_badly_scaled_design_resumes_in_its_frames_and_finds_new_ones_after_a_small_change():
    volume = sm.Parameter(value=2.0)
    problem = cheapest_design(sm, volume, decades=3)
    problem.solve()
    problem.solve(max_iters=20)
    assert problem.status == "optimal"
    volume.value = 2.001
    problem.solve(max_iters=200)
    assert problem.status == "optimal"
    # The columns' scales multiply to one, so they leave the determinant as it is.
    assert problem.value == pytest.approx(reference(cheapest_design(cvxpy, 2.001, 0)).value, rel=1e-5)


@pytest.mark.parametrize(("force", "area"), [(1.0, 1.0), (1e4, 1e-3), (1e-3, 1e3)])
def test_a_truss_is_solved_in_any_units_and_its_energy_is_finite(force, area):
    problem = truss(sm, force, area)
    problem.solve()
    assert problem.solver_stats.num_iters < 80
    assert problem.objective.value * area / force**2 == pytest.approx(
        reference(truss(cvxpy)).solution.opt_val, rel=1e-5
    )


@pytest.mark.parametrize(
    ("build", "levels"),
    [
        (least_power, [0.02, -np.inf, 0.03]),
        (worst_ratio, [2.0, -1.0, 0.0, 3.0]),
        (cheapest_design, [2.0, -np.inf, 5.0]),
    ],
)
def test_a_level_may_be_a_parameter_that_voids_its_limit_and_has_its_dual(build, levels):
    level = sm.Parameter()
    problem = build(sm, level)
    for level.value in levels:
        problem.solve()
        assert problem.status == ("infeasible" if level.value == -1 else "optimal")
    expected = reference(build(cvxpy, levels[-1]))
    assert problem.value == pytest.approx(expected.value, rel=1e-5)
    for ours, theirs in zip(problem.constraints, expected.constraints, strict=True):
        assert_allclose(ours.dual_value, np.squeeze(theirs.dual_value), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("build", [least_power, cheapest_design, value_at_risk, equilibrium])
def test_a_budget_below_the_least_cost_is_soon_proved_infeasible(build):
    problem = build(sm)
    least = problem.solve()
    budget = problem.objective.expr <= least - 0.3 * abs(least)
    short = sm.Problem(problem.objective, [*problem.constraints, budget])
    short.solve(max_iters=450)
    assert short.status == "infeasible"


@pytest.mark.parametrize("room", [0.0, 4.0])
@pytest.mark.parametrize(
    "limit",
    [
        lambda a, b, t: sm.ExpCone(a, 1 + b, 1 + t),
        lambda a, b, t: sm.rel_entr(1 + a, 1 + b) <= t,
        lambda a, b, t: sm.kl_div(1 + a, 1 + b) <= t,
        lambda a, b, t: sm.quad_over_lin(a, 1 + b[0]) <= t[0],
        lambda a, b, t: sm.log_det(sm.diag(1 + a)) >= -t[0],
    ],
)
def test_a_start_that_is_the_answer_is_not_left(limit, room):
    x, mixing = sm.Variable(4), normal(10, 4, 4)
    problem = sm.Problem(sm.Minimize(sm.sum_squares(x)), [limit(mixing @ x, mixing.T @ x, x + room)])
    problem.solve()
    assert (problem.status, problem.solver_stats.num_iters) == ("optimal", 1)
    assert not x.value.any()
