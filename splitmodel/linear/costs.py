"""Costs are in multiply-adds of a dense matrix-vector product, so that no choice depends on a clock."""

from __future__ import annotations

from splitmodel._memory import available_bytes

CALL_COST = 8e3  # one numpy call on a tiny array
BLOCKED = 0.2  # a multiply-add inside a matrix-matrix product
SCATTERED = 25.0  # and inside a sparse one
SOLVES_PER_FACTOR = 40
DENSE_ORDER = 120  # up to which a dense factor is as quick as any that would have to be sought
LARGEST_FACTOR_BYTES = 4e9


def driver_cost(size: int) -> float:
    """Of one iteration's own vector operations, on a state of that many numbers."""
    return 40 * CALL_COST + 60 * size


def dense_cost(rows: float, columns: float) -> float:
    return BLOCKED * (rows * columns**2 / 2 + columns**3 / 3) + 8 * rows * columns + 20 * columns**2


def fits(entries: float) -> bool:
    return 8 * entries <= min(LARGEST_FACTOR_BYTES, available_bytes() / 3)
