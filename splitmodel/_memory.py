"""How much memory this process can still take."""

from __future__ import annotations

import math
import os
import sys
from contextlib import suppress
from pathlib import Path


def available_bytes() -> float:
    """The least of the machine's memory, a container's limit, and what an address-space cap leaves."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        with suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * resource.getpagesize())
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            with suppress(OSError):
                cap -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            limits.append(cap)
    return min(limits)
