"""Models whose rows carry a state from step to step, in every usual layout."""

import cvxpy
import numpy as np
import pytest
from scipy.linalg import expm

import splitmodel as sm

STIFFNESS = np.eye(4, k=1) + np.eye(4, k=-1) - 2 * np.eye(4)
SYSTEMS = {
    "springs": (np.block([[0 * STIFFNESS, np.eye(4)], [STIFFNESS, 0.02 * STIFFNESS]]), np.eye(8)[:, [4, 6]]),
    "heat": (np.eye(12, k=1) + np.eye(12, k=-1) - 2 * np.eye(12), np.eye(12)[:, [1, 6]]),
    "triple integrator": (np.eye(3, k=1), np.eye(3)[:, [2]]),
}


def sampled(drift, drive, period):
    """Exactly, so the matrices have entries of every order of magnitude."""
    states, inputs = drive.shape
    whole = expm(period * np.block([[drift, drive], [np.zeros((inputs, states + inputs))]]))
    return whole[:states, :states], whole[:states, states:]


def least_fuel(cp, system, steps, layout="columns", units=1.0):
    A, B = sampled(*SYSTEMS[system], 8 / steps)
    states, inputs = B.shape
    target = np.zeros(states)
    for k in range(steps):
        target = A @ target + B @ np.cos(8 * k / steps + np.arange(inputs)) / 2
    units = np.broadcast_to(units, states)
    A, B = A * units[:, None] / units, B * units[:, None]
    if layout == "list":
        x, u = [cp.Variable(states) for _ in range(steps + 1)], [cp.Variable(inputs) for _ in range(steps)]
        rows, U = [x[k + 1] == A @ x[k] + B @ u[k] for k in range(steps)], cp.hstack(u)
    elif layout == "rows":
        x, U = cp.Variable((steps + 1, states)), cp.Variable((steps, inputs))
        rows = [x[1:] == x[:-1] @ A.T + U @ B.T]
    else:
        X, U = cp.Variable((states, steps + 1)), cp.Variable((inputs, steps))
        rows, x = [X[:, 1:] == A @ X[:, :-1] + B @ U], X.T
    ends = [x[0] == 0, cp.abs(x[steps] - target * units) <= 0.01 * units]
    return cp.Problem(cp.Minimize(cp.sum(cp.abs(U))), [*rows, *ends, cp.abs(U) <= 1])


def assert_solves(problem, expected):
    assert problem.solve(max_iters=400) == pytest.approx(expected, rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize(("steps", "layout"), [(8, "columns"), (30, "list"), (150, "columns"), (150, "rows")])
@pytest.mark.parametrize("system", SYSTEMS)
def test_least_fuel(system, steps, layout):
    expected = least_fuel(cvxpy, system, steps).solve(solver="CLARABEL")
    assert_solves(least_fuel(sm, system, steps, layout), expected)


@pytest.mark.parametrize("system", SYSTEMS)
def test_states_may_have_units_of_their_own(system):
    units = 10 ** np.random.default_rng(0).uniform(-4, 4, len(SYSTEMS[system][0]))
    expected = least_fuel(cvxpy, system, 60).solve(solver="CLARABEL")
    assert_solves(least_fuel(sm, system, 60, units=units), expected)


def test_dynamics_that_change_with_time():
    drift, drive = SYSTEMS["springs"]
    stages = [sampled((1 + np.sin(k / 9) / 3) * drift, drive, 0.3) for k in range(50)]

    def build(cp):
        X, U = cp.Variable((8, 51)), cp.Variable((2, 50))
        rows = [X[:, k + 1] == A @ X[:, k] + B @ U[:, k] for k, (A, B) in enumerate(stages)]
        return cp.Problem(cp.Minimize(cp.sum(cp.abs(U)) + 9 * cp.norm1(X[:, 50])), [*rows, X[:, 0] == 1])

    assert_solves(build(sm), build(cvxpy).solve(solver="CLARABEL"))


def test_dynamics_as_inequalities():
    A, B = sampled(*SYSTEMS["heat"], 0.1)

    def build(cp):
        X, U = cp.Variable((12, 61)), cp.Variable((2, 60), nonneg=True)
        rows = [X[:, 1:] <= A @ X[:, :-1] + B @ U, X[:, 0] == 0, X[3:6, 60] >= 0.3, U <= 1]
        return cp.Problem(cp.Minimize(cp.sum(U)), rows)

    assert_solves(build(sm), build(cvxpy).solve(solver="CLARABEL"))
