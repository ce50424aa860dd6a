"""Chooses how to factor γH + diag(d) + Lᵀ diag(w) L, by estimated time and memory.

A few long rows are set aside for the Woodbury identity, and a few long columns for a dense Schur
complement. What remains, the core, is sparse. All dense and all Woodbury are the two extremes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel._memory import available_bytes
from splitmodel.linear.maps import SPARSE_ENTRY
from splitmodel.linear.packed import Packed, stacked
from splitmodel.linear.saddle import OrderedSaddle
from splitmodel.linear.stack import Stack, selecting

# Costs are in multiply-adds of a dense matrix-vector product, so that no choice depends on a clock.
CALL_COST = 8e3  # one numpy call on a tiny array
BLOCKED = 0.2  # a multiply-add inside a matrix-matrix product
SCATTERED = 25.0  # and inside a sparse one
_SMALL = 120
_WIDEST_BAND = 48
_SLOW_TO_ORDER = 1e6  # pairs of entries that share a row
_SPREADING = 30  # times as many columns reached by one more step; on a mesh it is 8 at most
_LARGE_BLOCK, _SATURATED = 2000, 1.2
_FULL_ENOUGH = 0.08
_WORTH_SPLITTING = 5e6
_SOLVES_PER_FACTOR = 40
_PRODUCTS_PER_ITERATIVE_SOLVE = 60
_USUAL_RUN = 4  # factors, with their solves
_FEW_ITERATIONS, _FEW_STEPS = 150, 8  # of a well conditioned run, and of conjugate gradients in each
_ALWAYS_AFFORDABLE = 2e9
_LARGEST_FACTOR_BYTES = 4e9


@dataclass(frozen=True, eq=False)
class Layout:
    wide: Array  # a mask of the rows set aside
    border: Array  # a mask of the columns set aside
    wide_is_dense: bool = True
    border_is_dense: bool = True
    order: Indices | None = None  # of the core's columns, if that makes it banded
    bandwidth: int = 0
    saddle: OrderedSaddle | None = None  # the whole system, where it has been ordered
    factor_cost: float = 0.0
    solve_cost: float = 0.0
    entries: float = 0.0

    @cached_property
    def rank(self) -> int:
        return int(self.wide.sum())

    @cached_property
    def order_of_border(self) -> int:
        return int(self.border.sum())

    @property
    def total_cost(self) -> float:
        return self.factor_cost + _SOLVES_PER_FACTOR * self.solve_cost

    @property
    def is_one_sparse_factor(self) -> bool:
        return self.order is None and not (self.rank or self.order_of_border)

    def refilled(self, stack: Stack, hessian: sp.csr_array | None) -> Layout:
        """For other values in the same places."""
        if self.saddle is None:
            return self
        rows = stack.sparse_part(~self.wide, ~self.border)
        return replace(self, saddle=self.saddle.refilled(rows, hessian))

    def __str__(self) -> str:
        core = "sparse LU" if self.order is None else "banded Cholesky" if self.bandwidth else "a diagonal"
        parts = [] if self.border.all() else [core]
        if self.border.any():
            parts.append(f"dense Cholesky of order {self.order_of_border}")
        if self.wide.any():
            parts.append(f"a Woodbury update of rank {self.rank}")
        return " with ".join(parts)


def driver_cost(size: int) -> float:
    """Of one iteration's own vector operations, on a state of that many numbers."""
    return 40 * CALL_COST + 60 * size


def choose_layout(stack: Stack, dense_columns: Indices, sparse_hessian: sp.csr_array | None) -> Layout | None:
    """The cheapest layout that fits in memory, or None if conjugate gradients are the better way."""
    if stack.written is None:
        return None
    rows, columns = stack.shape
    no_rows, forced = np.zeros(rows, dtype=bool), np.zeros(columns, dtype=bool)
    forced[dense_columns] = True
    if columns <= _SMALL and rows * columns <= 4e6:
        factor_cost = dense_cost(rows, columns) + 30 * CALL_COST
        return Layout(no_rows, np.ones_like(forced), factor_cost=factor_cost, solve_cost=columns**2)

    in_row, in_column = stack.counts(~no_rows, ~forced)
    touched = forced | (in_column > 0)
    if sparse_hessian is not None:
        touched |= np.diff(sparse_hessian.indptr) > 0
    long_rows, long_columns = _long(in_row, columns), _long(in_column, rows) | forced
    # The likelier ones come first, so that the others are dropped before they are priced in full.
    choices = [(in_row > 1, forced), (no_rows, forced), (no_rows, touched)]
    if long_rows.any() or (long_columns & ~forced).any():
        by_columns = _long(stack.counts(~no_rows, ~long_columns)[0], columns), long_columns
        by_rows = long_rows, _long(stack.counts(~long_rows, ~forced)[1], rows) | forced
        choices = [by_columns, by_rows, *choices]

    best, ceiling = None, most_cost(stack, len(dense_columns))
    distinct = {wide.tobytes() + border.tobytes(): (wide, border) for wide, border in choices}
    for wide, border in distinct.values():
        layout = _priced(stack, sparse_hessian, wide, border, ceiling)
        if layout is not None and layout.total_cost < ceiling and fits(layout.entries):
            best, ceiling = layout, layout.total_cost
    return best


def most_cost(stack: Stack, dense_columns: int) -> float:
    """The total cost from which a layout loses to conjugate gradients."""
    iterative = _SOLVES_PER_FACTOR * _PRODUCTS_PER_ITERATIVE_SOLVE * (stack.cost + dense_columns**2)
    return max(5 * iterative, _ALWAYS_AFFORDABLE)


def short_run_cost(stack: Stack) -> float:
    """Of a well conditioned run with conjugate gradients."""
    return _FEW_ITERATIONS * (2 * _FEW_STEPS * stack.cost + driver_cost(sum(stack.shape)))


def steps_before_factoring(layout: Layout, stack: Stack, least_runs: float) -> float:
    """The steps of conjugate gradients that are worth trying before paying for that layout, or 0.

    They are far quicker where the model is well conditioned, and cost about half as much again elsewhere.
    That much must pay for `least_runs` short runs.
    """
    if layout.bandwidth:  # meshes and chains are badly conditioned, and their factors are light
        return 0.0
    runs = _USUAL_RUN * layout.total_cost / (2 * short_run_cost(stack))
    return runs * _FEW_STEPS * _FEW_ITERATIONS if runs >= least_runs else 0.0


def short_rows(layout: Layout, stack: Stack) -> Array | None:
    """A mask of the rows that a dense border would do better to keep sparse, if they are worth it."""
    order = layout.order_of_border
    if not layout.border_is_dense or dense_cost(stack.shape[0], order) < 2 * _WORTH_SPLITTING:
        return None
    costs = SCATTERED * stack.counts(~layout.wide, layout.border)[0] ** 2
    savings = dense_cost(1, order) - dense_cost(0, order) - costs
    short = ~layout.wide & (savings > 0)
    is_mixed = np.count_nonzero(short) + layout.rank < len(short)
    return short if is_mixed and savings[short].sum() > max(_WORTH_SPLITTING, dense_cost(0, order)) else None


def fits(entries: float) -> bool:
    return 8 * entries <= min(_LARGEST_FACTOR_BYTES, available_bytes() / 3)


def _long(counts: Array, length: int) -> Array:
    return counts > max(24, min(length / 40, 5 * math.sqrt(length), 30 * counts.sum() / max(len(counts), 1)))


def dense_cost(rows: float, columns: float) -> float:
    return BLOCKED * (rows * columns**2 / 2 + columns**3 / 3) + 8 * rows * columns + 20 * columns**2


def _side_cost(counts: Array, length: int, width: int) -> tuple[bool, float, float]:
    """Whether to store a side dense, the cost of its factored Gram matrix, and the entries stored."""
    if counts.sum() >= _FULL_ENOUGH * length * width:
        return True, dense_cost(length, width), 2.0 * length * width + 3.0 * width**2
    return False, SCATTERED * float(counts @ counts) + dense_cost(0, width), 4.0 * width**2


def _priced(
    stack: Stack, hessian: sp.csr_array | None, wide: Array, border: Array, ceiling: float
) -> Layout | None:
    rank, order = int(wide.sum()), int(border.sum())
    if dense_cost(0, order) + dense_cost(0, rank) >= ceiling:
        return None
    everything = np.ones_like(border)
    border_dense, border_cost, border_entries = _side_cost(
        stack.counts(~wide, border)[0] if order else np.zeros(0), len(wide) - rank, order
    )
    wide_counts = stack.counts(wide, everything)[1] if rank else np.zeros(0)
    wide_dense, wide_cost, wide_entries = _side_cost(wide_counts, len(border), rank)
    in_core_row = stack.counts(~wide, ~border)[0]
    cost = border_cost + wide_cost + SCATTERED * float(in_core_row @ in_core_row)
    if cost >= ceiling or in_core_row @ in_core_row > _LARGEST_FACTOR_BYTES / 40:
        return None

    core_size = len(border) - order
    core_order, bandwidth, core_cost, core_entries = np.arange(core_size), 0, 0.0, float(core_size)
    if core_size and (hessian is not None or in_core_row.max(initial=0) > 1):
        ordering, bandwidth, core_cost, core_entries = _price_core(stack, hessian, ~wide, ~border)
        core_order = ordering
    coupled = order * core_size if in_core_row.any() or hessian is not None else 0
    base_solve = SCATTERED * core_entries * (0.5 if bandwidth else 0.1) + order**2 + 2 * coupled
    cost += core_cost + (order * base_solve * BLOCKED + 8 * coupled if coupled else 0)
    if bandwidth or order:
        cost += rank * base_solve + dense_cost(len(border), rank)
        wide_entries += 2.0 * rank * len(border)
    wide_product = (
        rank * len(border) if wide_dense or bandwidth or order else SPARSE_ENTRY * wide_counts.sum()
    )
    return Layout(
        wide=wide,
        border=border,
        wide_is_dense=wide_dense,
        border_is_dense=border_dense,
        order=core_order if bandwidth <= _WIDEST_BAND else None,
        bandwidth=bandwidth,
        factor_cost=cost + 30 * CALL_COST,
        solve_cost=base_solve + rank**2 + 2 * wide_product + 5 * CALL_COST * (bool(rank) + bool(coupled)),
        entries=border_entries + wide_entries + 3 * core_entries + 2 * coupled,
    )


def _price_core(
    stack: Stack, hessian: sp.csr_array | None, rows: Array, columns: Array
) -> tuple[Indices, int, float, float]:
    """Its Cuthill–McKee order and bandwidth, and the work and entries of a factor."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    core, kept = stack.sparse_part(rows, columns), np.flatnonzero(columns)
    lengths = core.lengths()
    if hessian is None:
        ends = core.indptr[:-1][lengths > 0]
        band = int((np.maximum.reduceat(core.indices, ends) - np.minimum.reduceat(core.indices, ends)).max())
        if band < min(2 * lengths.max(), _WIDEST_BAND):  # no order could do much better than the given one
            return _banded(np.arange(len(kept)), band, float(lengths @ lengths))
    if lengths @ lengths.astype(float) > _SLOW_TO_ORDER and fills_in(core):
        return np.arange(len(kept)), len(kept), math.inf, math.inf
    core = stacked([core.pattern(), selecting(np.arange(len(kept)), np.ones(len(kept)), len(kept)).by_row])
    pattern = core.transposed().matrix() @ core.matrix()
    pattern = pattern if hessian is None else sp.csr_array(pattern + abs(hessian[kept][:, kept]))
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.intp)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    widths = (place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])).astype(float)
    band = int(widths.max())
    if band <= _WIDEST_BAND:
        return _banded(order, band, pattern.nnz)
    overhead = 300 * CALL_COST + 10 * SCATTERED * pattern.nnz
    # The envelope bounds the fill; on meshes a minimum-degree order does far better, like dissection.
    work = min(float(widths @ widths), 10.0 * band**3 + 50.0 * pattern.nnz)
    entries = min(float(widths.sum()), 30.0 * band**2 + 10.0 * pattern.nnz)
    return order, band, overhead + 1.5 * work + 8 * SCATTERED * entries, entries


def fills_in(core: Packed) -> bool:
    """Whether a few steps along the rows lead from a usual column to most others, as in random data.

    Or to most of a large block, as where such data multiplies a matrix of unknowns.
    """
    sizes = _reaches(core)
    before, count = next(sizes), next(sizes)
    while _SPREADING * before < count <= core.width / 2:
        before, count = count, next(sizes)
    if count > core.width / 2:
        return core.width / 2 > 4 * _WIDEST_BAND
    return count > _LARGE_BLOCK and next(sizes) < _SATURATED * count


def _reaches(core: Packed) -> Iterator[int]:
    """How many columns lie within one step of a usual one, within two, and so on."""
    pattern = core.pattern()
    counts = pattern.combined(np.ones(core.lines))
    reached = np.zeros(core.width)
    reached[np.argpartition(counts, core.width // 2)[core.width // 2]] = 1.0
    while True:
        reached = pattern.combined(pattern.times(reached))
        yield int(np.count_nonzero(reached))


def _banded(order: Indices, band: int, pairs: float) -> tuple[Indices, int, float, float]:
    work = 30 * CALL_COST + SCATTERED * pairs + len(order) * band * min(2.0 * band, 40 + band)
    return order, band, work, len(order) * (band + 1.0)
