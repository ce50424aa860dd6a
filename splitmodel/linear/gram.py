"""Mᵀ diag(w) M for one matrix M and many weights w."""

from __future__ import annotations

import math
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.bands import BandGram
from splitmodel.linear.centred import CentredMap
from splitmodel.linear.costs import CALL_COST, fits
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.maps import WRITTEN_ENTRY, DenseMap, LinearMap, SparseMap, is_uniform
from splitmodel.linear.packed import Packed, pair_count
from splitmodel.linear.stack import take_columns, take_rows
from splitmodel.linear.twins import TwinBlocks, Twins, are_worth_blocks, has_many_pairs

_MANY_PAIRS, _MOST_PAIRS = 1e6, 4e6
_WORTH_PARTING = 0.2  # the share of the entries in nearly full columns
_SMALL_PRODUCT = 1e6  # multiply-adds, below which BLAS is quicker when it ignores the symmetry
_NARROW = 80  # columns, up to which a sum of such products beats one large one
_ROUNDING = 1e-14
_FULL = 0.04  # the share of nonzeros from which a dense product is quicker
_WORTH_GATHERING = 0.7  # of the rows
_PART_CALLS, _PER_COLUMN = 60, 20  # the cost of reading one output of a matrix product
_READINGS = 3  # that a map would serve once it is written out


class Gram:
    """A sparse M lists the products of entries that share a row once; each w is then one product."""

    def __init__(self, matrix: Array | Packed) -> None:
        self._matrix = matrix
        self._order = matrix.width if isinstance(matrix, Packed) else matrix.shape[1]
        self._scaled: Array | None = None  # kept, since fresh pages cost as much as the product
        self._band: BandGram | None = None

    def dense(self, weights: Array) -> Array:
        matrix = self._matrix
        if isinstance(matrix, Packed):
            if (blocks := self._blocks) is not None:
                square = np.bincount(self._square_places, blocks.products(weights), self._order**2)
                return square.reshape(self._order, self._order)
            if self._by_fullness is not None:
                return self._by_fullness.dense(weights)
            if (pairs := self._square_pairs) is None:
                return self.once(weights)
            square = pairs.combined(weights).reshape(self._order, self._order)
            return square + square.T if self._is_halved else square
        if matrix.size * self._order < _SMALL_PRODUCT:
            return (self._turned * weights).dot(matrix)
        if self._order <= _NARROW:
            height = int(_SMALL_PRODUCT) // self._order**2
            spans = (slice(start, start + height) for start in range(0, len(matrix), height))
            return reduce(np.add, ((matrix[span].T * weights[span]).dot(matrix[span]) for span in spans))
        if is_uniform(weights):
            return weights[0] * (matrix.T @ matrix)
        scaled = self._scaled = np.multiply(matrix, np.sqrt(weights)[:, None], out=self._scaled)
        return scaled.T @ scaled

    def once(self, weights: Array) -> Array:
        """The dense product for a sparse M, with no preparation for other weights."""
        lines = self._lines
        is_long = lines.lengths() > _FULL * self._order
        if not is_long.any() or not fits(2.0 * is_long.sum() * self._order):
            return self.sparse(weights).toarray()
        long, short = is_long.nonzero()[0], (~is_long).nonzero()[0]
        square = Gram(lines.take(short)).sparse(weights[short]).toarray()
        square += Gram(lines.take(long).dense()).dense(weights[long])
        return square

    def sparse(self, weights: Array) -> sp.sparray:
        return self._transpose @ self._lines.scaled(weights).matrix()

    def band(self, weights: Array, place: Indices, bandwidth: int) -> Array:
        """The lower band in LAPACK's storage, with column i moved to `place[i]`, the same at each call."""
        if self._band is None:
            self._band = BandGram(self._lines, place, bandwidth, self._twins)
        return self._band(weights)

    @property
    def _lines(self) -> Packed:
        assert isinstance(self._matrix, Packed)
        return self._matrix

    @cached_property
    def _twins(self) -> Twins | None:
        """If they are worth dense blocks."""
        if not has_many_pairs(self._lines.lengths()):
            return None
        twins = Twins.of(self._lines)
        places = pair_count(self._lines.lengths()[twins.firsts])
        return twins if are_worth_blocks(places, self._pair_count) else None

    @cached_property
    def _blocks(self) -> TwinBlocks | None:
        return None if self._twins is None else TwinBlocks(self._lines, self._twins)

    @cached_property
    def _by_fullness(self) -> _ByFullness | None:
        """If some columns are nearly full, as those of frequent words are, and hold many of the pairs."""
        lines = self._lines
        if self._pair_count < _MANY_PAIRS:
            return None
        counts = np.bincount(lines.indices, minlength=lines.width)
        is_full = counts > _FULL * lines.lines
        is_worth_it = counts[is_full].sum() > _WORTH_PARTING * len(lines.data)
        return _ByFullness(lines, is_full) if is_worth_it and fits(3 * lines.lines * is_full.sum()) else None

    @cached_property
    def _square_places(self) -> Indices:
        assert self._blocks is not None
        return self._blocks.rows * self._order + self._blocks.columns

    @cached_property
    def _turned(self) -> Array:
        return np.asarray(self._matrix).T.copy()

    @cached_property
    def _transpose(self) -> sp.csr_array:
        return self._lines.transposed().matrix()

    @cached_property
    def _square_pairs(self) -> Packed | None:
        lines = self._lines
        if self._pair_count > _MOST_PAIRS * (1 + self._is_halved):
            return None
        first, second, indptr = lines.pairs(self._is_halved)
        columns, products = lines.indices.astype(np.intp), lines.data[first] * lines.data[second]
        if self._is_halved:
            products[first == second] /= 2
        return Packed(products, (columns * self._order)[first] + columns[second], indptr, self._order**2)

    @cached_property
    def _pair_count(self) -> float:
        return pair_count(self._lines.lengths())

    @property
    def _is_halved(self) -> bool:
        """Whether pairs are listed in one order only, and the transpose is added."""
        return self._pair_count > 2 * self._order**2


class _ByFullness:
    """For the columns of a sparse M that are better dense, apart from the others."""

    def __init__(self, lines: Packed, is_full: Array) -> None:
        self._full, self._others = lines.within(is_full).dense(), lines.within(~is_full)
        self._grams = Gram(self._full), Gram(self._others)
        self._places = is_full.nonzero()[0], (~is_full).nonzero()[0]

    def dense(self, weights: Array) -> Array:
        (full, others), order = self._places, sum(map(len, self._places))
        square, beside = np.empty((order, order)), np.empty((order, len(full)))
        beside[full], beside[others] = (
            self._grams[0].dense(weights),
            self._others.scaled(weights).combined(self._full),
        )
        square[np.ix_(others, others)] = self._grams[1].dense(weights)
        square[:, full], square[full] = beside, beside.T
        return square


class FlooredGram(Gram):
    """For a dense M. Rows whose weights are the least multiple of their first ones cost nothing again."""

    _first: tuple[Array, Array] | None = None

    def dense(self, weights: Array) -> Array:
        if self._first is None:
            self._first = weights.copy(), super().dense(weights)
        first, product = self._first
        ratios = weights / first
        floor = ratios.min()
        above = (ratios > floor * (1 + _ROUNDING)).nonzero()[0]
        if len(above) > _WORTH_GATHERING * len(weights):
            return super().dense(weights)
        # Both parts are semidefinite, so nothing cancels.
        rows = np.asarray(self._matrix)[above]
        rows *= np.sqrt(weights[above] - floor * first[above])[:, None]
        return floor * product + rows.T @ rows


class SplitGram:
    """For the `short` rows of M apart from the others, so that they need not be stored dense."""

    def __init__(self, short: Array, of_short: Gram, of_long: Gram) -> None:
        self._parts = (of_short, short.nonzero()[0]), (of_long, (~short).nonzero()[0])

    def dense(self, weights: Array) -> Array:
        return reduce(np.add, (gram.dense(weights[rows]) for gram, rows in self._parts))


def parts_cost(source: StagedMap, count: int) -> float:
    """Of asking for so many of its parts, besides that of their entries."""
    return count * (_PART_CALLS * CALL_COST + _PER_COLUMN * source.shape[1])


def readable(source: LinearMap, columns: Indices) -> LinearMap | None:
    """A map with those columns on which `gram_on` is quickest, counting the time to write it out."""
    if source.has_quick_columns:
        return source
    if isinstance(source, StagedMap) and source.has_quick_parts:
        if parts_cost(source, len(source.rows_by_copy)) < WRITTEN_ENTRY * source.unwritten_entries:
            return source
    elif _are_quicker_by_products(source, len(columns)):
        images = [source.apply(np.eye(1, source.shape[1], column)[0]) for column in columns]
        return DenseMap(np.array(images).T, columns, source.shape[1])
    return source.explicit()


def _are_quicker_by_products(source: LinearMap, count: int) -> bool:
    products = _READINGS * count * (source.cost + _PART_CALLS * CALL_COST)
    return max(count * source.shape[0], products / WRITTEN_ENTRY) < source.unwritten_entries < np.inf


def gram_on(source: LinearMap, columns: Indices, weights: Array) -> Array:
    """Lᵀ diag(weights) L on some increasing `columns`, as a new dense matrix."""
    if isinstance(source, CentredMap):
        return source.square(columns, lambda wider: gram_on(source.base, wider, weights))
    if isinstance(source, StagedMap) and source.has_quick_parts:
        whole, roots = np.zeros((len(columns), len(columns))), np.sqrt(weights)
        for rows in source.rows_by_copy:
            add_gram(whole, source.part(rows, columns), roots[rows])
        return whole
    part = source.explicit() if len(columns) == source.shape[1] else None
    part = part or take_columns(source, columns)
    part = take_rows(part, used := weights.nonzero()[0])
    if isinstance(part, SparseMap):
        is_full = part.entries > _FULL * math.prod(part.shape)
        return Gram(part.by_row.dense() if is_full else part.by_row).dense(weights[used])
    block = Gram(part.matrix).dense(weights[used])
    if part.is_whole:
        return block
    whole = np.zeros((len(columns), len(columns)))
    whole[np.ix_(part.columns, part.columns)] = block
    return whole


def add_gram(matrix: Array, part: DenseMap, scales: Array) -> Array:
    """That of the rows times their scales, which are returned as columns."""
    scaled = part.matrix.T * scales
    matrix[np.ix_(part.columns, part.columns)] += scaled @ scaled.T
    return scaled
