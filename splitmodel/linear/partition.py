"""Finds sets of unknowns that no row joins, such as the columns of X in a product AX."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.costs import CALL_COST, SCATTERED, dense_cost
from splitmodel.linear.packed import Packed, components, grouped, pair_count, stacked
from splitmodel.linear.stack import Stack

_LEAST_ENTRIES = 4000  # of an average set's rows and square; smaller ones are quicker as one band
_LEAST_LENGTH = 8  # of an average row, below which the search would seldom pay
_FULL_ENOUGH = 0.25
_LEAD = 1.2  # that factors on the rows need, since their solves cost two more products
_LARGEST_SHARE = 0.7  # of the unknowns, in one set


@dataclass(frozen=True, eq=False)
class Partition:
    """Rows with one entry and unknowns that stand alone belong to no set."""

    rows: list[Indices]
    columns: list[Indices]
    lone_rows: Indices
    is_wide: bool  # whether each set is factored on its rows
    is_sparse: bool  # whether their rows are kept so
    factor_cost: float
    solve_cost: float
    entries: float


def find_partition(stack: Stack, hessian: sp.csr_array | None) -> Partition | None:
    """None unless the sets are worth a dense factor each."""
    size, outlines = stack.shape[1], [block.outline() for block in stack.blocks]
    known = [outline for outline in outlines if outline is not None]
    if len(known) < len(outlines):
        return None
    lengths = np.concatenate([np.zeros(0), *(outline.lengths for outline in known)])
    long = (lengths > 1).nonzero()[0]
    stored, curved = lengths[long].sum(), 0 if hessian is None else hessian.nnz
    is_filled = stored + curved >= _LEAST_LENGTH * (len(long) + size * bool(curved))
    if not (stored or curved) or not is_filled or lengths.max(initial=0) > _LARGEST_SHARE * size:
        return None

    lines = [outline.rows for outline in known] + [outline.ties for outline in known if outline.ties]
    labels = components(stacked(lines if hessian is None else [*lines, _sets_of(hessian)]))
    sets, place = np.unique(labels[:size], return_inverse=True)
    of_row = sets.searchsorted(labels[size + long])
    widths, heights = np.bincount(place), np.bincount(of_row, minlength=len(sets))
    kept = (widths > 1).nonzero()[0]
    width, height = widths[kept].astype(float), heights[kept].astype(float)
    if len(kept) < 2 or width.max() > _LARGEST_SHARE * size:
        return None
    room = height @ width + (width @ width if curved else 0.0)
    if room + width @ width < _LEAST_ENTRIES * len(kept):
        return None
    if is_sparse := bool(stored + curved < _FULL_ENOUGH * room):
        if curved or stack.written is None:
            return None
        in_column = stack.counts(lengths > 1, np.ones(size, dtype=bool))[1]
        tall, wide = (
            SCATTERED * pair_count(counts) + _cost(0 * orders, orders)
            for counts, orders in ((lengths[long], width), (in_column, height))
        )
    else:
        tall, wide = _cost(height, width), _cost(width, height)
    is_wide = hessian is None and _LEAD * wide < tall
    order = height if is_wide else width
    rest = 3 * stored if is_sparse else 3 * room + max(len(lengths), size * bool(curved)) * width.max()
    return Partition(
        rows=[long[members] for members in _members(of_row, len(sets), kept)],
        columns=_members(place, len(sets), kept),
        lone_rows=(lengths == 1).nonzero()[0],
        is_wide=is_wide,
        is_sparse=is_sparse,
        factor_cost=wide if is_wide else tall,
        solve_cost=2 * order @ order + 2 * CALL_COST * len(order) + 2 * stack.cost * is_wide,
        entries=rest + 2 * order @ order,
    )


def _cost(lengths: Array, orders: Array) -> float:
    return sum(map(dense_cost, lengths.tolist(), orders.tolist())) + 10 * CALL_COST * len(orders)


def _sets_of(hessian: sp.csr_array) -> Packed:
    """A line for each set that it connects. Being symmetric, it needs no transpose for the search."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(hessian, connection="strong")
    order, starts = grouped(labels, count)
    return Packed(np.ones(len(order)), order, starts, len(order))


def _members(owners: Indices, count: int, kept: Indices) -> list[Indices]:
    order, starts = grouped(owners, count)
    return [order[first:last] for first, last in zip(starts[kept], starts[kept + 1], strict=True)]
