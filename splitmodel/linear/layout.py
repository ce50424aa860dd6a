"""Chooses how to factor γH + diag(d) + Lᵀ diag(w) L, by estimated time and memory.

A few long rows are set aside for the Woodbury identity, and a few long columns for a dense Schur
complement. What remains, the core, is sparse. All dense and all Woodbury are the two extremes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.asides import asides, transposed_asides
from splitmodel.linear.bands import windowed
from splitmodel.linear.core import NARROW_BAND, THIN_BAND, Core, price_core, sliding_core, thin_core
from splitmodel.linear.costs import (
    BLOCKED,
    CALL_COST,
    DENSE_ORDER,
    LARGEST_FACTOR_BYTES,
    SCATTERED,
    SOLVES_PER_FACTOR,
    dense_cost,
    driver_cost,
    fits,
)
from splitmodel.linear.maps import SPARSE_ENTRY, SparseMap
from splitmodel.linear.packed import Packed, pair_count
from splitmodel.linear.partition import Partition, find_partition
from splitmodel.linear.saddle import OrderedSaddle
from splitmodel.linear.stack import Stack
from splitmodel.linear.twins import are_worth_blocks, has_many_pairs

_FULL_ENOUGH = 0.08
_WORTH_SPLITTING = 5e6
_PER_BLOCK_ENTRY = 100.0  # the least that a core of dense blocks costs; ordering it to find out would be slow
_PRODUCTS_PER_ITERATIVE_SOLVE = 60
_USUAL_RUN = 4  # factors, with their solves
_FEW_ITERATIONS, _FEW_STEPS = 150, 8  # of a well conditioned run, and of conjugate gradients in each
SHORT_RUN_STEPS = _FEW_ITERATIONS * _FEW_STEPS
_ALWAYS_AFFORDABLE = 2e9
_FEW_ENTRIES = 3e4  # the cost of a product
_MOSTLY_INNER = 0.7  # of the total cost, whose rest is products with the rows
_FEW_IN_COLUMN, _MOST_IN_COLUMN = 8, 50  # entries, on average
_THREADED = 5e6  # the cost of a factor


@dataclass(frozen=True, eq=False)
class Layout:
    wide: Array  # a mask of the rows set aside
    border: Array  # a mask of the columns set aside
    wide_is_dense: bool = True
    border_is_dense: bool = True
    order: Indices | None = None  # of the core's columns, if that makes it banded
    bandwidth: int = 0
    wide_bandwidth: int = 0  # of the wide rows' own system, if that is banded
    inner: Layout | None = None  # of that system, if it has a border
    saddle: OrderedSaddle | None = None  # the whole system, where it has been ordered
    partition: Partition | None = None  # where sets of unknowns have dense factors of their own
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
        return self.factor_cost + SOLVES_PER_FACTOR * self.solve_cost

    @property
    def is_one_sparse_factor(self) -> bool:
        return self.order is None and not (self.partition or self.rank or self.order_of_border)

    @property
    def fills_in(self) -> bool:
        """Whether it may give sparse rows a dense factor."""
        if self.partition is not None:
            return self.partition.is_sparse
        if self.inner is not None:
            return self.inner.total_cost > _MOSTLY_INNER * self.total_cost
        return not (self.bandwidth or self.wide_bandwidth or self.is_one_sparse_factor)

    @property
    def may_wake_scipy(self) -> bool:
        return self.factor_cost > _THREADED

    def refilled(self, stack: Stack, hessian: sp.csr_array | None) -> Layout:
        """For other values in the same places."""
        if self.saddle is None:
            return self
        rows = stack.sparse_part(~self.wide, ~self.border)
        return replace(self, saddle=self.saddle.refilled(rows, hessian))

    def __str__(self) -> str:
        if (partition := self.partition) is not None:
            kind = "Woodbury updates" if partition.is_wide else "dense Cholesky factors"
            return f"{len(partition.rows):,} {kind}"
        ordered = "banded Cholesky" if self.bandwidth else "a diagonal"
        parts = [] if self.border.all() else ["a sparse factor" if self.order is None else ordered]
        if self.border.any():
            parts.append(f"dense Cholesky of order {self.order_of_border}")
        if self.wide.any():
            parts.append(f"a {'banded ' * bool(self.wide_bandwidth)}Woodbury update of rank {self.rank}")
        return " with ".join(parts) + ("" if self.inner is None else f", itself by {self.inner}")


def choose_layout(
    stack: Stack, dense_columns: Indices, sparse_hessian: sp.csr_array | None, spent: float = 0.0
) -> Layout | None:
    """The cheapest layout that fits in memory, or None if conjugate gradients are the better way.

    They are not, if the work that they have `spent` in vain would have paid for it.
    """
    (rows, columns), ceiling = stack.shape, max(most_cost(stack, len(dense_columns)), spent)
    may_separate = columns > DENSE_ORDER and not len(dense_columns)
    best = None
    if may_separate and (partition := find_partition(stack, sparse_hessian)):
        separate = _separate(stack, partition)
        if separate.total_cost < ceiling and fits(separate.entries):
            if not partition.is_sparse:
                return separate
            best, ceiling = separate, separate.total_cost
    if stack.written is None:
        return None
    no_rows, forced = np.zeros(rows, dtype=bool), np.zeros(columns, dtype=bool)
    forced[dense_columns] = True
    if columns <= DENSE_ORDER and rows * columns <= 4e6:
        factor_cost = dense_cost(rows, columns) + 30 * CALL_COST
        return Layout(no_rows, np.ones_like(forced), factor_cost=factor_cost, solve_cost=columns**2)

    if sparse_hessian is None and not len(dense_columns) and (light := _all_aside(stack, ceiling)):
        if light.inner is not None and not light.fills_in:
            return light
        best, ceiling = light, light.total_cost
    for wide, border in _quickest_first(stack, asides(stack, forced, sparse_hessian)):
        layout = _priced(stack, sparse_hessian, wide, border, ceiling)
        if layout is not None and layout.total_cost < ceiling and fits(layout.entries):
            best, ceiling = layout, layout.total_cost
    return best


def most_cost(stack: Stack, dense_columns: int) -> float:
    """The total cost from which a layout loses to conjugate gradients."""
    iterative = SOLVES_PER_FACTOR * _PRODUCTS_PER_ITERATIVE_SOLVE * (stack.cost + dense_columns**2)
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
    return runs * SHORT_RUN_STEPS if runs >= least_runs else 0.0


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


def _quickest_first(stack: Stack, choices: list[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    """A core with many pairs is slow to order, so it waits for a ceiling that may spare that."""
    waiting = []
    for wide, border in choices:
        if stack.cost > _FEW_ENTRIES and has_many_pairs(stack.counts(~wide, ~border)[0]):
            waiting.append((wide, border))
        else:
            yield wide, border
    yield from waiting


def _pairs(stack: Stack, counts: Array) -> float:
    """The sparse products that a Gram matrix of the rows with those counts takes, or their equal in time."""
    pairs = pair_count(counts)
    if not has_many_pairs(counts):
        return pairs
    distinct = float(counts**2 @ stack.twin_shares)
    if not are_worth_blocks(distinct, pairs):
        return pairs
    return distinct + (2 * BLOCKED * pairs + 10 * counts.sum()) / SCATTERED


def _side_cost(counts: Array, pairs: float, length: int, width: int) -> tuple[bool, float, float]:
    """Whether to store a side dense, the cost of its factored Gram matrix, and the entries stored."""
    dense, sparse = dense_cost(length, width), SCATTERED * pairs + dense_cost(0, width)
    if counts.sum() >= _FULL_ENOUGH * length * width and (dense < 2 * sparse or pairs == pair_count(counts)):
        return True, dense, 2.0 * length * width + 3.0 * width**2
    return False, sparse, 4.0 * width**2


def _assembled_core(
    stack: Stack, hessian: sp.csr_array | None, rows: Array, columns: Array, counts: Array, ceiling: float
) -> Core | None:
    """Its factor's cost includes the Gram matrix. None if that alone reaches the `ceiling`."""
    listed, pairs, size = pair_count(counts), _pairs(stack, counts), int(columns.sum())
    has_twins = pairs < listed
    may_slide = ceiling > 0 and hessian is None and not has_twins
    if may_slide and (core := sliding_core(lambda mask: stack.sparse_part(mask, columns), counts)):
        return core
    if (SCATTERED + _PER_BLOCK_ENTRY * has_twins) * pairs >= ceiling or pairs > LARGEST_FACTOR_BYTES / 40:
        return None
    core = Core(np.arange(size), 0, 0.0, SCATTERED * 0.1 * size, size)
    if size and (hessian is not None or counts.max(initial=0) > 1):
        core = price_core(stack, hessian, rows, columns)
    assembly = SCATTERED * (listed if core.order is None else pairs)  # a sparse factor's knows no twins
    if core.order is not None and core.bandwidth and (windows := windowed(counts, size, core.bandwidth)):
        assembly = min(assembly, windows[1])
    return core._replace(factor_cost=core.factor_cost + assembly)


def _separate(stack: Stack, partition: Partition) -> Layout:
    return Layout(
        wide=np.zeros(stack.shape[0], dtype=bool),
        border=np.zeros(stack.shape[1], dtype=bool),
        partition=partition,
        factor_cost=partition.factor_cost,
        solve_cost=partition.solve_cost,
        entries=partition.entries,
    )


def _all_aside(stack: Stack, ceiling: float) -> Layout | None:
    """Sets all rows aside, if they are few and their own system is a band, with or without a border.

    The rows of a sum of convolutions meet only their neighbours, and the totals along an axis meet none.
    """
    everything = np.ones(stack.shape[1], dtype=bool)
    wide = (in_row := stack.counts(np.ones(stack.shape[0], dtype=bool), everything)[0]) > 1
    if (rank := np.count_nonzero(wide)) >= len(everything):
        return None
    in_column = stack.counts(wide, everything)[1]
    find = thin_core if rank > DENSE_ORDER and in_column.max() <= THIN_BAND else sliding_core
    core, inner = find(lambda mask: stack.sparse_part(wide, mask).transposed(), in_column), None
    if core is None and rank > 2 * DENSE_ORDER and _are_mostly_short(in_row[wide], len(everything)):
        inner = _bordered_band(stack.sparse_part(wide, everything), in_column, ceiling)
    if (own := core or inner) is None or not fits(entries := 3 * own.entries + 4 * in_column.sum()):
        return None
    return Layout(
        wide=wide,
        border=~everything,
        wide_is_dense=False,
        order=np.arange(len(in_column)),
        wide_bandwidth=core.bandwidth if core else 0,
        inner=inner,
        factor_cost=own.factor_cost,
        solve_cost=own.solve_cost + 2 * SPARSE_ENTRY * in_column.sum() + 5 * CALL_COST,
        entries=entries,
    )


def _are_mostly_short(lengths: Array, columns: int) -> bool:
    """Whether each column meets few of those rows, apart from a few dozen that may be full."""
    usual = np.median(lengths) * len(lengths)
    return bool(usual <= _FEW_IN_COLUMN * columns and lengths.sum() <= _MOST_IN_COLUMN * columns)


def _bordered_band(rows: Packed, in_column: Array, ceiling: float) -> Layout | None:
    """For the system of those rows' transpose."""
    if (masks := transposed_asides(rows, in_column)) is None:
        return None
    layout = _priced(Stack([SparseMap(rows.transposed())], rows.lines), None, *masks, ceiling)
    if layout is None or layout.order is None or layout.bandwidth > NARROW_BAND:
        return None
    return layout if layout.total_cost < ceiling else None


def _priced(
    stack: Stack, hessian: sp.csr_array | None, wide: Array, border: Array, ceiling: float
) -> Layout | None:
    rank, order = int(wide.sum()), int(border.sum())
    if dense_cost(0, order) + dense_cost(0, rank) >= ceiling:
        return None
    everything = np.ones_like(border)
    counts = stack.counts(~wide, border)[0] if order else np.zeros(0)
    border_dense, border_cost, border_entries = _side_cost(
        counts, _pairs(stack, counts), len(wide) - rank, order
    )
    wide_counts = stack.counts(wide, everything)[1] if rank else np.zeros(0)
    wide_dense, wide_cost, wide_entries = _side_cost(wide_counts, pair_count(wide_counts), len(border), rank)
    in_core_row = stack.counts(~wide, ~border)[0]
    cost = border_cost + wide_cost
    if (core := _assembled_core(stack, hessian, ~wide, ~border, in_core_row, ceiling - cost)) is None:
        return None

    core_size, bandwidth = len(border) - order, core.bandwidth
    coupled = order * core_size if in_core_row.any() or hessian is not None else 0
    base_solve = core.solve_cost + order**2 + 2 * coupled
    cost += core.factor_cost + (order * base_solve * BLOCKED + 8 * coupled if coupled else 0)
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
        order=core.order,
        bandwidth=bandwidth,
        factor_cost=cost + 30 * CALL_COST,
        solve_cost=base_solve + rank**2 + 2 * wide_product + 5 * CALL_COST * (bool(rank) + bool(coupled)),
        entries=border_entries + wide_entries + 3 * core.entries + 2 * coupled,
    )
