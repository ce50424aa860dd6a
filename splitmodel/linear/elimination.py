"""Orders a saddle system, prices its factor, and chooses between LDLᵀ and LU.

Finding the order takes long exactly where the factor would fill in, so cheaper signs are read first.
"""

from __future__ import annotations

import math

import numpy as np

from splitmodel.linear.core import Core
from splitmodel.linear.costs import CALL_COST, fits
from splitmodel.linear.fill import Fill, estimated_fill, likely_front, minimum_degree, without_crowded
from splitmodel.linear.ldl import SparseLDL
from splitmodel.linear.lu import SparseLU
from splitmodel.linear.saddle import OrderedSaddle, Saddle

# Ordering costs so much, times the squares of each node's degree and of the factor's longest column.
_PER_NEIGHBOURS, _PER_FRONT = 12.0, 300.0
_PER_PAIR = 8.0  # of forming the pattern
_QUICK_TRIAL = 5e8  # the work of a factor whose columns are all as long as its front
_MOST_PAIRS = 1e7  # that an LDLᵀ may list


def ordered(saddle: Saddle, budget: float = math.inf) -> tuple[OrderedSaddle, Core] | None:
    """With its price. None if the ordering would cost more than `budget`."""
    if _PER_PAIR * saddle.pairs > budget:
        return None
    pattern = saddle.pattern()
    rest, usual, crowded = without_crowded(pattern)
    spare = budget - _PER_NEIGHBOURS * np.square(np.diff(rest.indptr), dtype=float).sum()
    if spare < 0 or _PER_FRONT * (front := likely_front(rest) + len(crowded)) ** 2 > spare:
        return None
    ldl, may_list = None, _may_list(saddle)
    # QDLDL gives no order without a factor, so a system that may fill in is ordered by SuperLU first.
    if may_list and saddle.size * front**2 < _QUICK_TRIAL:
        order, fill = (ldl := SparseLDL(*saddle.sides)).analysis()
    else:
        order = np.concatenate([usual[minimum_degree(rest)], crowded])
        fill = estimated_fill(pattern[order][:, order])
    by_ldl, by_lu = _ldl_price(saddle, fill), _lu_price(saddle, fill)
    if may_list and by_ldl.factor_cost < by_lu.factor_cost:
        return OrderedSaddle(saddle, ldl or SparseLDL(*saddle.sides)), by_ldl
    return OrderedSaddle(saddle, SparseLU(*saddle.sides, order)), by_lu


def least_cost(saddle: Saddle) -> float:
    """The total, if its factor had next to no fill."""
    price = _ldl_price if _may_list(saddle) else _lu_price
    return price(saddle, Fill(3 * saddle.size, 0)).total_cost


def _may_list(saddle: Saddle) -> bool:
    return saddle.pairs < _MOST_PAIRS and fits(6 * saddle.pairs)


def _ldl_price(saddle: Saddle, fill: Fill) -> Core:
    """The rates of both kinds are fitted on meshes, networks and staircases."""
    factor = 30 * CALL_COST + 3 * saddle.pairs + 50 * saddle.size + 55 * fill.entries + 1.7 * fill.work
    solve = 12 * CALL_COST + 12 * saddle.kept_entries + 50 * saddle.size + 7 * fill.entries
    return Core(None, 0, factor, solve, 4 * fill.entries + 3 * saddle.pairs)


def _lu_price(saddle: Saddle, fill: Fill) -> Core:
    factor = 100 * CALL_COST + 25 * saddle.pairs + 800 * saddle.size + 240 * fill.entries + 0.7 * fill.work
    solve = 12 * CALL_COST + 12 * saddle.kept_entries + 100 * saddle.size + 11 * fill.entries
    return Core(None, 0, factor, solve, 3 * fill.entries)
