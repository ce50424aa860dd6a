"""A few active-set rounds on a small or banded quadratic within bounds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from splitmodel._arrays import Array
from splitmodel.linear.core import banded_price
from splitmodel.linear.costs import fits
from splitmodel.linear.subsystems import Subsystems

_ROUNDS, _BANDS = 10, 5  # at most in a descent, and the factors that a jump usually needs
_LARGEST_DENSE = 3000
_FLAT = 1e-4  # a step that the damping resists by more than this share follows a flat direction


def descent_cost(order: int) -> float:
    """Of one factor, and of the rounds that borrow it."""
    return 0.15 * order**3 + 80 * order**2 if order <= _LARGEST_DENSE else np.inf


def banded_descent_cost(order: int, bandwidth: int) -> float:
    """Each round has a factor of its own."""
    price = banded_price(np.arange(order), bandwidth, order * bandwidth / 2)
    return _BANDS * price.factor_cost if fits(3 * price.entries) else np.inf


def descend(
    system: Subsystems,
    slope: Array,
    start: Array,
    lower: Array,
    upper: Array,
    normal: Array | None,
    crossed: Callable[[Array], Array] | None = None,
) -> Array | None:
    """The minimiser of ½dᵀ matrix d + slope · d with normal · d = 0, as the point start + d within bounds.

    Each round pins what the last one took past a bound, and frees what is pulled away from one. If that
    does not settle, the point is only a guess. None stands for one that is uphill, or far out along a flat
    direction. `crossed` gives a mask of a round's coordinates that are to stay at zero from then on.
    """
    matrix, may_move = system.matrix, lower < upper
    end, pull, is_loose = start.copy(), slope, may_move
    for count in range(_ROUNDS):
        loose, change = is_loose.nonzero()[0], np.zeros(len(slope))
        solve = system.solver(loose)
        change[loose] = solve(-pull[loose])
        if normal is not None and normal[loose].any():
            push = solve(normal[loose])
            multiplier = normal @ (end - start + change) / (normal[loose] @ push)
            change[loose] -= multiplier * push
            pull = pull + multiplier * normal
        end += change
        was_loose, is_loose = is_loose, (lower < end) & (end < upper)
        if count:  # the first round has nothing to free
            pull = pull + matrix.dot(change)
            is_loose |= may_move & ~was_loose & np.where(end <= lower, pull < 0, pull > 0)
        end = np.minimum(np.maximum(end, lower), upper)
        if crossed is not None:
            end[is_gone := crossed(end)] = 0.0
            may_move = may_move & ~is_gone
            is_loose &= may_move
        if not is_loose.any() or not (is_loose != was_loose).any():
            break
        pull = slope + matrix.dot(end - start)
    move = end - start
    return end if system.damping.dot(move * move) < -_FLAT * slope.dot(move) else None
