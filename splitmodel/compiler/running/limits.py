"""Refuses a model that cannot fit in memory before trying to."""

from __future__ import annotations

from splitmodel._memory import available_bytes, has_room
from splitmodel.schemes.scheme import Scheme
from splitmodel.solver.anderson import memory_for

_WORKING_VECTORS = 30
_LEAST_FOR_ACCELERATION = 10


def require_memory(size: int, scheme: Scheme | None = None, accelerated: bool = False) -> None:
    """For a plan on vectors of length `size`; without a scheme, the least that any plan needs."""
    vectors = _WORKING_VECTORS
    if scheme is not None:
        history = max(2 * memory_for(size, scheme.m, scheme.p > 0), _LEAST_FOR_ACCELERATION)
        vectors += 3 * (scheme.m + scheme.n + scheme.p) + accelerated * history * scheme.m
    needed = 8.0 * size * vectors
    if not has_room(needed):
        raise MemoryError(
            f"This plan needs about {needed / 1e9:.3g} GB for {vectors} vectors of {size:,} numbers, "
            f"but only {available_bytes() / 1e9:.3g} GB of memory is available. "
            "Use fewer unknowns, or a graph with fewer arcs."
        )
