import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import splitmodel as sm
from tests.solver.instances import BETA, DATA, SIZE, SOLUTION, START, TARGET, clip, lasso

pytestmark = pytest.mark.filterwarnings("error")

OPTIMUM = 0.5 * np.sum((DATA @ SOLUTION - TARGET) ** 2) + 0.8 * np.abs(SOLUTION).sum()


def problem():
    x = sm.Variable(SIZE)
    return sm.Problem(0.5 * sm.sum_squares(DATA @ x - TARGET) + 0.8 * sm.norm1(x), [x >= -0.7, x <= 0.7])


def test_every_combination_is_a_cold_solve():
    makers = {"problem": problem, "inclusion": lasso}
    models = {name: make() for name, make in makers.items()}
    for model in models.values():
        model.solve()
    table = sm.compare(
        models, stepsize=["adaptive", "ratio"], tol={"loose": 1e-3, "tight": 1e-8}, graph="ring"
    )
    assert [(row.model, row.stepsize, row.tol) for row in table] == [
        (name, rule, tol) for name in models for rule in ("adaptive", "ratio") for tol in ("loose", "tight")
    ]
    assert len(table) == 8 and "graph" not in table[0]
    for row in table:
        alone = makers[row.model]()
        alone.solve(**row.options)
        result = alone.result
        assert (row.status, row.iterations) == ("optimal", result.iterations)
        assert (row.resolvent_calls, row.gradient_calls) == (result.resolvent_calls, result.gradient_calls)
        assert (row.nodes, row.mu, row.connectivity) == (2, pytest.approx(result.mu), pytest.approx(2))


@pytest.mark.parametrize("interrupted", [False, True])
def test_models_are_left_as_they_were(interrupted):
    def watch(iterate):
        if interrupted and iterate.k == 3:
            raise KeyboardInterrupt

    solved, unsolved, inclusion = problem(), problem(), lasso()
    solved.solve(tol=1e-10)
    result, point, dual = solved.result, solved.variables()[0].value.copy(), solved.constraints[0].dual_value
    try:
        sm.compare([solved, unsolved, inclusion], tol=[0.1], callback=watch)
    except KeyboardInterrupt:
        assert interrupted
    assert solved.result is result and solved.constraints[0].dual_value is dual
    assert_array_equal(solved.variables()[0].value, point)
    assert unsolved.status is unsolved.variables()[0].value is inclusion.result is None
    solved.solve()
    assert solved.result.iterations < 5


def test_errors_are_measured_from_one_optimum():
    table = sm.compare({"p": problem(), "i": lasso()}, stepsize="constant", tol=0, max_iters=[3, 9])
    assert table.references["p"] == pytest.approx(OPTIMUM, rel=1e-9)
    for row in table:
        found, best = (row.value, OPTIMUM) if row.model == "p" else (row.result.x, SOLUTION)
        assert row.error == pytest.approx(np.linalg.norm(found - best) / np.linalg.norm(best), rel=1e-4)


def test_a_given_reference_is_used():
    table = sm.compare({"p": problem(), "i": lasso()}, reference={"p": 2 * OPTIMUM, "i": 2 * SOLUTION})
    assert [row.error for row in table] == pytest.approx([0.5, 0.5], abs=1e-5)


def test_models_without_an_optimum_have_no_error():
    x = sm.Variable()
    apart = sm.Inclusion([clip, lambda v, t: np.maximum(v, 1)], shape=1)
    table = sm.compare({"infeasible": sm.Problem(x, [x >= 1, x <= 0]), "apart": apart}, max_iters=50)
    assert [(row.status, row.error) for row in table] == [("infeasible", None), ("user_limit", None)]
    assert "apart: no errors are given" in str(table)


def test_a_failing_run_is_a_row():
    table = sm.compare(problem(), graph=[nx.path_graph(2), "rnig", "ring"], presolve=False)
    assert [row.status for row in table] == ["solver_error", "solver_error", "optimal"]
    assert table[0].result is table[0].iterations is None
    assert "2 nodes, but the problem needs 3" in table[0].reason
    assert "model 1, rnig: ValueError: Unknown graph" in str(table)


def test_a_range_warning_becomes_a_note():
    (note,) = sm.compare(lasso(), stepsize={"safe": 1 / BETA, "wild": 5 / BETA}, max_iters=50).notes
    assert note.startswith("model 1, wild: The stepsize")


def test_it_says_when_the_graphs_coincide():
    graphs = ["sequential", "complete"]
    assert "presolve left two nodes" in str(sm.compare(problem(), graph=graphs))
    assert "only two nodes" in str(sm.compare(lasso(), graph=graphs))
    assert not sm.compare(problem(), graph=graphs, presolve=False).notes
    assert not sm.compare(problem(), stepsize=["adaptive", "constant"]).notes


def test_a_nested_list_is_a_sequence_of_stepsizes():
    table = sm.compare(lasso(), stepsize=[[0.01, 0.02], 0.03], tol=0, max_iters=3, warm_start=START)
    assert [row.result.history.gamma.tolist() for row in table] == [[0.01, 0.02, 0.02], [0.03] * 3]
    assert len(sm.compare(lasso(), stepsize=np.array([0.01, 0.02]), tol=0, max_iters=3)) == 2


def test_values_get_readable_and_distinct_labels():
    def halve(step):
        return step.gamma / 2

    rules = [halve, sm.stepsizes.Constant(0.5), sm.stepsizes.Rule(), [0.01] * 5, 0.01, 0.01]
    table = sm.compare(lasso(), stepsize=rules, tol=0, max_iters=2)
    labels = ["halve", "Constant(multiple=0.5)", "Rule", "[0.01, 0.01, 0.01, …]", "0.01", "0.01 (2)"]
    assert [row.stepsize for row in table] == labels
    graphs = [
        sm.graphs.admissible(3)[0],
        nx.path_graph("abc"),
        sm.Scheme.from_graph("ring", 3),
        nx.path_graph,
    ]
    table = sm.compare(lasso(), graph=graphs)
    assert [row.graph for row in table] == ["1→2 1→3", "a–b b–c", "ring", "path_graph"]


def test_measures_see_each_runs_values():
    model = problem()
    (x,) = model.variables()
    table = sm.compare(
        model, tol=[0.5, 1e-8], measures={"last": lambda _: x.value[-1], "bad": lambda _: 1 / 0}
    )
    assert [row["last"] for row in table] == [row.result.x[-1] for row in table]
    assert table[0].bad is None
    assert "and 1 more: The measure 'bad' raised ZeroDivisionError" in table.notes[0]


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([], {}, "models is empty"),
        (lasso(), {"graph": []}, "graph is empty"),
        ({"a": 3}, {}, "'a' is a int"),
        (lasso(), {"graphs": ["ring"]}, "Did you mean 'graph'"),
        (lasso(), {"reference": 1.0}, "point of shape"),
        (lasso(), {"reference": {"other": START}}, "reference for 'other'"),
        (lasso(), {"measures": {"error": len}}, "column 'error' already"),
        (lasso(), {"measures": {"size": 3}}, "must be a function"),
    ],
)
def test_mistakes_are_refused_before_any_run(models, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sm.compare(models, callback=lambda iterate: pytest.fail("it ran"), **options)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, splitmodel; print({'networkx', 'sympy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
