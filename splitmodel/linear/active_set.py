"""A few active-set rounds on a small dense quadratic within bounds."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, square_part
from splitmodel.linear.factors import cholesky

_ROUNDS = 10
_USUAL_ROUNDS = 3
_DAMPING = 1e-13  # of the diagonal
_FLAT = 1e-4  # a step that the damping resists by more than this share follows a flat direction


def descent_cost(order: int) -> float:
    return _USUAL_ROUNDS * (0.15 * order**3 + 40 * order**2)


def descend(
    matrix: Array, slope: Array, start: Array, lower: Array, upper: Array, normal: Array | None
) -> Array | None:
    """The minimiser of ½dᵀ matrix d + slope · d with normal · d = 0, as the point start + d within bounds.

    Each round pins what the last one took past a bound, and frees what is pulled away from one. If that
    does not settle, the point is only a guess. None stands for one that is uphill, or far out along a flat
    direction. Overwrites `matrix`.
    """
    damping = _DAMPING * matrix.diagonal()
    matrix.flat[:: len(slope) + 1] += damping
    end, pull, is_loose = start.copy(), slope, np.ones(len(slope), dtype=bool)
    for _ in range(_ROUNDS):
        loose, change = is_loose.nonzero()[0], np.zeros(len(slope))
        solve = cholesky(matrix if len(loose) == len(slope) else square_part(matrix, loose))
        change[loose] = solve(-pull[loose])
        if normal is not None and normal[loose].any():
            push = solve(normal[loose])
            multiplier = normal @ (end - start + change) / (normal[loose] @ push)
            change[loose] -= multiplier * push
            pull = pull + multiplier * normal
        end += change
        pull = pull + matrix @ change
        was_loose, is_loose = is_loose, (lower < end) & (end < upper)
        is_loose |= ~was_loose & np.where(end <= lower, pull < 0, pull > 0)
        end = np.minimum(np.maximum(end, lower), upper)
        if not is_loose.any() or np.array_equal(is_loose, was_loose):
            break
        pull = slope + matrix @ (end - start)
    move = end - start
    return end if damping @ (move * move) < -_FLAT * (slope @ move) else None
