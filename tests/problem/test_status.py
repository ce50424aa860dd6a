"""Each status comes with its grounds, and `optimal` with a point that holds."""

import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import splitmodel as sm

rng = np.random.default_rng(0)
A, b = rng.normal(size=(20, 8)), rng.normal(size=20)


def test_a_conflict_names_only_the_constraints_involved():
    x, y = sm.Variable(3, name="x"), sm.Variable(name="y")
    problem = sm.Problem(sm.sum_squares(x) + y, [x >= 0, x <= 0.3333, sm.sum(x) == 1, y >= 5])
    assert problem.solve() == np.inf
    assert problem.status == "infeasible"
    assert "sum(x) == 1" in problem.result.reason
    assert "x <= 0.3333" in problem.result.reason
    assert "y >= 5" not in problem.result.reason


def test_a_ray_names_its_variables():
    x = sm.Variable(3, name="x")
    problem = sm.Problem(sm.Maximize(x[0] - sm.abs(x[1])), [x[0] + x[2] <= 1])
    assert problem.solve() == np.inf
    assert problem.status == "unbounded"
    assert "x[0] rises" in problem.result.reason
    assert "x[2] falls" in problem.result.reason
    assert "x[1]" not in problem.result.reason


def test_stale_values_are_cleared_and_the_model_recovers():
    x, limit = sm.Variable(8), sm.Parameter(value=1.0)
    budget = sm.sum(x) <= limit
    problem = sm.Problem(sm.norm2(A @ x - b), [budget, x >= 0])
    first = problem.solve()
    limit.value = -1.0
    problem.solve()
    assert (problem.status, x.value, budget.dual_value, problem.result.x) == ("infeasible", None, None, None)
    limit.value = 1.0
    assert problem.solve() == pytest.approx(first, rel=1e-6)


@pytest.mark.parametrize("constraint", [False, sm.Constant(1) <= 0, sm.norm2(sm.Variable(2)) <= -1])
def test_constraints_that_cannot_hold_alone_need_no_iteration(constraint):
    problem = sm.Problem(sm.square(sm.Variable()), [constraint])
    problem.solve()
    assert (problem.status, problem.result.iterations) == ("infeasible", 0)


@pytest.mark.parametrize("options", [{"presolve": False}, {"stepsize": "constant"}, {"graph": "complete"}])
def test_certificates_do_not_depend_on_the_options(options):
    x = sm.Variable(8)
    statuses = []
    for problem in (sm.Problem(sm.norm1(x), [A @ x == b]), sm.Problem(sm.sum(x), [A[:2] @ x <= 1])):
        problem.solve(**options)
        statuses.append(problem.status)
    assert statuses == ["infeasible", "unbounded"]


@pytest.mark.parametrize("cost", [lambda x: sm.sum(sm.exp(x)), lambda x: -sm.sum(sm.log(x))])
def test_a_model_with_no_minimiser_and_no_ray_is_undecided(cost):
    problem = sm.Problem(cost(sm.Variable(2)))
    with pytest.warns(sm.ConvergenceWarning, match="max_iters"):
        problem.solve(max_iters=2000)
    assert problem.status == "user_limit"


def test_a_limit_warns_and_keeps_a_point_within_the_bounds():
    x = sm.Variable(8)
    problem = sm.Problem(sm.norm1(A @ x - b), [x >= 0.1])
    with pytest.warns(sm.ConvergenceWarning, match=r"max_iters = 3 with primal residual .* Solve again"):
        value = problem.solve(max_iters=3)
    assert (problem.status, problem.result.iterations) == ("user_limit", 3)
    assert x.value.min() >= 0.1
    assert value == problem.objective.value


@pytest.mark.parametrize("cost", [sm.norm1, sm.norm2, sm.sum_squares])
def test_a_step_too_short_to_move_is_not_convergence(cost):
    problem = sm.Problem(cost(sm.Variable(3) - 5))
    with pytest.warns(sm.ConvergenceWarning):
        problem.solve(stepsize=1e-30, max_iters=200)
    assert problem.status == "user_limit"


def test_overflow_is_an_error_and_not_an_answer():
    x = sm.Variable(8)
    problem = sm.Problem(sm.sum_squares(A @ x - b) + sm.norm1(x))
    with pytest.warns(sm.ConvergenceWarning) as caught:
        problem.solve(presolve=False, stepsize=100.0)
    assert "4/μ" in str(caught[0].message)
    assert (problem.status, x.value) == ("solver_error", None)
    problem.solve()
    assert problem.status == "optimal"


@pytest.mark.parametrize("presolve", [True, False])
def test_zeros_of_overlapping_groups_and_bounds_are_exact_together(presolve):
    x = sm.Variable(6)
    target = np.array([5.0, -4.0, 0.3, 0.2, -0.1, 0.2])
    groups = sum(sm.norm2(x[start : start + 3]) for start in (0, 2, 3))
    sm.Problem(sm.sum_squares(x - target) + groups + 0.1 * sm.norm1(x), [x <= 2]).solve(presolve=presolve)
    assert x.value[0] == 2
    assert x.value[1] < -3
    assert not x.value[2:].any()


@pytest.fixture
def sweep(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "benchmarks")
    import sweep

    yield sweep
    sys.modules.pop("sweep")


def test_a_slice_of_the_random_sweep(sweep):
    # In the last five, the multipliers or x vanish at the answer, which tempts the metric to extremes.
    seeds = [*range(150), 100263, 100710, 101754, 101954, 102154]
    cases = [case for case in map(sweep.check, seeds) if case is not None]
    assert len(cases) > 140
    assert {case.truth for case in cases} == {"optimal", "infeasible", "unbounded"}
    assert [str(case.model) for case in cases if case.outcome != "right"] == []


@pytest.mark.parametrize("family", ["gradients", "regressions", "fits", "allocations"])
def test_a_slice_of_the_sweeps_other_families(family, sweep):
    cases = [sweep.check(seed, family, max_iters=2000) for seed in range(40)]
    # A gradient that is pinned may be slow, but it must not be wrong.
    assert [str(case.model) for case in cases if case.outcome not in ("right", "undecided")] == []
    assert sum(case.outcome == "right" for case in cases) >= 38


@pytest.mark.parametrize("family", ["matrices", "cones", "exponentials", "perspectives"])
def test_a_slice_of_the_cone_sweeps(family, sweep):
    # Clarabel is unsure of some seeds, which are passed over.
    cases = list(islice(filter(None, (sweep.check(seed, family, max_iters=500) for seed in range(80))), 40))
    assert len(cases) == 40
    assert [str(case.model) for case in cases if case.outcome != "right"] == []


def test_a_warm_start_that_stalls_at_the_apex_of_a_cone_starts_again(sweep):
    plain, _, sides = sweep.FAMILIES["curves"](900234).build(sm, None)
    room = sm.Parameter(value=1.0)
    problem = sm.Problem(plain.objective, [left <= room * right for left, _, right in sides])
    first = problem.solve()
    for room.value in (1 + 1e-5, 1 - 1e-5):
        assert problem.solve(max_iters=600) == pytest.approx(first, rel=1e-4)
        assert problem.status == "optimal"


def test_a_conflict_is_found_behind_a_ray():
    x, y = sm.Variable(2), sm.Variable(2)
    problem = sm.Problem(-sm.sum(y), [x[0] + x[1] >= 1, x[0] + x[1] <= 0.999, y[0] - y[1] <= x[0]])
    problem.solve()
    assert problem.status == "infeasible"


def test_an_error_leaves_no_earlier_answer_standing():
    weight = sm.Parameter(nonneg=True, value=1.0)
    problem = sm.Problem(weight * sm.square(sm.Variable() - 1))
    problem.solve()
    weight.value = None
    with pytest.raises(sm.ParameterError):
        problem.solve()
    assert (problem.status, problem.value) == (None, None)


@pytest.mark.parametrize("presolve", [True, False])
def test_models_with_next_to_nothing_in_them(presolve):
    x = sm.Variable(2)
    for cost, value in ((3, 3), (0 * x[0], 0), (sm.norm1(x[:0]) + 1, 1), (sm.sum_squares(x - 1), 0)):
        problem = sm.Problem(sm.Minimize(cost))
        assert problem.solve(presolve=presolve) == pytest.approx(value, abs=1e-12)
        assert problem.status == "optimal"
        assert "A2" in problem.explain()


def test_zeros_are_exact_under_a_mask_on_a_symmetric_variable():
    X, covariance = (
        sm.Variable((3, 3), symmetric=True),
        np.array([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]]),
    )
    penalty = 0.2 * sm.sum(sm.abs(sm.multiply(1 - np.eye(3), X)))
    sm.Problem(sm.trace(covariance @ X) - sm.log_det(X) + penalty).solve()
    assert X.value[0, 2] == X.value[2, 0] == 0
    assert X.value[0, 1] < 0


@pytest.mark.parametrize(
    "cost",
    [
        sm.log_sum_exp,
        lambda x: sm.sum(sm.logistic(A[:3] @ x)) + x[0],
        lambda x: sm.sum_squares(A[:3] @ x) + x[0],
    ],
)
def test_running_away_never_passes_for_an_optimum(cost, monkeypatch):
    monkeypatch.setattr("splitmodel.compiler.running.attempt.Attempt._certify", lambda *_: None)
    problem = sm.Problem(cost(sm.Variable(8)))
    with pytest.warns(sm.ConvergenceWarning):
        problem.solve(max_iters=1000)
    assert problem.status != "optimal"


def test_a_ray_is_found_where_its_search_is_far_dearer_than_the_gradients():
    rng, W = np.random.default_rng(0), sm.Variable((300, 8))
    scores = (features := rng.normal(size=(600, 300))) @ W
    labels = np.eye(8)[features[:, :8].argmax(axis=1)]
    loss = sm.sum(sm.log_sum_exp(scores, axis=1)) - 1.3 * sm.sum(sm.multiply(labels, scores))
    problem = sm.Problem(loss + 0.1 * sm.sum(sm.abs(W)))
    problem.solve(max_iters=2000)
    assert problem.status == "unbounded"


@pytest.mark.parametrize("cost", [sm.sum, sm.log_sum_exp, sm.max])
def test_a_ridge_and_a_box_stop_a_ray_only_on_their_own_unknowns(cost):
    x = sm.Variable(5)
    problem = sm.Problem(cost(x[3:]) + x[0] + x[2] + sm.sum_squares(x[:2]), [sm.abs(x[2]) <= 1, x[3:] <= 4])
    problem.solve()
    assert problem.status == "unbounded"


def test_a_conflict_is_not_lost_in_variables_that_have_run_far_off():
    x = sm.Variable(3)
    x.value = np.full(3, 1e5)
    problem = sm.Problem(sm.Minimize(0), [x[0] - x[1] >= 0.1, x[1] - x[2] >= 0.1, x[2] - x[0] >= -0.1])
    problem.solve()
    assert problem.status == "infeasible"


@pytest.mark.parametrize("seed", [311103, 311199])
def test_a_polished_exponential_in_misleading_units_does_not_overflow(seed, sweep):
    assert sweep.check(seed, "regressions", max_iters=2000).outcome == "right"


@pytest.mark.filterwarnings("ignore::splitmodel.ConvergenceWarning")
def test_a_heavy_term_near_zero_does_not_excuse_a_light_one():
    times = np.linspace(-1, 1, 1500)
    readings = 340 + 20 * np.exp(times) + np.random.default_rng(0).normal(size=len(times))
    trend = sm.Variable(len(times))
    problem = sm.Problem(sm.sum_squares(trend - readings) + 1e9 * sm.norm1(sm.diff(trend, 4)))
    problem.solve(max_iters=600)
    cubic = np.square(readings - np.polyval(np.polyfit(times, readings, 3), times)).sum()
    assert problem.status == "user_limit" or problem.value <= 1.001 * cubic
