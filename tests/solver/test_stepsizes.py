import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel import stepsizes
from tests.solver.instances import BETA, SIZE, SOLUTION, START, clip, gradient, iterates, lasso, pull, shrink

pytestmark = pytest.mark.filterwarnings("error")


def gammas(inclusion, count, **options):
    return inclusion.solve(tol=0, max_iters=count, **options).history.gamma


def without_gradients():
    return sm.Inclusion([shrink, pull(3 * START)], shape=SIZE)


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("beta", [BETA, None])
@pytest.mark.parametrize("rule", ["adaptive", "constant", "ratio", "davis_yin", "harmonic", stepsizes.Ratio])
def test_every_rule_converges(rule, beta, accelerate):
    result = lasso(beta).solve(stepsize=rule, accelerate=accelerate, tol=1e-9)
    assert result.status == "optimal"
    assert_allclose(result.x, SOLUTION, atol=1e-7)


def test_constants_are_multiples_of_one_over_mu():
    scheme = sm.Scheme.from_graph("complete", 4, smooth=1)
    assert scheme.mu(BETA) == pytest.approx(BETA / 2)
    assert_allclose(gammas(lasso(), 3, graph=scheme, stepsize=stepsizes.Constant(0.1)), [0.2 / BETA] * 3)
    assert_allclose(gammas(without_gradients(), 3, stepsize=stepsizes.Constant(7)), [7] * 3)


@pytest.mark.parametrize("kind", [list, tuple, np.array])
def test_a_sequence_repeats_its_last_entry(kind):
    assert gammas(without_gradients(), 5, stepsize=kind([3, 1, 2])).tolist() == [3, 1, 2, 2, 2]


def test_the_safeguard_takes_bounds_and_weights():
    targets = [100, 0, 1.5, 0]
    rule = stepsizes.Safeguarded(
        lambda step: targets[step.k], lower=1, upper=4, initial=2, weights=lambda k: 1 / 2**k
    )
    assert_allclose(gammas(without_gradients(), 5, stepsize=rule), [2, 4, 2.5, 2.25, 2.09375])


def test_the_safeguard_stays_in_the_proven_range_by_default():
    rule = stepsizes.Safeguarded(lambda step: np.inf, weights=lambda k: 1)
    assert_allclose(gammas(lasso(), 3, stepsize=rule) * BETA, [1, 1.99, 1.99])


def test_a_users_function_sees_the_step_that_just_ended():
    steps = []

    def halve(step):
        steps.append(step)
        return step.gamma / 2

    seen = iterates(lasso(), 4, stepsize=halve, warm_start=START)
    assert_allclose([iterate.gamma * BETA for iterate in seen], [1, 1 / 2, 1 / 4, 1 / 8])
    for step, ended, following in zip(steps, seen[:-1], seen[1:], strict=True):
        assert (step.k, step.gamma, step.mu) == (ended.k, ended.gamma, BETA)
        assert (step.primal_residual, step.dual_residual) == (ended.primal_residual, ended.dual_residual)
        assert_allclose(step.x, ended.x)
        assert_allclose(step.z, ended.z)
        assert_allclose(step.next_x1, following.x[0])
        assert_allclose(step.next_x1, shrink(step.next_argument, step.gamma))


def test_a_users_class_chooses_the_first_stepsize_too():
    class Rising(stepsizes.Rule):
        def first(self, mu):
            return 0.25 / mu

        def next(self, step):
            return min(2 * step.gamma, 1 / step.mu)

    assert_allclose(gammas(lasso(), 4, stepsize=Rising()) * BETA, [0.25, 0.5, 1, 1])


@pytest.mark.parametrize("gamma", [0, -1, np.nan, np.inf, None])
def test_a_rule_must_give_a_positive_number(gamma):
    with pytest.raises(ValueError, match="for γ_1; it must give a positive number"):
        lasso().solve(stepsize=lambda step: gamma)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: stepsizes.Constant(0), "multiple"),
        (lambda: stepsizes.Ratio(lower=2, upper=1), "exceeds the upper bound"),
        (lambda: stepsizes.Harmonic(initial=np.nan), "initial"),
        (lambda: stepsizes.Adaptive(-1), "budget"),
        (lambda: without_gradients().solve(stepsize="davis_yin"), "two nodes and a smooth term"),
    ],
)
def test_bad_rules_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("budget", [0, 1, 3])
def test_the_adaptive_rule_keeps_to_its_budget(budget):
    stiff = sm.Inclusion([pull(START, 1e6), pull(-START, 1e7)], shape=SIZE)
    history = gammas(stiff, 300, stepsize=stepsizes.Adaptive(budget), accelerate=False)
    assert np.count_nonzero(np.diff(history)) == budget


@pytest.mark.parametrize("weight", [1e-6, 1e6])
def test_the_adaptive_rule_finds_the_scale(weight):
    rates = weight * np.geomspace(0.1, 10, SIZE)
    result = sm.Inclusion([pull(START, rates), pull(-START, rates[::-1])], shape=SIZE).solve(max_iters=500)
    assert result.status == "optimal"
    assert_allclose(result.x, START * (rates - rates[::-1]) / (rates + rates[::-1]), atol=1e-4)


def test_acceleration_saves_iterations():
    plain, fast = (lasso().solve(stepsize="constant", accelerate=on, tol=1e-9) for on in (False, True))
    assert fast.iterations < plain.iterations / 2


@pytest.mark.parametrize("rule", ["adaptive", "constant", "ratio"])
@pytest.mark.parametrize("start", [-8.0, 0.0, 4.0])
def test_backtracking_copes_with_curvature_that_has_no_bound(rule, start):
    levels = np.array([0.5, 3.0, 20.0])
    inclusion = sm.Inclusion([], [(lambda x: np.exp(x) - levels, None)], shape=3)
    result = inclusion.solve(stepsize=rule, warm_start=np.full(3, start), tol=1e-8, max_iters=5000)
    assert result.status == "optimal"
    assert_allclose(result.x, np.log(levels), atol=1e-6)


def test_relaxation_may_vary():
    def theta(k):
        return 0.3 + 1 / (k + 1)

    seen = iterates(lasso(), 8, stepsize="constant", relaxation=theta)
    for now, following in zip(seen, seen[1:], strict=False):  # noqa: RUF007
        assert_allclose(following.z[0], now.z[0] - theta(now.k) * (now.x[0] - now.x[1]), atol=1e-14)
    with pytest.raises(ValueError, match="θ = -1.0 at k = 2"):  # noqa: RUF043
        lasso().solve(relaxation=lambda k: 1 if k < 2 else -1)


@pytest.mark.parametrize("multiple", [0.5, 1.99, 2, 3, 3.8])
def test_the_default_relaxation_is_valid_for_any_valid_stepsize(multiple):
    result = lasso().solve(stepsize=multiple / BETA, tol=1e-8)
    assert_allclose(result.x, SOLUTION, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stepsize": 5 / BETA}, f"0 < γ < 4/μ = {4 / BETA:.6g}"),
        ({"stepsize": [1 / BETA, 1 / BETA, 5 / BETA]}, "0 < γ < 4/μ"),
        ({"stepsize": 1 / BETA, "relaxation": 1.6}, "0 < θ < 2 − γμ/2 = 1.5 "),
        ({"relaxation": 2.5}, "0 < θ < 2 − γμ/2"),
    ],
)
def test_outside_the_proven_range_it_runs_and_warns_once(options, message):
    with pytest.warns(sm.ConvergenceWarning, match=message) as caught:
        assert lasso().solve(tol=0, max_iters=10, **options).iterations == 10
    assert [warning.filename for warning in caught] == [__file__]


def test_mu_uses_a_constant_for_each_term():
    inclusion = sm.Inclusion([shrink, clip, clip], [(gradient, BETA), (lambda x: x, 1)], shape=SIZE)
    result = inclusion.solve(graph="complete", stepsize="constant", tol=0, max_iters=1)
    assert result.mu == pytest.approx(1 / result.history.gamma[0])
    assert result.mu < result.scheme.mu(BETA)


@pytest.mark.parametrize("given", [lambda: lambda k: 1 / (k + 2), lambda: (1 / (k + 2) for k in range(99))])
def test_a_function_of_k_and_an_iterator_are_schedules(given):
    inclusion = sm.Inclusion([lambda v, t: (v + t) / (1 + t)], shape=1)
    result = inclusion.solve(stepsize=given(), tol=0, max_iters=4)
    assert result.history["gamma"].tolist() == [1 / 2, 1 / 3, 1 / 4, 1 / 5]
