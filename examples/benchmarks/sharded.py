"""A logistic model with ℓ1 and total variation penalties on sharded data, against the numpy backend.

    python examples/benchmarks/sharded.py --gigabytes 4

Both backends get the same two cores, data and plan. The numpy run comes last, in a process of its own, and
needs about three times the data's size in memory.
"""

import argparse
import logging
import multiprocessing
import os
import resource
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import dask
import dask.array as da
import distributed
import numpy as np

import splitmodel as sm
from splitmodel.solver.ledger import Ledger

COLUMNS = 500
CHUNKS = 50
TINY_ROWS = 2000
TIMED_ITERATIONS = 40
MANY = 100  # workers in the estimate
TARGET = 1.3


class Fit(NamedTuple):
    status: str
    value: float
    iterations: int
    seconds: float
    per_iteration: float  # the median


def features(seed, rows):
    return np.random.default_rng(seed).standard_normal((rows, COLUMNS))


def labels_of(matrix, seed):
    truth = np.repeat([1.0, 0, 0, -0.5, 0, 0, 0, 0.25, 0, 0], COLUMNS // 10) / 4
    return np.sign(matrix @ truth + np.random.default_rng([1, seed]).logistic(size=len(matrix)))


def fit(matrix, labels, **options):
    w, intercept = sm.Variable(COLUMNS), sm.Variable()
    loss = sm.mean(sm.logistic(-sm.multiply(labels, matrix @ w + intercept)))
    # A sharded loss is always a gradient; pinning it gives the numpy backend the same plan.
    problem = sm.Problem(sm.as_smooth(loss) + 0.002 * sm.norm1(w) + 0.002 * sm.tv(w))
    ticks, start, record = [], time.perf_counter(), Ledger.record
    # A callback would be simpler, but it makes the workers send every iterate to the client.
    with mock.patch.object(
        Ledger, "record", lambda *args: ticks.append(time.perf_counter()) or record(*args)
    ):
        value = problem.solve(**options)
    seconds = time.perf_counter() - start
    return Fit(problem.status, float(value), len(ticks), seconds, float(np.median(np.diff(ticks))))


def fit_on_numpy(rows):
    length = rows // CHUNKS
    matrix, labels = np.empty((length * CHUNKS, COLUMNS)), np.empty(length * CHUNKS)
    for k in range(CHUNKS):
        span = slice(k * length, (k + 1) * length)
        matrix[span] = features(k, length)
        labels[span] = labels_of(matrix[span], k)
    return fit(matrix, labels)


def fit_on_dask(client, rows, chunks=CHUNKS, **options):
    length, workers = rows // chunks, sorted(client.nthreads())
    # The workers make the data, in equal shares.
    homes = [[workers[k % len(workers)]] for k in range(chunks)]
    blocks = [client.submit(features, k, length, workers=homes[k], pure=False) for k in range(chunks)]
    signs = [client.submit(labels_of, blocks[k], k, workers=homes[k]) for k in range(chunks)]
    distributed.wait(signs)
    assert set(Counter(where[0] for where in client.who_has(blocks).values()).values()) == {chunks // 2}
    matrix = da.concatenate([da.from_delayed(block, (length, COLUMNS), float) for block in blocks])
    labels = da.concatenate([da.from_delayed(sign, (length,), float) for sign in signs])
    return fit(matrix, labels, backend="dask", **options)


@contextmanager
def two_workers(threads):
    with (
        dask.config.set({"distributed.nanny.pre-spawn-environ.OPENBLAS_NUM_THREADS": 1}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=threads,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def paying_size(overhead, saving):
    return f"{overhead / saving:.2f} GB" if saving > 0 else "never, on these cores"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gigabytes", type=float, default=4.0, help="the matrix's size")
    rows = CHUNKS * int(np.ceil(parser.parse_args().gigabytes * 1e9 / (8 * COLUMNS * CHUNKS)))
    size = 8 * rows * COLUMNS / 1e9
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])

    timed = {"tol": 0, "max_iters": TIMED_ITERATIONS}
    with two_workers(threads=1) as client:
        overhead = fit_on_dask(client, TINY_ROWS, **timed).per_iteration
        there = fit_on_dask(client, rows)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    # Each thread gets a shard task, so this is the graph that MANY workers would be sent.
    with two_workers(threads=MANY // 2) as client:
        per_task = (fit_on_dask(client, TINY_ROWS, MANY, **timed).per_iteration - overhead) / (MANY - 2)
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "2"))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        here = pool.submit(fit_on_numpy, rows).result()

    for name, run in (("dask", there), ("numpy", here)):
        print(
            f"{name}: {run.status}, {run.value:.9f}, {run.iterations} iterations, {run.seconds:.1f} s in all"
        )
    numpy_rate, dask_rate = here.per_iteration / size, (there.per_iteration - overhead) / size
    worker_rate, fixed = 2 * dask_rate, overhead + (MANY - 2) * per_task
    figures = {
        "Data": f"{size:.2f} GB ({rows:,} × {COLUMNS})",
        "Peak memory of the client, with the scheduler in its process": f"{peak:.0f} MB",
        "Time per iteration, numpy": f"{1e3 * here.per_iteration:.0f} ms",
        "Time per iteration, two workers": f"{1e3 * there.per_iteration:.0f} ms",
        "Ratio of the two": f"{there.per_iteration / here.per_iteration:.2f}",
        "Overhead per iteration, o": f"{1e3 * overhead:.0f} ms",
        "Each further shard task, c": f"{1e3 * per_task:.2f} ms",
        "One worker's time per GB, s": f"{1e3 * worker_rate:.0f} ms",
        "numpy's time per GB, a": f"{1e3 * numpy_rate:.0f} ms",
        "Break-even size, o / (a − s/2)": paying_size(overhead, numpy_rate - dask_rate),
        f"Within {TARGET} times numpy from, o / ({TARGET}a − s/2)": paying_size(
            overhead, TARGET * numpy_rate - dask_rate
        ),
        **{
            f"ESTIMATE, {MANY} workers, {total:,} GB": f"{1e3 * (fixed + worker_rate * total / MANY):.0f} ms"
            for total in (4, 200, 1000)
        },
    }
    for name, figure in figures.items():
        print(f"| {name} | {figure} |")


if __name__ == "__main__":
    main()
