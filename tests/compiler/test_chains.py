"""Total variation and monotone order along chains, which a prox node solves exactly."""

import cvxpy as cp
import numpy as np
import pytest

import splitmodel as sm

N = 60
rng = np.random.default_rng(0)
Y = np.repeat(rng.normal(size=6), 10) + np.linspace(0, 2, N) + 0.5 * rng.normal(size=N)
WEIGHTS, ORDER, A = 10 ** rng.uniform(-1, 1, N), rng.permutation(N), rng.normal(size=(90, N))


def misfit(m, x):
    return m.sum_squares(x - Y)


def by_gradient(m, x):
    loss = m.sum_squares(A @ x - A @ Y) / 90
    return sm.as_smooth(loss) if m is sm else loss


EXACT = {
    "variation": lambda m, x: (misfit(m, x) + 2 * m.tv(x), []),
    "fused lasso": lambda m, x: (misfit(m, x) + 2 * m.tv(x) + m.norm1(x), [x <= 1.5]),
    "weights": lambda m, x: (WEIGHTS @ m.square(x - Y) + WEIGHTS[1:] @ m.abs(m.diff(x)), [x >= 0]),
    "nearly monotone": lambda m, x: (misfit(m, x) + m.sum(m.neg(m.diff(x))), []),
    "monotone": lambda m, x: (misfit(m, x), [m.diff(x) >= 0, x >= 0, x <= 2]),
    "in a loop": lambda m, x: (misfit(m, x), [3 * x[i] <= 3 * x[i + 1] for i in range(N - 1)]),
    "shuffled": lambda m, x: (misfit(m, x), [m.diff(x[ORDER]) <= 0]),
    "one peak": lambda m, x: (misfit(m, x), [m.diff(x[:30]) >= 0, m.diff(x[29:]) <= 0]),
    "level part": lambda m, x: (misfit(m, x), [m.diff(x[:20]) == 0, m.diff(x[30:]) >= 0]),
    "interleaved": lambda m, x: (misfit(m, x) + m.norm1(x[6:] - x[:-6]), []),
    "beside a group": lambda m, x: (misfit(m, x) + m.tv(x[:40]) + m.norm2(x[40:]), []),
    "beside a gradient": lambda m, x: (by_gradient(m, x) + m.tv(x) + 0.3 * m.norm1(x), []),
}
LIFTED = {
    "gaps": lambda m, x: (m.sum_squares(m.multiply(WEIGHTS > 1, x - Y)) + m.tv(x), []),
    "ring": lambda m, x: (misfit(m, x) + m.norm1(x - x[np.roll(np.arange(N), 1)]), []),
    "fork": lambda m, x: (misfit(m, x) + m.norm1(x[1:] - x[np.arange(N - 1) // 2]), []),
    "sums": lambda m, x: (misfit(m, x) + m.norm1(x[1:] + x[:-1]), []),
    "least rise": lambda m, x: (misfit(m, x), [m.diff(x) >= 0.01]),
    "shifted kink": lambda m, x: (misfit(m, x) + m.norm1(m.diff(x) - 0.1), []),
    "uneven bounds": lambda m, x: (misfit(m, x) + m.tv(x), [x >= WEIGHTS / 5]),
    "uneven lasso": lambda m, x: (misfit(m, x) + m.tv(x) + WEIGHTS @ m.abs(x), []),
    "lasso on a part": lambda m, x: (misfit(m, x) + m.tv(x) + m.norm1(x[:25]), []),
    "lasso and uneven ridge": lambda m, x: (WEIGHTS @ m.square(x - Y) + m.tv(x) + m.norm1(x), []),
    "within a group": lambda m, x: (misfit(m, x) + m.tv(x) + 3 * m.norm2(x[30:]), []),
}


def solved(m, model, **options):
    x = m.Variable(N)
    cost, constraints = model(m, x)
    problem = m.Problem(m.Minimize(cost), constraints)
    problem.solve(**options)
    return problem, x.value


@pytest.mark.parametrize("name", [*EXACT, *LIFTED])
def test_only_chains_with_an_exact_prox_and_a_pull_avoid_lifting(name):
    model = {**EXACT, **LIFTED}[name]
    (ours, _), (theirs, _) = solved(sm, model), solved(cp, model, solver="CLARABEL")
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(theirs.value, rel=1e-6)
    assert ("lifted" in ours.explain()) == (name in LIFTED)


@pytest.mark.parametrize("name", ["variation", "in a loop", "shuffled", "nearly monotone"])
def test_denoising_takes_a_few_iterations(name):
    assert solved(sm, EXACT[name])[0].result.iterations <= 5


def test_duals_of_a_monotone_fit_are_partial_sums_of_its_residuals():
    problem, x = solved(sm, lambda m, x: (misfit(m, x), [2 * m.diff(x) >= 0]))
    np.testing.assert_allclose(problem.constraints[0].dual_value, np.cumsum(Y - x)[:-1], atol=1e-6)
    assert np.diff(x).min() >= 0


@pytest.mark.parametrize("options", [{"stepsize": 0.5}, {"graph": "complete"}, {"accelerate": False}])
def test_other_options_give_the_same_answer(options):
    expected = solved(cp, EXACT["fused lasso"], solver="CLARABEL")[1]
    np.testing.assert_allclose(solved(sm, EXACT["fused lasso"], **options)[1], expected, atol=1e-3)


def test_a_monotone_model_can_be_unbounded():
    assert solved(sm, lambda m, x: (x[0] - x[-1], [m.diff(x) >= 0]))[0].status == "unbounded"
