"""The slope of a power or a logarithm depends on the units of its argument."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm

rng = np.random.default_rng(0)
TAILS = np.concatenate([np.arange(100), rng.integers(100, size=400)])
HEADS = (TAILS + np.concatenate([np.ones(100, int), rng.integers(1, 100, 400)])) % 100
INCIDENCE = np.eye(100)[:, TAILS] - np.eye(100)[:, HEADS]
CAPACITY = 10 ** rng.uniform(0, 1.5, 500)
SUPPLY = INCIDENCE @ (CAPACITY * rng.uniform(0, 0.7, 500))

# With the power of the unit that each has.
COSTS = {
    "delay": (lambda cp, x, most: most @ cp.inv_pos(most - x), 0),
    "cubes": (lambda cp, x, most: cp.sum(cp.power(x, 3)), 3),
    "roots": (lambda cp, x, most: -cp.sum(cp.sqrt(most - x)), 0.5),
    "traffic": (lambda cp, x, most: cp.sum(x) + most @ cp.power(x / most, 5), 1),
    "congestion": (lambda cp, x, most: cp.max(x / most), 0),
}


def flow(cp, cost, unit):
    x = cp.Variable(500, nonneg=True)
    return cp.Problem(cp.Minimize(cost(cp, x, unit * CAPACITY)), [INCIDENCE @ x == unit * SUPPLY])


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("name", COSTS)
def test_a_flow_is_as_quick_in_any_unit(name, unit):
    cost, power = COSTS[name]
    problem = flow(sm, cost, unit)
    value = problem.solve(max_iters=150) / unit**power
    assert value == pytest.approx(flow(cvxpy, cost, 1.0).solve("CLARABEL"), rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.filterwarnings("ignore::splitmodel.ConvergenceWarning")
def test_a_point_far_along_collinear_columns_is_not_optimal_because_its_helpers_rest():
    A, b = np.column_stack([np.eye(4)[np.arange(40) % 4], np.ones(40)]), rng.normal(size=40)

    def build(cp, x):
        return cp.Problem(cp.Minimize(sum(cp.sum(cp.power(side(A @ x - b), 3)) for side in (cp.pos, cp.neg))))

    x = sm.Variable(5, value=1e25 * np.array([1, 1, 1, 1, -1.0]))
    problem = build(sm, x)
    value = problem.solve(max_iters=300)
    assert problem.status != "optimal" or value == pytest.approx(build(cvxpy, cvxpy.Variable(5)).solve())


@pytest.mark.parametrize("background", [0.0, 1e-3])
@pytest.mark.parametrize("exposure", [1e4, 1e8])
def test_a_poisson_fit_is_as_quick_with_any_counts(exposure, background):
    grid = np.linspace(-6, 6, 60)
    blur = np.exp(-4 * (grid[:, None] - grid) ** 2) + 1e-9
    shares = (blur @ np.exp(-((grid - 1) ** 2))).round(3)

    def build(cp, scale, floor):
        x = cp.Variable(60, nonneg=True)
        return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(scale * shares, blur @ x + floor)) + 0.1 * cp.tv(x)))

    problem, expected = build(sm, exposure, background), build(cvxpy, 1.0, background / exposure)
    assert problem.solve(max_iters=150) / exposure == pytest.approx(expected.solve("CLARABEL"), rel=1e-5)
    assert problem.status == "optimal"
