"""Real clusters of worker processes, on loopback."""

import logging
import time
from contextlib import contextmanager

import numpy as np
import pytest

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@contextmanager
def local_client(workers=2, threads=1):
    with (
        # Or the timer set by one death would close the nanny for good during the next.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def keys_on(client):
    """All that the scheduler or any worker knows of."""
    from splitmodel.backends.cluster import resident

    held = client.run(lambda dask_worker: [*dask_worker.data, *resident._spilled], on_error="ignore")
    return set(client.cluster.scheduler.tasks).union(*held.values())


def wait_until_empty(client, apart_from=frozenset()):
    deadline = time.monotonic() + 10
    while keys_on(client) != apart_from and time.monotonic() < deadline:
        time.sleep(0.02)
    assert (left := keys_on(client)) == apart_from, left


def iterates(model, iterations, **options):
    """γ, x and z of each iteration, as one vector."""
    seen = []

    def note(iterate):
        seen.append(np.concatenate([[iterate.gamma], iterate.x.ravel(), iterate.z.ravel()]))

    model.solve(tol=0, max_iters=iterations, warm_start=False, callback=note, **options)
    assert len(seen) == iterations
    return np.array(seen)


def largest_array(given):
    """The size of the largest array in nested tuples and lists."""
    if isinstance(given, tuple | list):
        return max(map(largest_array, given), default=0)
    return given.size if isinstance(given, np.ndarray) else 0
