"""Replaces a dear layout by one sparse factor, where an order of elimination shows that to be cheaper.

Finding the order takes long exactly where the factor would fill in, so cheaper signs are read first.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from splitmodel.linear.core import NARROW_BAND, fills_in
from splitmodel.linear.costs import CALL_COST, fits
from splitmodel.linear.fill import Fill, estimated_fill, likely_front, minimum_degree
from splitmodel.linear.layout import Layout, most_cost, short_run_cost
from splitmodel.linear.saddle import OrderedSaddle, Saddle, rows_to_keep
from splitmodel.linear.stack import Stack

_WORTH_ORDERING = 4e7  # the total cost of a layout
_FEW_ASIDE = 24
_LEAD = 1.4  # by which a layout of another kind must be beaten
_LEAST_PER_ENTRY = 600.0  # of the map, in the total cost
# Ordering costs so much, times the squares of each node's degree and of the factor's longest column.
_PER_NEIGHBOURS, _PER_FRONT = 12.0, 300.0
_SHARE_OF_FACTORS, _SHARE_OF_SHORT_RUN = 0.5, 1.5  # that ordering may cost


def sparser(
    layout: Layout | None, stack: Stack, hessian: sp.csr_array | None, is_hurried: bool, spent: float = 0.0
) -> Layout | None:
    """If it `is_hurried`, a short run of conjugate gradients may make any factor needless."""
    rival = max(most_cost(stack, 0), spent) if layout is None else layout.total_cost
    if layout is not None and (
        (layout.partition and not layout.partition.is_sparse) or _is_mostly_band(layout)
    ):
        return layout
    if stack.written is None or rival < _WORTH_ORDERING:
        return layout
    if layout is not None and layout.is_one_sparse_factor:
        rival, is_hurried = np.inf, False
    if _LEAD * _LEAST_PER_ENTRY * sum(block.entries for block, _ in stack.written) > rival:
        return layout
    rows = stack.by_row
    if is_hurried and fills_in(rows):
        return layout
    saddle = Saddle(rows, hessian, rows_to_keep(rows))
    if _LEAD * _priced(saddle, stack, Fill(3 * saddle.size, 0)).total_cost > rival:
        return layout
    if saddle.pairs > saddle.size**2 and fills_in(rows):
        return layout  # the pattern would be slow to form, and all but full
    budget = min(
        _SHARE_OF_FACTORS * rival, _SHARE_OF_SHORT_RUN * short_run_cost(stack) if is_hurried else np.inf
    )
    pattern = saddle.pattern()
    spare = budget - _PER_NEIGHBOURS * np.square(np.diff(pattern.indptr), dtype=float).sum()
    if spare < 0 or (_PER_FRONT * saddle.size**2 > spare and _PER_FRONT * likely_front(pattern) ** 2 > spare):
        return layout
    order = minimum_degree(pattern)
    found = _priced(saddle, stack, estimated_fill(pattern[order][:, order]))
    if _LEAD * found.total_cost < rival and fits(found.entries):
        return replace(found, saddle=OrderedSaddle(saddle, order))
    return layout


def _is_mostly_band(layout: Layout) -> bool:
    is_band = layout.order is not None and 0 < layout.bandwidth <= NARROW_BAND
    return is_band and layout.rank + layout.order_of_border <= _FEW_ASIDE


def _priced(saddle: Saddle, stack: Stack, fill: Fill) -> Layout:
    """The rates are SuperLU's, fitted on meshes, networks and staircases."""
    assembly = 100 * CALL_COST + 25 * saddle.pairs
    return Layout(
        wide=np.zeros(stack.shape[0], dtype=bool),
        border=np.zeros(stack.shape[1], dtype=bool),
        factor_cost=assembly + 1600 * saddle.size + 240 * fill.entries + 1.5 * fill.work,
        solve_cost=12 * CALL_COST + 100 * saddle.size + 11 * fill.entries + 12 * saddle.kept_entries,
        entries=3 * fill.entries,
    )
