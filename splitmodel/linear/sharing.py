"""Shares large sparse products among threads, which take the place of numpy's BLAS threads for a while."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.threads import one_numpy_thread

WORTH_SHARING = 250_000  # multiply-adds; half as many repay the waking of a thread
_MOST_THREADS = 4  # the products soon wait for memory alone

_helpers: ContextVar[tuple[Executor, int] | None] = ContextVar("helpers", default=None)


@contextmanager
def shared_products() -> Iterator[None]:
    """With as many threads as BLAS had, so that a limit which the user set for it holds here too."""
    with one_numpy_thread() as threads, ThreadPoolExecutor(_MOST_THREADS - 1, "splitmodel") as pool:
        token = _helpers.set((pool, min(threads, _MOST_THREADS)))
        try:
            yield
        finally:
            _helpers.reset(token)


def in_parts(product: Callable[[int, int], Array], indptr: Indices, work: float) -> list[Array]:
    """The `product` of the lines from a first to before a last, for runs with equally many entries."""
    pool, threads = _helpers.get() or (None, 1)
    if pool is None or (parts := min(threads, int(2 * work / WORTH_SHARING))) < 2:
        return [product(0, len(indptr) - 1)]
    cuts = indptr.searchsorted(np.arange(1, parts, dtype=indptr.dtype) * (indptr[-1] // parts))
    own, *others = pairwise([0, *cuts.tolist(), len(indptr) - 1])
    begun = [pool.submit(product, *span) for span in others]
    return [product(*own), *(future.result() for future in begun)]
