"""Finds the user's Client, or starts one on this machine."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

import distributed
from dask.system import CPU_COUNT

_LOOPBACK = "127.0.0.1"


def connect(stack: ExitStack) -> Any:
    """A Client. If it had to be started, `stack` closes it and its cluster."""
    try:
        client = distributed.Client.current()
    except ValueError:
        with _main_hidden():
            return stack.enter_context(distributed.Client(stack.enter_context(_local_cluster())))
    if client.asynchronous:
        raise ValueError('backend="dask" needs a blocking Client, but the current one is asynchronous.')
    return client


def _local_cluster() -> Any:
    return distributed.LocalCluster(
        n_workers=CPU_COUNT,
        threads_per_worker=1,
        processes=True,
        host=_LOOPBACK,
        # The scheduler serves its health check even with no dashboard, by default on the fixed port 8787.
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned process runs the main script again, unless it is not told of one."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
