"""Replaces a dear layout by one sparse factor, where an order of elimination shows that to be cheaper."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from splitmodel.linear.core import NARROW_BAND, fills_in
from splitmodel.linear.costs import fits
from splitmodel.linear.elimination import least_cost, ordered
from splitmodel.linear.layout import Layout, most_cost, short_run_cost
from splitmodel.linear.saddle import Saddle, rows_to_keep
from splitmodel.linear.stack import Stack

_WORTH_ORDERING = 1.5e7  # the total cost of a layout
_FEW_ASIDE = 24
_LEAD = 1.1  # by which a layout of another kind must be beaten
_LEAST_PER_ENTRY = 300.0  # of the map, in the total cost
_SHARE_OF_FACTORS, _SHARE_OF_SHORT_RUN = 0.5, 1.5  # that ordering may cost


def sparser(
    layout: Layout | None, stack: Stack, hessian: sp.csr_array | None, is_hurried: bool, spent: float = 0.0
) -> Layout | None:
    """If it `is_hurried`, a short run of conjugate gradients may make any factor needless."""
    rival = max(most_cost(stack, 0), spent) if layout is None else layout.total_cost
    if layout is not None and ((layout.partition and not layout.partition.is_sparse) or _is_light(layout)):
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
    if _LEAD * least_cost(saddle) > rival:
        return layout
    if saddle.pairs > saddle.size**2 and fills_in(rows):
        return layout  # the pattern would be slow to form, and all but full
    budget = min(
        _SHARE_OF_FACTORS * rival, _SHARE_OF_SHORT_RUN * short_run_cost(stack) if is_hurried else np.inf
    )
    if (found := ordered(saddle, budget)) is None:
        return layout
    system, price = found
    if _LEAD * price.total_cost < rival and fits(price.entries):
        no_rows, no_columns = (np.zeros(count, dtype=bool) for count in stack.shape)
        return Layout(no_rows, no_columns, saddle=system, **price._asdict())
    return layout


def _is_light(layout: Layout) -> bool:
    if layout.inner is not None:
        return not layout.fills_in
    is_band = layout.order is not None and 0 < layout.bandwidth <= NARROW_BAND
    return is_band and layout.rank + layout.order_of_border <= _FEW_ASIDE
