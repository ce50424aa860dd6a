"""How much memory this process can still take, and keeping what it has at hand."""

from __future__ import annotations

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

_NEVER_A_CONCERN = 2e7  # bytes
_LARGEST_REUSED = 2**25 - 2**17  # just below the most that glibc will learn from


def available_bytes() -> float:
    """The least of the machine's memory, a container's limit, and what an address-space cap leaves."""
    limits = [_container_limit()]
    if sys.platform != "win32":
        import resource

        with suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * resource.getpagesize())
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            with suppress(OSError):
                cap -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            limits.append(cap)
    return min(limits)


@cache
def _container_limit() -> float:
    try:
        return int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return math.inf


def has_room(needed: float) -> bool:
    """For that many bytes."""
    return needed <= _NEVER_A_CONCERN or needed <= available_bytes()


@cache
def keep_freed_memory() -> None:
    """Have malloc reuse the temporaries of an iteration, whose page faults would take up to half its time.

    glibc gives memory back to the system from twice the size of the largest block that it has seen freed.
    This one is never written to, so it costs nothing.
    """
    with suppress(MemoryError):
        np.empty(_LARGEST_REUSED, dtype=np.uint8)
