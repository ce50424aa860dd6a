"""Sizes for the columns of a matrix that make its entries alike, by least squares on their logarithms."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Indices, largest_by_group
from splitmodel.linear.iterative import ConjugateGradients
from splitmodel.linear.packed import Packed, grouped
from splitmodel.linear.recurrence import chains

WEAK = 0.01  # the trust in bounds and penalties on single coordinates, which are often far from binding
_MOST_STEPS = 60
_BALANCING_PASSES = 2
_FAR = math.log(300)  # a cap this far above its row's terms stands for infinity
_IGNORED = 1e-6
_MOST_FALLS = 3  # refits without far caps
_SPREAD = 5.0  # by which the logarithm of a term may fall below its row's before it is tiny
_SWAY = 0.02  # the entries' mean fall beyond that which calls for a refit
_STRAIN, _WIDE = 0.2, 7.0  # so do this much misfit beyond it for each column, and sizes this far apart
_HANDICAP = 10.0  # raw features may be this much smaller in the data than in a penalty
_FAINTEST = -9.0
_ADRIFT = 1e-3  # of its links to other columns: the least that a column must keep
_PLAIN = math.log(1e4)  # a cap that is written larger may stand for infinity
_APART = math.log(1e6)  # by which caps and other constants may differ, beyond the spread


def reciprocal(values: Array) -> Array:
    """Zero for those that are zero, or so near it that the result might overflow."""
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 1e-300)


class Links:
    """Edges between rows and columns. Column `size` stands for the constant 1.

    A cap is a constant that the row's other terms may stay far below.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows = 0  # those added so far; `add` counts from here
        self._edges: list[tuple[Array, ...]] = []
        self._ties: list[tuple[Indices, Indices]] = []

    def tie(self, columns: Indices, others: Indices) -> None:
        """Give each pair one size. Along a chain of rows, the least bias would add up to many decades."""
        self._ties.append((columns, others))

    def add(
        self, rows: Indices, columns: Indices, values: Array, trust: Array, caps: Array | None = None
    ) -> None:
        usable = (values != 0) & np.isfinite(values)
        kept = slice(None) if usable.all() else usable
        caps = np.zeros(len(values), dtype=bool) if caps is None else caps
        logs = np.log(np.abs(values[kept]))
        self._edges.append((rows[kept] + self.rows, columns[kept], logs, trust[kept], caps[kept]))

    def add_row(
        self, squares: Array, constant_square: float, trust: float, anchor: float = 1.0, is_cap: bool = False
    ) -> None:
        """One row that stands for many, given by the squares of their columns."""
        used = np.flatnonzero(squares)
        values = np.sqrt(np.append(squares[used], constant_square / max(len(used), 1)))
        trusts, caps = np.full(len(values), trust), np.zeros(len(values), dtype=bool)
        trusts[-1], caps[-1] = trust * anchor * max(len(used), 1), is_cap
        self.add(np.zeros(len(values), dtype=np.intp), np.append(used, self.size), values, trusts, caps)
        self.rows += 1

    def sizes(self) -> Array:
        row, column, logs, trust, is_cap = (np.concatenate(part) for part in zip(*self._edges, strict=True))
        if not (column < self.size).any():
            return np.ones(self.size)
        labels = np.arange(self.size + 1)
        if self._ties:
            earlier, later = np.hstack(self._ties)
            labels = chains(earlier, later, self.size + 1)
        fit = _Fit(row, labels[column], logs, trust, (self.rows, int(labels[-1]) + 1))
        doubts = fit.set_aside_small_constants(is_cap)
        is_cap = is_cap & ~fit.overlook_far_caps(is_cap & (logs > _PLAIN))
        if self._ties or fit.is_misled():
            fit.overlook_tiny_entries()
        if doubts is not None:
            fit.take_back(doubts, trust, is_cap)
        fit.overlook_far_caps(is_cap)
        return fit.balanced()[labels[:-1]]


class _Fit:
    """The logarithms of the sizes. They heed a number that is tiny as much as one that is huge, though
    a sum is as large as its largest term, so such edges lose their trust."""

    def __init__(
        self, row: Indices, column: Indices, logs: Array, trust: Array, shape: tuple[int, int]
    ) -> None:
        self._row, self._column, self._logs, self._trust = row, column, logs, trust
        self._rows, self._columns = shape
        self._is_entry = column < self._columns - 1

    @cached_property
    def _fit(self) -> Array:
        row, column, trust = self._row, self._column, self._trust
        per_row = reciprocal(np.bincount(row, trust, self._rows))
        degree = np.bincount(column, trust, self._columns)
        # With each row's own size eliminated, the normal equations are a graph Laplacian on the columns.
        misfit = (np.bincount(row, trust * self._logs, self._rows) * per_row)[row] - self._logs
        return _solve_laplacian(
            row, column, trust, per_row, degree, np.bincount(column, trust * misfit, self._columns)
        )

    def _retrust(self, trust: Array) -> None:
        self._trust = trust
        vars(self).pop("_fit", None)

    def _excess(self, trust: Array) -> Array:
        """Of each edge's term over the mean of its row's terms."""
        terms = self._logs + self._fit[self._column]
        sums, counts = (np.bincount(self._row, part, self._rows) for part in (trust * terms, trust))
        return terms - (sums * reciprocal(counts))[self._row]

    def is_misled(self) -> bool:
        """Whether tiny entries sway it, or it has followed their decay against the other terms."""
        trust = self._trust * self._is_entry
        excess = self._excess(trust)
        if trust @ np.maximum(-excess - _SPREAD, 0.0) > _SWAY * trust.sum():
            return True
        strain = np.maximum(np.abs(excess) - _SPREAD, 0.0).sum()
        return strain > _STRAIN * self._columns and np.ptp(self._fit[self._column[self._is_entry]]) > _WIDE

    def overlook_tiny_entries(self) -> None:
        """Those that are tiny in both their row and their column. They have bent the fit, so the first
        look is in the user's units."""
        is_mixed = np.bincount(self._row, self._is_entry)[self._row] > 1
        edges, given = (self._is_entry & is_mixed).nonzero()[0], self._trust
        row, column, logs = self._row[edges], self._column[edges], self._logs[edges]
        handicap = np.where(given[edges] > WEAK, 0.0, _HANDICAP)
        for is_fitted in (False, True):
            terms = logs + self._fit[column] if is_fitted else logs
            terms = terms - largest_by_group(row, terms)[row]
            if not is_fitted and terms.min(initial=0.0) > -_SPREAD:
                return
            trust, falls = given.copy(), terms - largest_by_group(column, terms - handicap)[column]
            trust[edges] *= np.exp(2 * np.clip(falls, _FAINTEST, 0.0))
            self._retrust(np.where(self._are_lifelines(given, trust), given, trust))

    def _are_lifelines(self, given: Array, trust: Array) -> Array:
        """A mask of the edges in rows without which a column would have nothing to be measured by, as the
        height has in max(x / capacities)."""
        row, column = self._row, self._column
        before, after = (
            np.bincount(column, np.minimum(each, np.bincount(row, each)[row] - each))
            for each in (given, trust)
        )
        is_adrift = (after < _ADRIFT * before)[column] & self._is_entry & (trust == given)
        return np.bincount(row, is_adrift)[row] > 0

    def overlook_far_caps(self, is_cap: Array) -> Array:
        """Returns which those were."""
        left = is_cap
        for _ in range(_MOST_FALLS):
            if not left.any():
                break
            excess = self._excess(self._trust * ~left)
            if not (is_far := left & (excess > _FAR)).any():
                break
            self._logs, left = self._logs - excess * is_far, left & ~is_far
            self._retrust(np.where(is_far, _IGNORED * self._trust, self._trust))
        return is_cap & ~left

    def set_aside_small_constants(self, is_cap: Array) -> Array | None:
        """Those that are small as they are written, since a fit that has followed one cannot tell that it
        is tiny. Returns the shortfall of every constant."""
        edges = self._constants
        logs = self._logs[edges]
        if len(logs) < 2 or np.ptp(logs) < _WIDE or not (doubts := self._shortfall(logs, is_cap)).any():
            return None
        trust = self._trust.copy()
        trust[edges[doubts > 0]] = 0.0
        self._retrust(trust)
        return doubts

    def take_back(self, doubts: Array, given: Array, is_cap: Array) -> None:
        """The constants that are not small in the fit too."""
        edges, trust = self._constants, self._trust.copy()
        shortfall = np.minimum(doubts, self._shortfall(self._excess(trust * self._is_entry)[edges], is_cap))
        trust[edges] = np.where(doubts > 0, given[edges] * np.exp(-2 * shortfall), trust[edges])
        self._retrust(trust)

    @cached_property
    def _constants(self) -> Indices:
        has_entries = np.bincount(self._row, self._is_entry)[self._row] > 0
        return (~self._is_entry & has_entries).nonzero()[0]

    def _shortfall(self, levels: Array, is_cap: Array) -> Array:
        """By how much each constant is too far below the largest of its kind. A cap may really hold
        the columns down, or stand for infinity, so only rounding is small beside the other kind."""
        caps = is_cap[self._constants]
        needed = levels.max(where=~caps, initial=-np.inf)
        allowed = levels.max(where=caps & (self._logs[self._constants] < _PLAIN), initial=-np.inf)
        tops = np.where(caps, max(allowed, needed - _APART), max(needed, allowed - _APART))
        return np.maximum(tops - levels - _SPREAD, 0.0)

    def balanced(self) -> Array:
        """The sizes, after a little balancing of squares, which heeds the large entries."""
        row, column, trust = self._row, self._column, self._trust * self._is_entry
        sizes = np.exp(self._fit - self._fit[-1])
        per_row = reciprocal(np.bincount(row, trust, self._rows))
        per_column = reciprocal(np.bincount(column, trust, self._columns))
        squares = np.exp(2 * self._logs * (trust > 0))
        for _ in range(_BALANCING_PASSES):
            scaled = trust * squares * sizes[column] ** 2
            scaled *= reciprocal(np.bincount(row, scaled, self._rows) * per_row)[row]
            load = np.bincount(column, scaled, self._columns) * per_column
            sizes /= np.sqrt(np.where(load > 0, load, 1.0))
        return sizes


def _solve_laplacian(
    row: Indices, column: Indices, trust: Array, per_row: Array, degree: Array, right: Array
) -> Array:
    shape = len(per_row), len(degree)
    anchor = 1e-9 * np.where(degree > 0, degree, 1.0)
    if shape[0] * shape[1] <= 40_000 and shape[1] <= 200:
        edges = np.bincount(row * shape[1] + column, trust, shape[0] * shape[1]).reshape(shape)
        return np.linalg.solve(np.diag(degree + anchor) - edges.T @ (edges * per_row[:, None]), right)
    order, indptr = grouped(row, shape[0], column.dtype)
    lines, diagonal = Packed(trust[order], column[order], indptr, shape[1]), degree + anchor
    solve = ConjugateGradients(
        lines.times,
        lambda x, rows: diagonal * x - lines.combined(per_row * rows),
        lambda r: r / diagonal,
        tolerance=1e-4,
        steps=_MOST_STEPS,
    )
    return solve(right)
