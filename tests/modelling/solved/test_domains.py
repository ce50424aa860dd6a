"""Domains are constraints, and an optimum may lie on their edge."""

import numpy as np
import pytest

import splitmodel as sm
from tests.modelling.solved.oracle import agree, normal

A = np.abs(normal(0, 3, 3))
AT_THE_CORNER = {
    "rel_entr": lambda x: (
        sm.rel_entr(x[0], sm.minimum(x[1], x[2])) + 4 * x[0] + sm.sum(x) + sm.sum_squares(x)
    ),
    "quad_over_lin": lambda x: sm.quad_over_lin(x[0], sm.min(A @ x)) + sm.sum(A @ x) + sm.sum_squares(x),
    "pnorm": lambda x: 19 * sm.sum(A @ x) - sm.pnorm(sm.minimum(A @ x, 1), 0.5),
    "no weight": lambda x: 0 * sm.sum(sm.inv_pos(x)) + sm.sum(x),
}


@pytest.mark.parametrize("name", AT_THE_CORNER)
def test_the_value_is_finite_on_the_edge_of_a_domain(name):
    problem = sm.Problem(sm.Maximize(2 - AT_THE_CORNER[name](sm.Variable(3))))
    assert problem.solve() == pytest.approx(2, abs=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("atom", [sm.kl_div, sm.rel_entr])
def test_a_zero_in_the_reference_pins_its_entry(atom, bounded):
    x, t = sm.Variable(3), sm.Variable()
    divergence = sm.sum(atom(x, np.array([0.0, 1.0, 2.0])))
    problem = sm.Problem(
        t if bounded else divergence, [sm.sum(x) == 1] + bounded * [divergence <= t, t >= -9]
    )
    assert problem.solve() == pytest.approx(2 * (atom is sm.kl_div) - np.log(3), abs=1e-5)
    np.testing.assert_allclose(x.value, [0, 1 / 3, 2 / 3], atol=1e-4)


@pytest.mark.parametrize("power", [3, 6])
def test_a_power_keeps_its_argument_nonnegative(power):
    def build(cp):
        x = cp.Variable(2)
        return cp.Problem(cp.Minimize(cp.sum(x**power) + cp.sum_squares(x - np.array([-1, 1]))))

    assert agree(build).variables()[0].value[0] == 0


def test_a_form_with_no_negative_entry_takes_a_convex_nonnegative_argument():
    def build(cp):
        x = cp.Variable(3)
        cost = cp.quad_form(cp.abs(x), A @ A.T) if cp is sm else cp.sum_squares(A.T @ cp.abs(x))
        return cp.Problem(cp.Minimize(cost + cp.sum_squares(x - normal(1, 3))))

    agree(build)


@pytest.mark.parametrize("seed", [2, 5, 12, 19])
def test_an_optimum_where_many_edges_meet_lies_inside_them_all(seed):
    rows = normal(seed, 90, 25) * np.logspace(-1, 1, 25)

    def build(cp):
        x = cp.Variable(25)
        return cp.Problem(cp.Minimize(normal(seed + 1, 25) @ x + 1e-3 * cp.sum(cp.power(rows @ x + 1, 3))))

    assert (rows @ agree(build).variables()[0].value + 1).min() >= 0


@pytest.mark.parametrize("seed", [2, 5, 10])
def test_a_steep_constraint_holds_in_value_and_not_only_by_distance(seed):
    rows, slopes, x = normal(seed, 60, 12), normal(seed + 1, 60, 12), sm.Variable(12)
    limit = -sm.log(rows @ x + 1) <= 14 + slopes @ x
    problem = sm.Problem(normal(seed + 2, 12) @ x, [limit])
    problem.solve()
    assert problem.status == "optimal"
    assert (limit.violation() < 1e-5 * (14 + np.abs(slopes) @ np.abs(x.value))).all()
