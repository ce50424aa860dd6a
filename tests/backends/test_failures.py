"""Dead workers, Ctrl-C, and the cluster that a solve starts for itself."""

import os
import signal
import subprocess
import sys
import threading
import time
from unittest.mock import Mock

import numpy as np
import pytest

import splitmodel as sm
from splitmodel.backends.cluster.crew import Crew
from splitmodel.backends.cluster.placement import Placement
from splitmodel.errors import SolverError
from tests.backends.clusters import dask, distributed, local_client, wait_until_empty

da = pytest.importorskip("dask.array")

rng = np.random.default_rng(0)
A, b = rng.standard_normal((400, 5)), rng.standard_normal(400)


def lasso(matrix):
    x = sm.Variable(5)
    return sm.Problem(sm.sum_squares(matrix @ x - b) + 10 * sm.norm1(x)), x


def kill(client, worker):
    """End a process of the test's own cluster. Its nanny starts another."""
    os.kill(client.run(os.getpid, workers=[worker])[worker], signal.SIGKILL)


def two_workers(client):
    client.wait_for_workers(2, timeout=60)
    return sorted(client.nthreads())


def at(k, action):
    return lambda iterate: iterate.k == k and action() and None


def test_a_worker_killed_between_sweeps_is_replaced(client):
    problem, x = lasso(da.from_array(A, chunks=(50, 5)))
    two_workers(client)

    def kill_the_fullest():
        held = client.has_what()
        kill(client, max(held, key=lambda worker: len(held[worker])))

    value = problem.solve(backend="dask", callback=at(2, kill_the_fullest))
    twin, expected = lasso(A)
    assert problem.status == "optimal" and problem.result.iterations > 3
    assert value == pytest.approx(twin.solve(), rel=1e-8)
    np.testing.assert_allclose(x.value, expected.value, atol=1e-6)


def test_a_worker_killed_within_a_task_is_replaced(client, tmp_path):
    def dies_once(v, t):
        if v.any() and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return (v + t) / (1 + t)

    two_workers(client)
    result = sm.Inclusion([dies_once, lambda v, t: np.minimum(v, [0.5, 2])], shape=2).solve(backend="dask")
    assert (tmp_path / "died").exists() and result.status == "optimal"
    np.testing.assert_allclose(result.x, [0.5, 1], atol=1e-5)


def dying(folder, call, times):
    """The resolvent of ½‖x − 1‖², whose worker dies at that call since it was placed."""
    calls = []

    def resolvent(v, t):
        calls.append(t)
        if len(calls) == call and len(deaths := list(folder.iterdir())) < times:
            (folder / str(len(deaths))).touch()
            os._exit(1)
        return (v + t) / (1 + t)

    return sm.Inclusion([lambda v, t: np.minimum(v, [0.5, 2]), resolvent], shape=2)


def test_a_run_whose_z_is_lost_goes_back_to_the_last_copy(client, tmp_path):
    two_workers(client)
    options = {"stepsize": 0.05, "tol": 0}
    # The client copies the states of iterations 1 and 21, so that one and the six after it are done again.
    there = dying(tmp_path, call=28, times=1).solve(backend="dask", max_iters=40, **options)
    here = dying(tmp_path, call=0, times=0).solve(max_iters=33, **options)
    assert len(list(tmp_path.iterdir())) == 1
    np.testing.assert_allclose(there.x, here.x, rtol=1e-12)


def test_a_node_that_always_kills_its_worker_is_an_error_that_keeps_a_point(client, tmp_path):
    two_workers(client)
    model = dying(tmp_path, call=3, times=100)
    with pytest.raises(SolverError, match="lost 3 times"):
        model.solve(backend="dask", stepsize=0.05)
    assert model.result.status == "solver_error" and np.isfinite(model.result.x).all()
    two_workers(client)


def test_a_loss_does_not_let_an_overshoot_pass(client, tmp_path):
    def dies_once(v, t):
        if v.any() and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return v

    two_workers(client)
    model = sm.Inclusion([dies_once, lambda v, t: v], [(lambda x: np.exp(x) - 200, None)], shape=1)
    result = model.solve(backend="dask")
    assert (tmp_path / "died").exists() and result.status == "optimal"
    np.testing.assert_allclose(result.x, np.log(200), atol=1e-5)


def test_a_loss_while_the_metric_changes_keeps_numpys_answer(client, monkeypatch):
    def deviations():
        return sm.Problem(sm.norm1(A[:60] @ sm.Variable(5) - b[:60]))

    def send_after_a_kill(placement, operators):
        sends.append(operators)
        if len(sends) == 3:
            kill(client, placement.homes[0])
        return send(placement, operators)

    two_workers(client)
    sends, send, here, there = [], Placement.send, deviations(), deviations()
    monkeypatch.setattr(Placement, "send", send_after_a_kill)
    assert there.solve(backend="dask") == pytest.approx(here.solve(), rel=1e-9)
    assert len(sends) > 3 and there.result.iterations <= here.result.iterations + 2


def test_workers_that_spill_all_they_can_give_numpys_iterates():
    memory = {f"distributed.worker.memory.{name}": False for name in ("pause", "terminate")}
    with dask.config.set({**memory, "distributed.worker.memory.target": 1e-9}), local_client() as client:
        (problem, x), (twin, expected) = lasso(A), lasso(A)
        options = {"presolve": False, "tol": 0, "max_iters": 8}
        problem.solve(backend="dask", **options)
        twin.solve(**options)
        wait_until_empty(client)
    np.testing.assert_allclose(x.value, expected.value, rtol=1e-9)


def test_ctrl_c_while_data_is_sent_leaves_nothing_and_keeps_the_earlier_point(client, monkeypatch):
    def interrupted(crew, finishes, tasks):
        watch(crew, finishes, tasks)
        raise KeyboardInterrupt

    two_workers(client)
    (problem, x), watch = lasso(A), Crew._watch
    problem.solve(tol=0, max_iters=3)
    before = x.value.copy()
    for name, replacement in (("_watch", interrupted), ("run", Mock(side_effect=KeyboardInterrupt))):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as kept:
            patch.setattr(Crew, name, replacement)
            problem.solve(backend="dask")
        wait_until_empty(client)
        assert kept.tb is not None and np.array_equal(x.value, before)
    assert problem.status == "user_limit"


def test_lost_scattered_data_is_an_error_that_keeps_the_last_point(client):
    victim = two_workers(client)[0]
    chunk = client.scatter(A, workers=[victim], hash=False)
    problem, x = lasso(da.from_delayed(chunk, A.shape, float))
    seen = []

    def callback(iterate):
        seen.append(iterate.x[0])
        if iterate.k == 3:
            kill(client, victim)

    with pytest.raises(SolverError, match="cannot compute it again"):
        problem.solve(backend="dask", stepsize="constant", callback=callback)
    chunk.release()
    assert (problem.status, problem.value, problem.result.iterations) == ("solver_error", None, 4)
    assert x.value.any() and np.array_equal(x.value, seen[-1])


def test_a_chunk_that_no_worker_may_compute_is_an_error_and_no_hang(client):
    two_workers(client)
    chunk = client.submit(np.ones, A.shape, resources={"absent": 1})
    problem, _ = lasso(da.from_delayed(chunk, A.shape, float))
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(SolverError, match="taken up"),
    ):
        problem.solve(backend="dask")
    client.cancel(chunk)


def test_ctrl_c_in_a_sweep_keeps_the_point_and_clears_the_cluster(client, tmp_path):
    def slow(v, t):
        if v.any():
            (tmp_path / "waiting").touch()
            while (tmp_path / "waiting").exists():
                time.sleep(0.01)
        return v + 1

    def interrupt():
        while not (tmp_path / "waiting").exists():
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    model = sm.Inclusion([lambda v, t: np.zeros(2), slow], shape=2)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            model.solve(backend="dask")
    finally:
        signal.signal(signal.SIGINT, previous)
        (tmp_path / "waiting").unlink(missing_ok=True)
    assert model.result.status == "user_limit" and model.result.x is not None


def test_the_loss_of_every_worker_and_then_of_the_scheduler_are_errors():
    with local_client(workers=1, threads=2) as client:
        problem, x = lasso(da.from_array(A, chunks=(100, 5)))
        with (
            dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
            pytest.raises(SolverError, match="no running worker"),
        ):
            problem.solve(backend="dask", callback=at(2, lambda: client.cluster.scale(0)), tol=0)
        assert problem.status == "solver_error" and x.value.any()

        client.cluster.scale(1)
        client.wait_for_workers(1, timeout=60)
        model = sm.Inclusion([lambda v, t: v + 1, lambda v, t: v / 2], shape=2)
        with pytest.raises(SolverError, match="scheduler"):
            model.solve(backend="dask", callback=at(1, client.close), tol=0)
        assert model.result.status == "solver_error" and model.result.x is not None


SCRIPT = """
import sys
import splitmodel as sm
assert "dask" not in sys.modules
import dask.array as da, dask.system, distributed, psutil
dask.system.CPU_COUNT = 2

def look(iterate):
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    hosts.update(c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN")
    workers.update(distributed.Client.current().run(lambda: __import__("os").getpid()).values())

hosts, workers, x = set(), set(), sm.Variable(2)
problem = sm.Problem(sm.sum_squares(da.ones((10, 2), chunks=(5, 2)) @ x - 4) + sm.sum_squares(x[0] - 1))
problem.solve(backend="dask", callback=look)
print(problem.status, x.value.round(4), hosts, len(workers), any(map(psutil.pid_exists, workers)))
"""


def test_a_script_with_no_client_and_no_main_guard_gets_a_loopback_cluster(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    run = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=120
    )
    assert run.stdout == "optimal [1. 3.] {'127.0.0.1'} 2 False\n", run.stderr


def test_a_missing_dask_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, distributed.__name__, None)
    with pytest.raises(ImportError, match=r'pip install "\.\[dask\]"'):
        lasso(A)[0].solve(backend="dask")
