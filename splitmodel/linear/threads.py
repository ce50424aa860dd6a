"""Keeps BLAS threads asleep while others need the cores.

The wheels of numpy and scipy each bring a BLAS with a pool of threads, which spin for a while after their
work. One call that wakes scipy's can make all the products of the following iterations many times slower.
"""

from __future__ import annotations

import os
import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import scipy

if TYPE_CHECKING:
    from threadpoolctl import LibController

_NO_LIMIT = nullcontext()


class _Limit:
    """It is the whole process's, so only the last holder to leave lifts it."""

    def __init__(self, package: ModuleType) -> None:
        self._package, self._turn, self._holders = package, threading.Lock(), 0
        self._counts: list[tuple[LibController, int]] = []

    def __enter__(self) -> int:
        """The number of threads that the pool had."""
        with self._turn:
            if not self._holders:
                self._counts = [(pool, pool.get_num_threads()) for pool in _own_pools(self._package)]
                for pool, _ in self._counts:
                    pool.set_num_threads(1)
            self._holders += 1
            return max([count for _, count in self._counts], default=1)

    def __exit__(self, *error: object) -> None:
        with self._turn:
            self._holders -= 1
            for pool, count in () if self._holders else self._counts:
                pool.set_num_threads(count)


_ON_SCIPY, _ON_NUMPY = _Limit(scipy), _Limit(np)


def one_scipy_thread(is_needed: bool = True) -> AbstractContextManager[object]:
    """Small work never wakes them, and need not pay the milliseconds that it takes to find the pool."""
    return _ON_SCIPY if is_needed else _NO_LIMIT


def one_numpy_thread() -> AbstractContextManager[int]:
    return _ON_NUMPY


@cache
def _own_pools(package: ModuleType) -> list[LibController]:
    """None where the package brings no BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    home = os.path.realpath(package.__path__[0])
    pools = ThreadpoolController().lib_controllers
    return [pool for pool in pools if pool.filepath.startswith((home + ".libs", home + os.sep))]
