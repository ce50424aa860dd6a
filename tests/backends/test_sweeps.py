"""The Dask backend on data that the client holds."""

import os
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from splitmodel.backends.cluster.crew import Crew
from tests.backends.clusters import iterates, largest_array

rng = np.random.default_rng(0)
A, b = rng.standard_normal((40, 12)), rng.standard_normal(40)


def assert_same_iterates(make, iterations=12, **options):
    expected = iterates(make(), iterations, **options)
    found = iterates(make(), iterations, backend="dask", **options)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


def inclusion():
    skew = np.linalg.qr(A[:12])[0]
    skew -= skew.T
    return sm.Inclusion(
        [
            lambda v, t: np.clip(v, -0.2, 0.3),
            lambda v, t: np.sign(v) * np.maximum(np.abs(v) - t, 0),
            lambda v, t: np.linalg.solve(np.eye(12) + t * skew, v),
            lambda v, t: v / (1 + t),
        ],
        [(lambda x: A.T @ (A @ x - b), np.linalg.norm(A, 2) ** 2), (lambda x: np.tanh(x - 1), None)],
        shape=12,
    )


def lasso():
    x = sm.Variable(12)
    cost = sm.sum_squares(A @ x - b) + sm.sum(sm.logistic(A @ x)) + sm.norm1(x) + sm.norm2(x[:5]) + x[0]
    return sm.Problem(cost, [x >= -0.2, sm.sum(x) == 1])


def deviations(rows=40):
    x, data = sm.Variable(12), np.random.default_rng(1).standard_normal((rows, 13))
    return sm.Problem(sm.norm1(data[:, 1:] @ x - data[:, 0]) + sm.norm1(x))


@pytest.mark.parametrize(
    "options",
    [
        {"graph": "sequential", "stepsize": "constant"},
        {"graph": "inward_star", "stepsize": "ratio"},
        {"graph": "outward_star"},
        {"graph": "ring", "stepsize": [0.01, 0.005, 0.008], "relocator": "graph"},
        {"graph": "complete", "stepsize": "harmonic", "relocator": "general", "iterations": 4},
        {"graph": sm.Scheme.from_graph("complete", n=5, smooth=3, routing="spread")},
    ],
    ids=lambda options: str(options["graph"])[:12],
)
def test_an_inclusion_of_lambdas_has_numpys_iterates(client, options):
    assert_same_iterates(inclusion, **options)


@pytest.mark.parametrize("options", [{}, {"presolve": False}, {"presolve": False, "stepsize": 1e-3}], ids=str)
def test_a_problem_has_numpys_iterates(client, options):
    assert_same_iterates(lasso, **options)


def test_a_problem_has_numpys_answer_and_duals(client):
    here, there = lasso(), lasso()
    assert there.solve(backend="dask") == pytest.approx(here.solve(), rel=1e-9)
    assert there.status == "optimal"
    for found, expected in zip(there.constraints, here.constraints, strict=True):
        np.testing.assert_allclose(found.dual_value, expected.dual_value, atol=1e-6)


def test_a_cone_in_turning_frames_has_numpys_iterates(client):
    def design():
        shares = sm.Variable(40, nonneg=True)
        return sm.Problem(-sm.lambda_min(A[:, :4].T @ sm.diag(shares) @ A[:, :4]), [sm.sum(shares) == 1])

    assert_same_iterates(design, 20)


def test_sheared_rows_and_uneven_groups_have_numpys_iterates(client):
    def limited():
        x = sm.Variable(8)
        limits = [sm.exp(A[:, :8] @ x) <= 2 + x[0], *[sm.norm2(A[:k, :8] @ x) <= k for k in (2, 3, 5)]]
        return sm.Problem(sm.sum(x), limits)

    assert_same_iterates(limited, 20)


def test_a_model_that_numpy_has_factored_can_still_be_sent(client):
    x = sm.Variable(400)
    matrix = sp.random(400, 400, 0.004, random_state=0) + sp.eye(400)
    problem = sm.Problem(sm.norm1(matrix @ x - 1) + sm.norm1(x))
    expected = iterates(problem, 8)
    np.testing.assert_allclose(iterates(problem, 8, backend="dask"), expected, atol=1e-10)


def test_a_change_of_metric_does_not_send_the_data_again(client, monkeypatch):
    sizes, send = [], Crew.send
    monkeypatch.setattr(
        Crew, "send", lambda crew, data, to: sizes.append(data.__sizeof__()) or send(crew, data, to)
    )
    assert_same_iterates(lambda: deviations(2000), 65)
    assert len(sizes) > 4, "the metric never changed"
    assert sum(size > 2 * 8 * 2000 * 12 for size in sizes) == 1


@pytest.fixture
def trips(monkeypatch):
    """For each round trip, the largest array that the client sent or received."""
    largest, run = [], Crew.run

    def watched(crew, graph, wanted):
        results = run(crew, graph, wanted)
        largest.append(largest_array([results, [task.args for task in graph.tasks.values()]]))
        return results

    monkeypatch.setattr(Crew, "run", watched)
    return largest


def long_inclusion(size=500):
    target, scales = np.linspace(-2, 2, size), np.geomspace(1e-3, 1, size)
    return sm.Inclusion(
        [
            lambda v, t: np.clip(v, -1, 1.5),
            lambda v, t: np.sign(v) * np.maximum(np.abs(v) - 1e-3 * t, 0),
            lambda v, t: v / (1 + 1e-4 * t),
        ],
        [(lambda x: scales * (x - target), None)],
        shape=size,
    )


@pytest.mark.parametrize(
    ("options", "most_trips"),
    [
        ({"stepsize": 0.5, "graph": "sequential"}, 30),
        ({"stepsize": 0.5, "accelerate": True, "graph": "inward_star"}, 30),
        ({"stepsize": "harmonic", "relocator": "general", "graph": "complete"}, 30),
        ({"stepsize": lambda k: 0.5 + 1 / (k + 2), "graph": "ring"}, 30),
        ({"stepsize": "ratio", "graph": "outward_star"}, 59),
        ({}, 34),
    ],
    ids=lambda given: str(given)[:30],
)
def test_the_client_steers_by_small_reductions(client, trips, options, most_trips):
    here = long_inclusion().solve(tol=0, max_iters=30, **options)
    there = long_inclusion().solve(tol=0, max_iters=30, backend="dask", **options)
    # Vectors pass in the first iteration, the last, and the one whose state is copied for safety.
    assert sum(size > 30 for size in trips) == 3 and len(trips) <= most_trips
    np.testing.assert_allclose(there.x, here.x, atol=1e-9)
    for name in ("gamma", "primal_residual", "dual_residual"):
        np.testing.assert_allclose(getattr(there.history, name), getattr(here.history, name), rtol=1e-7)


def test_a_run_that_nobody_watches_stops_where_numpys_does(client):
    here, there = (inclusion().solve(graph="complete", backend=name) for name in ("numpy", "dask"))
    assert (there.status, there.iterations) == ("optimal", here.iterations)
    np.testing.assert_allclose(there.x, here.x, atol=1e-9)


def test_a_users_rule_gets_the_vectors(client):
    def rule(step):
        return 0.01 / (2 + np.tanh(step.z.sum() + step.x.sum() + (step.next_x1 - step.next_argument).sum()))

    here, there = (
        inclusion().solve(stepsize=rule, tol=0, max_iters=6, backend=name) for name in ("numpy", "dask")
    )
    np.testing.assert_allclose(there.history.gamma, here.history.gamma, rtol=1e-10)


def test_independent_nodes_run_at_once_and_stay_on_their_workers(client, tmp_path):
    def meeting(own, other):
        calls = []

        def resolvent(v, t):
            calls.append(v)
            (tmp_path / f"{own}-{len(calls)}").touch()
            deadline = time.monotonic() + 10
            while not (tmp_path / f"{other}-{len(calls)}").exists():
                assert time.monotonic() < deadline, "the other node never started"
                time.sleep(0.001)
            return np.array([os.getpid(), len(calls)])

        return resolvent

    model = sm.Inclusion([lambda v, t: v, meeting("a", "b"), meeting("b", "a")], shape=2)
    seen = iterates(model, 4, backend="dask", graph="outward_star", stepsize=1.0)[:, 3:7].T
    assert sorted([*set(seen[0]), *set(seen[2])]) == sorted(client.run(os.getpid).values())
    assert seen[1].tolist() == seen[3].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("kind", [ZeroDivisionError, FileNotFoundError])
def test_an_error_in_the_users_code_comes_back_as_itself(client, kind):
    def broken(v, t):
        raise kind("mine")

    with pytest.raises(kind, match="mine"):
        sm.Inclusion([lambda v, t: v, broken], shape=2).solve(backend="dask")


def test_an_operator_that_cannot_be_pickled_is_named(client):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="Resolvent 2 cannot be sent"):
        sm.Inclusion([lambda v, t: v, lambda v, t: lock and v], shape=2).solve(backend="dask")
