"""Prices the sparse core of the normal equations, as a band or as a sparse factor."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.bands import windowed
from splitmodel.linear.costs import CALL_COST, SCATTERED, SOLVES_PER_FACTOR, fits
from splitmodel.linear.packed import Packed, components, grouped, pair_count, stacked
from splitmodel.linear.stack import Stack, selecting
from splitmodel.linear.twins import Twins, has_many_pairs

THIN_BAND = 8
NARROW_BAND = 48  # a band this narrow always beats a sparse factor
# A wider one must be fairly full, unlike that of a mesh, and its assembly may list every pair of entries.
_MOST_BAND_FILL, _MOST_BAND_PAIRS = 4, 2e7
_SLOW_TO_ORDER = 1e6  # pairs of entries that share a row
_SPREADING = 30  # times as many columns reached by one more step; on a mesh it is 8 at most
_LARGE_BLOCK, _SATURATED = 2000, 1.2
_FULL_BLOCK = 8  # its columns, over the neighbours of a usual one


class Core(NamedTuple):
    order: Indices | None  # that of Cuthill and McKee, or None for a sparse factor
    bandwidth: int
    factor_cost: float
    solve_cost: float
    entries: float

    @property
    def total_cost(self) -> float:
        return self.factor_cost + SOLVES_PER_FACTOR * self.solve_cost


def price_core(stack: Stack, hessian: sp.csr_array | None, rows: Array, columns: Array) -> Core:
    core, kept = stack.sparse_part(rows, columns), np.flatnonzero(columns)
    lengths = core.lengths()
    if has_many_pairs(lengths):
        lengths = (core := core.take(np.sort(Twins.of(core).firsts))).lengths()
    pairs = pair_count(lengths)
    if hessian is None:
        band = _given_bandwidth(core)
        if band < min(2 * lengths.max(), NARROW_BAND):  # no order could do much better than the given one
            return banded_price(np.arange(len(kept)), band, pairs)
    if pairs > _SLOW_TO_ORDER and fills_in(core):
        return Core(None, len(kept), math.inf, math.inf, math.inf)
    blocks = _by_full_blocks(core) if pairs > _SLOW_TO_ORDER and hessian is None else None
    kept_hessian = None if hessian is None else hessian[kept][:, kept]
    order, widths, nonzeros = blocks or _by_cuthill_mckee(core, kept_hessian)
    band = int(widths.max())
    banded = banded_price(order, band, nonzeros)
    if band <= NARROW_BAND:
        return banded
    overhead = 300 * CALL_COST + 10 * SCATTERED * nonzeros
    # The envelope bounds the fill; on meshes a minimum-degree order does far better, like dissection.
    work = min(float(widths @ widths), 10.0 * band**3 + 50.0 * nonzeros)
    entries = min(float(widths.sum()), 30.0 * band**2 + 10.0 * nonzeros)
    sparse = Core(
        None, band, overhead + 1.5 * work + 8 * SCATTERED * entries, 0.5 * SCATTERED * entries, entries
    )
    is_full = banded.entries <= _MOST_BAND_FILL * nonzeros
    is_quick = pairs <= _MOST_BAND_PAIRS or windowed(lengths, len(kept), band)
    may_band = is_full and is_quick and fits(3 * banded.entries)
    return banded if may_band and banded.total_cost < sparse.total_cost else sparse


def _by_cuthill_mckee(core: Packed, hessian: sp.csr_array | None) -> tuple[Indices, Array, float]:
    """An order, the width of the envelope in each row, and the nonzeros of the normal matrix."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = core.width
    core = stacked([core.pattern(), selecting(np.arange(size), np.ones(size), size).by_row])
    pattern = core.transposed().matrix() @ core.matrix()
    pattern = pattern if hessian is None else sp.csr_array(pattern + abs(hessian))
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.intp)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    widths = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    return order, widths.astype(float), pattern.nnz


def _by_full_blocks(core: Packed) -> tuple[Indices, Array, float] | None:
    """The same without forming that matrix, if all sets of connected columns are likely to fill in."""
    near, far, farther = islice(_reaches(core), 3)
    if not farther < min(_SATURATED * far, _FULL_BLOCK * near):
        return None
    labels = components(core)[: core.width]
    order, starts = grouped(labels, int(labels.max()) + 1)
    if (sizes := np.diff(starts)).max() > _FULL_BLOCK * near:
        return None
    widths = np.arange(core.width, dtype=float) - starts[labels[order]]
    return order, widths, min(pair_count(sizes), pair_count(core.lengths()) + core.width)


def sliding_core(lines_of: Callable[[Array], Packed], lengths: Array) -> Core | None:
    """With its assembly, if long lines nearly fill a band in the given order. `lines_of` takes a mask."""
    if not has_many_pairs(lengths):
        return None
    longest, reach = lines_of(np.arange(len(lengths)) == lengths.argmax()), 2 * lengths.max()
    if not _given_bandwidth(longest) < reach < longest.width / 2:
        return None
    band = _given_bandwidth(lines := lines_of(lengths > 0))
    if band >= reach or (windows := windowed(lengths, lines.width, band)) is None:
        return None
    banded = banded_price(np.arange(lines.width), band, 0.0)
    return banded._replace(factor_cost=banded.factor_cost + windows[1])


def thin_core(lines_of: Callable[[Array], Packed], lengths: Array) -> Core | None:
    """If short lines make a very narrow band in the given order, as those of separate totals do."""
    band = _given_bandwidth(lines := lines_of(lengths > 0))
    return (
        banded_price(np.arange(lines.width), max(band, 1), pair_count(lengths)) if band <= THIN_BAND else None
    )


def _given_bandwidth(core: Packed) -> int:
    ends = core.indptr[:-1][core.lengths() > 0]
    spans = np.maximum.reduceat(core.indices, ends) - np.minimum.reduceat(core.indices, ends)
    return int(spans.max(initial=0))


def fills_in(core: Packed) -> bool:
    """Whether a few steps along the rows lead from a usual column to most others, as in random data.

    Or to most of a large block, as where such data multiplies a matrix of unknowns.
    """
    sizes = _reaches(core)
    before, count = next(sizes), next(sizes)
    while _SPREADING * before < count <= core.width / 2:
        before, count = count, next(sizes)
    if count > core.width / 2:
        return core.width / 2 > 4 * NARROW_BAND or pair_count(core.lengths()) > _SLOW_TO_ORDER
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


def banded_price(order: Indices, band: int, pairs: float) -> Core:
    """LAPACK works on a wide band in blocks, so each entry then costs little more."""
    entries, per_entry = len(order) * (band + 1.0), min(2.0 * band, 40 + band, 85 + band / 16)
    work = 30 * CALL_COST + SCATTERED * pairs + len(order) * band * per_entry
    return Core(order, band, work, min(0.5 * SCATTERED * entries, 5 * entries + 370 * len(order)), entries)
