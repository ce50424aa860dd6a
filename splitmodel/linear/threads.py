"""Keeps scipy's BLAS threads asleep during a factorisation.

The wheels of numpy and scipy each bring a BLAS with a pool of threads, which spin for a while after their
work. One call that wakes scipy's can make all the products of the following iterations many times slower.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

import scipy

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_turn = threading.Lock()
_holders: list[ExitStack] = []  # the limit is the whole process's, so only the last to leave lifts it


@contextmanager
def one_scipy_thread(is_needed: bool = True) -> Iterator[None]:
    """Small work never wakes them, and need not pay the milliseconds that it takes to find the pool."""
    if not is_needed:
        yield
        return
    with _turn:
        undo = ExitStack()
        if not _holders:
            undo.enter_context(_own_pool().limit(limits=1))
        _holders.append(undo)
    try:
        yield
    finally:
        with _turn:
            _holders.pop().close()


@cache
def _own_pool() -> ThreadpoolController:
    """Empty where scipy shares numpy's BLAS."""
    from threadpoolctl import ThreadpoolController

    pools, home = ThreadpoolController(), os.path.realpath(scipy.__path__[0])
    paths = (pool["filepath"] for pool in pools.info())
    return pools.select(filepath=[path for path in paths if path.startswith((home + ".libs", home + os.sep))])
