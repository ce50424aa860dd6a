"""Bounds on weighted sums of a curved atom, which become one set each, against CVXPY."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.functions.calculus import WeightedSum
from splitmodel.functions.exponential import Exp, Logistic, NegEntropy, NegLog
from splitmodel.functions.piecewise import Huber, Square
from splitmodel.functions.power import Power
from tests.modelling.solved.oracle import agree, normal

N = 12
A, C, W = normal(0, 20, N), normal(1, N), np.exp(normal(2, N))
Q, ROWS = W / W.sum(), np.exp(normal(3, 3, 20))

# Each gives a cost and constraints, with the number of helpers that it may keep.
MODELS = {
    "Kullback-Leibler ball": (lambda m, x: (0, [m.sum(m.kl_div(x, Q)) <= 0.2, m.sum(x) == 1]), 0),
    "relative entropy": (lambda m, x: (0, [m.sum(m.rel_entr(x, Q)) <= 0.3, m.sum(x) == 1]), 0),
    "likelihood region": (lambda m, x: (0, [m.sum(m.kl_div(W, x)) <= 2]), 0),
    "chi-squared ball": (lambda m, x: (0, [m.sum(m.square(x - Q) / Q) <= 0.5, x >= 0]), 0),
    "utility": (lambda m, x: (0, [m.log(x) @ W >= 1]), 0),
    "negative weights": (lambda m, x: (0, [-W @ m.sqrt(x) <= -W.sum()]), 0),
    "delay": (lambda m, x: (0, [2 * (W @ m.inv_pos(x)) + x[0] <= 30]), 0),
    "emissions": (lambda m, x: (0, [m.sum(m.multiply(W, m.square(x) - 2 * x) + 1) <= 5]), 0),
    "a matrix of entries": (
        lambda m, x: (0, [m.sum(m.exp(m.reshape(x, (3, 4), "C")) / W[None, :4]) <= 6]),
        0,
    ),
    "a row of weights": (lambda m, x: (0, [W[None] @ m.huber(x) <= 1]), 0),
    "a loop": (lambda m, x: (0, [w @ m.exp(A @ x) <= 1.2 * w.sum() for w in ROWS]), 0),
    "slack": (lambda m, x: (0, [W @ m.exp(x) <= 1e3]), 0),
    "inside an atom": (lambda m, x: (m.maximum(W @ m.logistic(x), Q @ m.exp(-x)), []), 3),
    "around an atom": (lambda m, x: (0, [W @ m.exp(m.abs(x)) <= 1.3 * W.sum()]), N),
    "a weight of zero": (lambda m, x: (0, [(W * (W > 1)) @ m.exp(x) <= 5]), N),
}


def problem_of(m, name):
    x = m.Variable(N)
    cost, constraints = MODELS[name][0](m, x)
    return m.Problem(m.Minimize(cost + m.sum_squares(x - C)), constraints)


@pytest.mark.parametrize("name", MODELS)
def test_answers_and_duals_are_cvxpys(name):
    problem = agree(lambda m: problem_of(m, name))
    assert int(problem.explain().split()[2]) <= N + MODELS[name][1]
    assert problem.result.iterations < 150


def test_a_graph_with_fixed_nodes_keeps_the_helpers():
    assert problem_of(sm, "utility").explain(stepsize="constant").startswith(f"Plan for {2 * N} unknowns")


def test_a_parameter_may_be_the_centre_and_the_radius():
    centre, radius, p = sm.Parameter(N, pos=True), sm.Parameter(nonneg=True), sm.Variable(N)
    ball = sm.sum(sm.kl_div(p, centre)) <= radius
    problem = sm.Problem(sm.Maximize(C @ p), [ball, sm.sum(p) == 1])
    for centre.value, radius.value in ((Q, 0.1), (Q[::-1], 0.1), (Q, 0.4)):
        problem.solve()
        tilted = centre.value * np.exp(C / ball.dual_value)
        assert_allclose(p.value, tilted / tilted.sum(), atol=1e-5)
        assert ball.args[0].value == pytest.approx(radius.value, rel=1e-4)


def test_a_budget_that_cannot_be_met_is_named():
    x = sm.Variable(N)
    problem = sm.Problem(sm.sum(x), [W @ sm.exp(x) <= 0.5 * W.sum(), x >= 0])
    problem.solve()
    assert problem.status == "infeasible"
    assert "@ exp(" in problem.result.reason


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from([Exp(), Logistic(), NegEntropy(), NegLog(), Huber(), Square(), Power(-1)]),
    st.sampled_from([0.0, 0.3]),
)
def test_a_run_of_projections_gives_what_each_would_alone(seed, function, slack):
    rng = np.random.default_rng(seed)
    total = WeightedSum(function, rng.uniform(0.1, 3, (9, 1)))
    v, steps, project = 4 * rng.normal(size=(9, 1)), rng.uniform(0.1, 10, (9, 1)), total.stepped_projection()
    level = total.value(rng.uniform(0.5, 1, (9, 1)))
    for change in [1.0, 0.3, 1e-2, 1e-4, 1e-7, 1e-11, 0.0, 0.0, 3.0]:
        v = v + change * rng.normal(size=v.shape)
        alone = total.stepped_projection()(v, level, slack, steps)
        assert_allclose(project(v, level, slack, steps), alone, rtol=1e-11, atol=1e-11)
