"""Scalars that only bound a cost are put back into the objective, and still get their values and duals."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm

N = 6
rng = np.random.default_rng(0)
A, B = rng.normal(size=(15, N)), rng.normal(size=15)


def fit(m, x):
    return m.sum_squares(A @ x - B)


# Each gives an objective and constraints, from x and two scalars.
INLINED = {
    "one atom": lambda m, x, s, t: (m.Minimize(t), [fit(m, x) <= t]),
    "a sum": lambda m, x, s, t: (m.Minimize(t), [t >= fit(m, x) + 2 * m.norm1(x) - x[0] + 3, x <= 0.1]),
    "two prices": lambda m, x, s, t: (m.Minimize(t / 2 + 3 * s - 1), [fit(m, x) <= t, m.norm2(x) <= s]),
    "a coefficient": lambda m, x, s, t: (m.Minimize(2 * t + x[1]), [fit(m, x) - 5 * t + 1 <= x[0]]),
    "a floor": lambda m, x, s, t: (m.Maximize(3 * t), [t <= m.sum(m.log(x)), m.sum(x) == 2]),
    "a negative price": lambda m, x, s, t: (m.Minimize(fit(m, x) - t), [2 * t <= m.min(x)]),
    "a chain": lambda m, x, s, t: (m.Minimize(s), [fit(m, x) <= t, t + m.norm1(x) <= s]),
    "a power of a hinge": lambda m, x, s, t: (
        m.Minimize(t),
        [m.sum(m.pos(A @ x + 1) ** 3) + m.sum_squares(x) <= t],
    ),
    "an affine bound": lambda m, x, s, t: (m.Minimize(t + fit(m, x)), [m.sum(x) <= t]),
}
KEPT = {
    "two bounds": lambda m, x, s, t: (m.Minimize(t), [fit(m, x) <= t, 30 * m.norm1(x) <= t]),
    "a curved cost too": lambda m, x, s, t: (m.Minimize(t + m.square(t - 1)), [fit(m, x) <= t]),
    "inside its own bound": lambda m, x, s, t: (m.Minimize(t), [m.norm2(A @ x - B + 0.1 * t) <= t]),
    "a price that pulls away": lambda m, x, s, t: (m.Minimize(-t), [fit(m, x) <= t, t <= 40, x == 0.1]),
    "an equation": lambda m, x, s, t: (m.Minimize(t + fit(m, x)), [m.sum(x) == t]),
    "a vector of bounds": lambda m, x, s, t: (m.Minimize(t), [m.abs(A @ x - B) <= t]),
    "an atom in a domain": lambda m, x, s, t: (m.Maximize(t), [t <= m.sqrt(m.min(x)), m.sum(x) <= 1]),
}
MODELS = INLINED | KEPT


def built(m, name):
    x, s, t = m.Variable(N, name="x"), m.Variable(name="s"), m.Variable(name="height")
    return m.Problem(*MODELS[name](m, x, s, t))


def scalars_left(problem):
    plan = problem._planned({})[0]
    names = problem._session.collected.names(range(plan.model.size))
    return {"s", "height"} & set(names)


@pytest.mark.parametrize("name", MODELS)
def test_values_and_duals_are_those_of_cvxpy(name):
    ours, theirs = built(sm, name), built(cp, name)
    expected = theirs.solve("SCS", eps=1e-9)
    assert ours.solve(tol=1e-8) == pytest.approx(expected, rel=1e-6)
    assert ours.status == "optimal"
    assert bool(scalars_left(ours)) == (name in KEPT)
    values = {variable.name(): variable.value for variable in theirs.variables()}
    for variable in ours.variables():
        assert_allclose(variable.value, values[variable.name()], atol=2e-4)
    for own, constraint in zip(ours.constraints, theirs.constraints, strict=True):
        assert_allclose(own.dual_value, np.reshape(constraint.dual_value, own.shape), atol=1e-3)
    assert_allclose(ours.result.x, np.hstack([each.value for each in ours.variables()]))


def test_it_takes_the_iterations_of_the_plain_model():
    x, t = sm.Variable(N), sm.Variable(1, nonneg=True)
    cost = fit(sm, x) + sm.norm1(x)
    plain, bounded = sm.Problem(cost), sm.Problem(t, [cost <= t])
    assert bounded.solve(warm_start=False) == pytest.approx(plain.solve(warm_start=False), rel=1e-12)
    assert bounded.result.iterations == plain.result.iterations
    assert t.value.shape == bounded.constraints[0].dual_value.shape == (1,)


@pytest.mark.parametrize("attribute", [{"nonneg": True}, {"bounds": [0, 5]}])
def test_a_bound_of_its_own_still_holds(attribute):
    x, t = sm.Variable(N), sm.Variable(**attribute)
    assert sm.Problem(t, [fit(sm, x) - 1000 <= t]).solve() == pytest.approx(0, abs=1e-6)


def test_a_price_that_is_a_parameter():
    x, t, price = sm.Variable(N), sm.Variable(), sm.Parameter(nonneg=True)
    problem = sm.Problem(fit(sm, x) + price * t, [sm.norm1(x) <= 2 * t])
    for price.value in (4.0, 1.0, 0.0):
        y = cp.Variable(N)
        expected = cp.Problem(cp.Minimize(fit(cp, y) + price.value / 2 * cp.norm1(y))).solve("CLARABEL")
        assert problem.solve() == pytest.approx(expected, rel=1e-6)
        assert t.value == pytest.approx(np.abs(x.value).sum() / 2)
        assert problem.constraints[0].dual_value == price.value / 2


def test_a_price_of_unknown_sign_may_make_it_unbounded():
    x, t, price = sm.Variable(N), sm.Variable(), sm.Parameter(value=-1.0)
    problem = sm.Problem(price * t, [fit(sm, x) <= t])
    problem.solve()
    assert problem.status == "unbounded"


def test_an_infinite_bound_is_no_cost():
    x, t, most = sm.Variable(N), sm.Variable(), sm.Parameter(value=np.inf)
    for bound in (np.inf, most):
        problem = sm.Problem(t, [sm.sum(x) - t <= bound, x >= 0])
        problem.solve()
        assert problem.status == "unbounded"


def test_a_callback_sees_the_scalar_in_its_place():
    x, t, seen = sm.Variable(N), sm.Variable(), []
    sm.Problem(t, [sm.norm1(A @ x - B) <= t]).solve(callback=lambda step: seen.append(step.x[0].copy()))
    assert_allclose([each[0] for each in seen], [np.abs(A @ each[1 : N + 1] - B).sum() for each in seen])


def test_many_scalars_of_a_loop_that_share_a_running_state():
    def build(m):
        pushes, state, costs, bounds = m.Variable(30), 1.0, [], []
        for k in range(30):
            state = 1.05 * state + pushes[k]
            costs.append(m.Variable())
            bounds.append(m.abs(state) + m.square(pushes[k]) <= costs[-1])
        return m.Problem(m.Minimize(sum(costs)), bounds)

    problem = build(sm)
    assert problem.solve() == pytest.approx(build(cp).solve("CLARABEL"), rel=1e-5)
    assert "Plan for 30 unknowns" in problem.explain()
    assert max(bound.violation() for bound in problem.constraints) == 0
