"""Constraints that cross only by the rounding of a zero, such as sin(π), can be met."""

import numpy as np
import pytest

import splitmodel as sm

ARCH = np.sin(np.linspace(0, np.pi, 9))  # ends at 1e-16
DIPPING = -np.sin(np.linspace(np.pi, 2 * np.pi, 9))  # starts at -1e-16
EXACT = ARCH.round(12)
BLIND = np.diag(EXACT > 0).astype(float)

CASES = {
    "equalities": (lambda x: [x == ARCH, x[-1] == 0], EXACT),
    "a floor": (lambda x: [x >= ARCH, x[-1] <= 0], 2.0 * (np.arange(9) < 8)),
    "an absolute value": (lambda x: [sm.abs(x) <= DIPPING], EXACT),
    "balls": (lambda x: [sm.norm2(sm.vstack([x, x]), axis=0) <= 2**0.5 * DIPPING], EXACT),
    "an empty row": (lambda x: [BLIND @ x == ARCH], np.where(EXACT > 0, EXACT, 2)),
}


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_they_count_as_zero(case, presolve):
    constraints, expected = CASES[case]
    x = sm.Variable(9)
    problem = sm.Problem(sm.sum_squares(x - 2), constraints(x))
    problem.solve(presolve=presolve)
    assert problem.status == "optimal"
    np.testing.assert_allclose(x.value, expected, atol=1e-5)


def test_the_constraints_of_a_loop_are_read_together():
    x = sm.Variable(9, nonneg=True)
    sm.Problem(sm.sum_squares(x - 2), [x[i] <= DIPPING[i] for i in range(9)]).solve()
    np.testing.assert_allclose(x.value, EXACT, atol=1e-5)


def test_a_domain_still_holds_exactly():
    x = sm.Variable(9)
    problem = sm.Problem(sm.Maximize(sm.sum(sm.entr(x))), [x <= DIPPING / 4])
    problem.solve()
    assert problem.status == "optimal"
    assert x.value[0] == 0


@pytest.mark.parametrize("caps", [[1, 1, -1e-12], [1e-16, 1e-16, -1e-16], [1e20, 1e20, -1e-9]])
def test_a_small_conflict_is_not_rounding(caps):
    x = sm.Variable(3, nonneg=True)
    problem = sm.Problem(sm.sum_squares(x - 2), [x <= caps])
    problem.solve()
    assert problem.status == "infeasible"
