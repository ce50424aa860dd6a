"""Atoms and cones of matrices and vectors, where those have one entry."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm

# Each gives a cost and constraints for one 1 × 1 matrix e.
PARTS = {
    "semidefinite": lambda cp, e: (0, [e << np.array([[3.0]])]),
    "log_det": lambda cp, e: (-cp.log_det(e + 4), []),
    "lambda_max": lambda cp, e: (cp.lambda_max(e), []),
    "lambda_min": lambda cp, e: (0, [cp.lambda_min(e) >= -3]),
    # CVXPY drops the domain of a mean of one entry.
    "geo_mean": lambda cp, e: (-cp.geo_mean(e[0] + 4), [] if cp is sm else [e >= -4]),
    "cone": lambda cp, e: (0, [cp.SOC(cp.Constant(3.0), e[0])]),
}


def built(cp, name):
    rng, x = np.random.default_rng(0), cp.Variable(9)
    rows = (rng.normal(size=(20, 9)) * 10 ** rng.uniform(-1, 1, 9)) @ x - rng.normal(size=20)
    costs, limits = zip(
        *(PARTS[name](cp, cp.reshape(rows[i], (1, 1), order="C")) for i in range(20)), strict=True
    )
    return cp.Problem(
        cp.Minimize(sum(costs) + 0.1 * cp.sum_squares(x - 3)), [c for own in limits for c in own]
    )


@pytest.mark.parametrize("name", PARTS)
def test_the_value_is_that_of_cvxpy(name):
    problem = built(sm, name)
    assert problem.solve(max_iters=500) == pytest.approx(
        built(cvxpy, name).solve(solver="CLARABEL"), rel=1e-5
    )
    assert problem.status == "optimal"


def test_a_semidefinite_entry_has_the_dual_of_cvxpy():
    ours, theirs = built(sm, "semidefinite"), built(cvxpy, "semidefinite")
    ours.solve(), theirs.solve(solver="CLARABEL")
    for own, other in zip(ours.constraints, theirs.constraints, strict=True):
        assert own.dual_value == pytest.approx(other.dual_value, abs=1e-4)
