"""Keeps scipy's BLAS threads asleep during a factorisation.

The wheels of numpy and scipy each bring a BLAS with a pool of threads, which spin for a while after their
work. One call that wakes scipy's can make all the products of the following iterations many times slower.
"""

from __future__ import annotations

import os
import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import TYPE_CHECKING

import scipy

if TYPE_CHECKING:
    from threadpoolctl import LibController

_NO_LIMIT = nullcontext()


class _Limit:
    """It is the whole process's, so only the last holder to leave lifts it."""

    def __init__(self) -> None:
        self._turn, self._holders = threading.Lock(), 0
        self._counts: list[tuple[LibController, int]] = []

    def __enter__(self) -> None:
        with self._turn:
            if not self._holders:
                self._counts = [(pool, pool.get_num_threads()) for pool in _own_pools()]
                for pool, _ in self._counts:
                    pool.set_num_threads(1)
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._turn:
            self._holders -= 1
            for pool, count in () if self._holders else self._counts:
                pool.set_num_threads(count)


_LIMIT = _Limit()


def one_scipy_thread(is_needed: bool = True) -> AbstractContextManager[None]:
    """Small work never wakes them, and need not pay the milliseconds that it takes to find the pool."""
    return _LIMIT if is_needed else _NO_LIMIT


@cache
def _own_pools() -> list[LibController]:
    """None where scipy shares numpy's BLAS."""
    from threadpoolctl import ThreadpoolController

    home = os.path.realpath(scipy.__path__[0])
    pools = ThreadpoolController().lib_controllers
    return [pool for pool in pools if pool.filepath.startswith((home + ".libs", home + os.sep))]
