"""A solve behaves well in the process around it."""

import copy
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm


def regression(seed=0):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(60, 25)), rng.normal(size=60)
    x = sm.Variable(25, name="x")
    return sm.Problem(sm.norm1(A @ x - b) + sm.sum_squares(A[:30] @ x), [sm.sum(x) == 1, x >= -0.1])


def answer(problem, **options):
    problem.solve(**options)
    return problem.variables()[0].value.tobytes()


def test_cold_solves_repeat_bit_for_bit():
    problem = regression()
    assert answer(problem) == answer(regression()) == answer(problem, warm_start=False)


def test_threads_do_not_interfere():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda seed: answer(regression(seed)), range(8)))
    assert together == [answer(regression(seed)) for seed in range(8)]


def test_global_state_is_untouched():
    before = pickle.dumps(np.random.get_state()), np.geterr()  # noqa: NPY002
    problem = regression()
    problem.solve(presolve=False, tol=1e-2)
    problem.explain()
    assert (pickle.dumps(np.random.get_state()), np.geterr()) == before  # noqa: NPY002


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda problem: pickle.loads(pickle.dumps(problem))])
def test_copies_before_and_after_a_solve(duplicate):
    problem = regression()
    assert answer(duplicate(problem)) == answer(problem)
    twin = duplicate(problem)
    assert (twin.status, twin.value, twin.result.iterations) == (
        "optimal",
        problem.value,
        problem.result.iterations,
    )
    assert twin.constraints[0].dual_value == problem.constraints[0].dual_value
    assert twin.solve() == pytest.approx(problem.value, rel=1e-5)


def test_a_problem_stored_by_version_0_1_opens_and_solves():
    problem = pickle.loads((Path(__file__).parents[1] / "stored" / "problem-0.1.pickle").read_bytes())
    x, weight = problem.variables()[0], problem.parameters()[0]
    assert problem.status == problem.result.status == "optimal"
    np.testing.assert_allclose(x.value, [2.5, 0, -0.5], atol=1e-5)
    weight.value = 0.0
    problem.solve()
    np.testing.assert_allclose(x.value, [3.2, 0.6, -1.8], atol=1e-5)


def test_the_time_limit_ends_a_solve_that_would_not_end():
    problem = regression()
    with pytest.warns(sm.ConvergenceWarning, match="time_limit"):
        problem.solve(time_limit=0.05, callback=lambda _: time.sleep(0.03))
    assert problem.status == "user_limit"
    assert problem.result.iterations <= 2


def test_a_second_solve_goes_on_from_the_first():
    problem = regression()
    problem.solve()
    problem.solve()
    assert problem.result.iterations == 1


def test_values_set_by_the_user_beat_the_last_state():
    x = sm.Variable(2)
    problem = sm.Problem(sm.Minimize(0), [x >= 0])
    problem.solve()
    x.value = [3.0, 4.0]
    problem.solve()
    np.testing.assert_allclose(x.value, [3, 4])


def test_changing_an_array_later_changes_nothing():
    A, b, x = np.eye(2), np.ones(2), sm.Variable(2)
    problem = sm.Problem(sm.sum_squares(A @ x - b))
    A *= 5
    b[:] = np.nan
    problem.solve()
    np.testing.assert_allclose(x.value, [1, 1], atol=1e-6)


def test_verbose_prints_the_plan_the_progress_and_the_outcome(capsys):
    regression().solve(verbose=True)
    printed = capsys.readouterr().out
    assert printed.index("A1") < printed.index("primal") < printed.index("optimal after")


@pytest.mark.parametrize(
    ("option", "hint"), [("max_iter", "max_iters"), ("solver", "leave it out"), ("eps", "tol")]
)
def test_a_wrong_option_is_refused_with_a_hint(option, hint):
    with pytest.raises(TypeError, match=hint):
        regression().solve(**{option: 1})


def test_a_model_too_large_for_memory_is_refused_at_once():
    with pytest.raises(MemoryError, match="needs about"):
        sm.Problem(sm.norm1(sm.Variable(10**12))).solve()


CAPPED = """
import resource, numpy as np, scipy.sparse as sp, splitmodel as sm
x = sm.Variable(9000)
sm.Problem(sm.norm1(np.ones((2, 9000)) @ x - 1)).solve()
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
rng = np.random.default_rng(0)
places = rng.integers(3000, size=90_000), rng.integers(9000, size=90_000)
A = sp.csr_array((rng.normal(size=90_000), places))
problem = sm.Problem(sm.sum_squares(x - 1), [A @ x == 0])
problem.solve()
print(problem.status, problem.explain().count("conjugate gradients"))
try:
    sm.Problem(sm.norm1(sm.Variable(20_000_000))).solve()
except MemoryError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_under_a_memory_cap_a_solve_turns_iterative_or_is_refused():
    lines = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, check=True).stdout
    assert lines.startswith("optimal 1\nThis plan needs about")


def test_importing_and_solving_load_no_heavy_package():
    script = (
        "import sys, splitmodel as sm; x = sm.Variable(9); sm.Problem(sm.norm1(x - 1)).solve();"
        "sm.Problem(sm.sum_squares(x - 1) + sum(sm.norm2(x[i : i + 3]) for i in (0, 2, 4, 6))).solve();"
        "print([m for m in 'networkx sympy pandas matplotlib dask cvxpy'.split() if m in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_sparse_data_is_not_written_to():
    A = sp.csr_matrix(([1.0, 2.0, 0.0, 3.0], [1, 1, 0, 0], [0, 3, 4]), shape=(2, 2))
    before = A.data.copy(), A.indices.copy()
    sm.Problem(sm.norm1(A @ sm.Variable(2) - 1)).solve()
    assert all(map(np.array_equal, before, (A.data, A.indices)))
