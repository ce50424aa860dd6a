"""Values, parameters and status pass between the two problems; what cannot be translated is named."""

import copy
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import splitmodel as sm
from tests.modelling.solved.oracle import assert_same, normal, reference
from tests.modelling.solved.positions import POSITIONS


@pytest.fixture
def lasso():
    x, lam = cp.Variable(4, name="x"), cp.Parameter(nonneg=True, value=0.5, name="lam")
    cost = cp.sum_squares(normal(0, 6, 4) @ x - normal(1, 6)) + lam * cp.norm1(x)
    return cp.Problem(cp.Minimize(cost), [x <= 0.1]), x, lam


def test_the_method_reports_as_a_solver_does(lasso):
    problem, x, _ = lasso
    value = problem.solve(method="splitmodel", graph="complete", tol=1e-8)
    assert (problem.status, problem.solution.status) == (cp.OPTIMAL, cp.OPTIMAL)
    assert value == problem.value == pytest.approx(problem.objective.value, rel=1e-12)
    np.testing.assert_array_equal(problem.solution.primal_vars[x.id], x.value)
    stats = problem.solver_stats
    assert (stats.solver_name, stats.num_iters) == ("SPLITMODEL", stats.extra_stats.iterations)
    assert problem.solve("CLARABEL") == pytest.approx(value, rel=1e-6)


def test_the_plan_is_explained_in_cvxpys_names(lasso):
    assert "norm1(x)" in sm.from_cvxpy(lasso[0]).explain()


def test_a_comparison_uses_current_parameters_and_leaves_cvxpy_alone(lasso):
    source, x, lam = lasso
    problem, seen = sm.from_cvxpy(source), []
    lam.value = 100.0
    sm.compare({"lasso": problem}, graph=["sequential"], callback=lambda iterate: seen.append(iterate.x[0]))
    np.testing.assert_allclose(seen[-1], 0, atol=1e-6)
    assert x.value is None and source.status is None


@pytest.mark.parametrize("name", [name for name, position in POSITIONS.items() if position.kind != "sparse"])
def test_parameters_are_followed(name):
    position = POSITIONS[name]
    parameter = position.parameter(cp)
    problem = position.model(cp, parameter)
    for seed in (2, 3):
        parameter.value = position.value(seed)
        problem.solve(method="splitmodel")
    assert_same(problem, reference(position.model(cp, cp.Constant(parameter.value))))


def test_values_that_change_with_no_assignment_are_followed():
    x, data, scale = cp.Variable(2), cp.Parameter(2, value=np.array([1.0, 2.0])), [1.0]
    target = cp.CallbackParam(lambda: scale[0]) * data + cp.prod(data)
    problem = sm.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(x - target))))
    problem.solve()
    np.testing.assert_allclose(x.value, [3, 4], atol=1e-5)
    data.value[0], scale[0] = -1, 2.0
    problem.solve()
    np.testing.assert_allclose(x.value, [-4, 2], atol=1e-5)
    data.value = None
    with pytest.raises(sm.ParameterError, match=data.name()):
        problem.solve()


def test_only_changed_parameters_are_assigned(lasso):
    source, _, lam = lasso
    problem = sm.from_cvxpy(source)
    (twin,) = problem.parameters()
    value, version = problem.solve(), twin.version
    lam.value = 0.5
    problem.solve()
    assert twin.version == version
    twin.value = 9.0  # CVXPY's value is the one that counts
    assert problem.solve() == pytest.approx(value)


def test_solving_again_starts_warm_on_the_same_translation(lasso, monkeypatch):
    problem = lasso[0]
    problem.solve(method="splitmodel")
    cold = problem.solver_stats.num_iters
    monkeypatch.delattr("splitmodel.interop.bridge.Translation")
    problem.solve(method="splitmodel")
    assert problem.solver_stats.num_iters < cold / 2


def test_a_value_set_in_cvxpy_is_the_start():
    x = cp.Variable(2, value=np.array([0.3, 0.6]))
    cp.Problem(cp.Minimize(0), [x >= 0, x <= 1]).solve(method="splitmodel")
    np.testing.assert_allclose(x.value, [0.3, 0.6])


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_of_a_solved_problem_gets_its_own_answers(lasso, duplicate):
    problem = lasso[0]
    value = problem.solve(method="splitmodel")
    other = duplicate(problem)
    other.parameters()[0].value = 100.0
    other.solve(method="splitmodel")
    assert other.value == pytest.approx(np.sum(normal(1, 6) ** 2))
    np.testing.assert_allclose(other.variables()[0].value, 0, atol=1e-6)
    assert problem.value == value


def test_no_answer_outlives_a_solve_that_has_none():
    x, low, cost = cp.Variable(), cp.Parameter(), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(cost * x), [x <= 1, cost * x >= low])
    for low.value, cost.value, status, value in (
        (0, 1, cp.OPTIMAL, 1),
        (2, 1, cp.INFEASIBLE, -np.inf),
        (0, -1, cp.UNBOUNDED, np.inf),
    ):
        assert problem.solve(method="splitmodel") == problem.value == pytest.approx(value)
        assert problem.status == status
        assert (x.value is None) == (problem.constraints[0].dual_value is None) == (status != cp.OPTIMAL)


def test_an_unfinished_solve_is_reported(lasso):
    problem, x, _ = lasso

    def fail(iterate):
        raise KeyError("mine")

    with pytest.warns(sm.ConvergenceWarning):
        problem.solve(method="splitmodel", max_iters=1)
    assert problem.status == cp.USER_LIMIT and x.value is not None
    with pytest.raises(KeyError):
        problem.solve(method="splitmodel", callback=fail)
    assert problem.status == cp.SOLVER_ERROR and x.value is None


x, X = cp.Variable(3, name="x"), cp.Variable((3, 3), symmetric=True)
REFUSED = {
    "count.*integer": (cp.Variable(name="count", integer=True), []),
    "flag.*boolean": (cp.Variable(name="flag", boolean=True), []),
    "D .*diag": (cp.sum(cp.Variable((2, 2), name="D", diag=True)), []),
    "S .*sparsity": (cp.sum(cp.Variable((2, 2), name="S", sparsity=([0], [0]))), []),
    "Variable z is complex": (cp.abs(cp.Variable(name="z", complex=True)), []),
    "Parameter w is complex": (cp.norm(x - cp.Parameter(name="w", complex=True)), []),
    "Constant is complex": (cp.norm(x - 1j), []),
    r"sqrt\(x\[0\]\) is concave": (cp.sqrt(x[0]), []),
    r"x\[0\] \* x\[1\]": (x[0] * x[1], []),
    r"norm2\(x\) == 1": (0, [cp.norm(x) == 1]),
    "exponent": (cp.power(x[0], cp.Parameter(value=2.0)), []),
    "lambda_sum_largest": (cp.lambda_sum_largest(X, 2), []),
    "MatrixFrac": (cp.matrix_frac(x, X), []),
    "indicator": (cp.transforms.indicator([x >= 0]), []),
    "PowCone3D": (0, [cp.PowCone3D(x[0], x[1], x[2], 0.3)]),
    "FiniteSet": (0, [cp.FiniteSet(x, [1, 2])]),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals_name_the_cause(words):
    cost, constraints = REFUSED[words]
    with pytest.raises(ValueError, match=words):
        sm.from_cvxpy(cp.Problem(cp.Minimize(cost), constraints))


def test_wrong_calls(lasso):
    with pytest.raises(TypeError, match=r"takes a cvxpy\.Problem"):
        sm.from_cvxpy(sm.Problem(0))
    with pytest.raises(TypeError, match="leave the solver out"):
        lasso[0].solve("SCS", method="splitmodel")
    with pytest.raises(TypeError, match="'tol'"):
        lasso[0].solve(method="splitmodel", eps=1e-3)
    assert lasso[0].status is None


@pytest.mark.parametrize(
    "imports",
    ["import sys, splitmodel; assert 'cvxpy' not in sys.modules; import cvxpy", "import cvxpy, splitmodel"],
)
def test_the_method_is_registered_in_either_order(imports):
    solve = (
        "print(round(cvxpy.Problem(cvxpy.Minimize(cvxpy.Variable() ** 2 + 3)).solve(method='splitmodel')))"
    )
    done = subprocess.run([sys.executable, "-c", f"{imports}; {solve}"], capture_output=True, text=True)
    assert done.stdout.split()[-1:] == ["3"], done.stderr
