"""Mᵀ diag(w) M as a lower band in LAPACK's storage, for a sparse M whose column i is moved to `place[i]`."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dsyrk

from splitmodel._arrays import Array, Indices
from splitmodel.linear.costs import BLOCKED, CALL_COST, fits
from splitmodel.linear.packed import Packed, grouped, pair_count
from splitmodel.linear.twins import TwinBlocks, Twins

_SHORTEST_STRIDE = 32
_PER_LISTED_PAIR = 15.0  # of entries that share a row, with its share of making the list


def windowed(lengths: Array, columns: int, bandwidth: int) -> tuple[Array, float] | None:
    """A mask of the rows that are worth dense windows, and the cost of the whole band then."""
    width = (stride := _stride(bandwidth)) + bandwidth
    listed, each = _PER_LISTED_PAIR * np.square(lengths, dtype=float), width * (8 + BLOCKED * width / 2)
    cost = float(np.minimum(listed, each).sum()) + columns / stride * (4 * CALL_COST + 5 * width**2)
    is_long = listed > each
    return (is_long, cost) if cost < listed.sum() and fits(2.0 * is_long.sum() * width) else None


class BandGram:
    def __init__(self, lines: Packed, place: Indices, bandwidth: int, twins: Twins | None) -> None:
        """`twins` are given if they are worth dense blocks."""
        lines = Packed(lines.data, place[lines.indices], lines.indptr.astype(place.dtype), lines.width)
        lengths = lines.lengths()
        self._parts: list[tuple[_Listed | _Blocks | _Windows, Indices | slice]]
        long, cost = windowed(lengths, lines.width, bandwidth) or (None, np.inf)
        if twins and _PER_LISTED_PAIR * pair_count(lengths[twins.firsts]) < cost:
            self._parts = [(_Blocks(lines, bandwidth, twins), slice(None))]
        elif long is None:
            self._parts = [(_Listed(lines, bandwidth), slice(None))]
        else:
            kinds = (_Windows, long.nonzero()[0]), (_Listed, (~long).nonzero()[0])
            self._parts = [(kind(lines.take(rows), bandwidth), rows) for kind, rows in kinds if len(rows)]
        self._depth = bandwidth + 1

    def __call__(self, weights: Array) -> Array:
        band, *others = (part(weights[rows]) for part, rows in self._parts)
        for other in others:
            band += other
        return band.reshape(-1, self._depth).T


class _Listed:
    """Lists the products of entries that share a row once; each w is then one product."""

    def __init__(self, lines: Packed, bandwidth: int) -> None:
        first, second, indptr = lines.pairs(half=True)
        one, other = lines.indices[first], lines.indices[second]
        places = np.maximum(one, other) + bandwidth * np.minimum(one, other)
        products = lines.data[first] * lines.data[second]
        self._pairs = Packed(products, places, indptr, lines.width * (bandwidth + 1))

    def __call__(self, weights: Array) -> Array:
        return self._pairs.combined(weights)


class _Blocks:
    def __init__(self, lines: Packed, bandwidth: int, twins: Twins) -> None:
        self._blocks, self._size = TwinBlocks(lines, twins), lines.width * (bandwidth + 1)
        one, other = self._blocks.rows, self._blocks.columns
        # The upper triangle goes to one place past the end.
        self._places = np.where(one >= other, one + bandwidth * other, self._size)

    def __call__(self, weights: Array) -> Array:
        return np.bincount(self._places, self._blocks.products(weights), self._size + 1)[:-1]


class _Windows:
    """For long rows, as those of a convolution. Those that begin within one stride form a dense block."""

    def __init__(self, lines: Packed, bandwidth: int) -> None:
        self._size, self._depth, self._stride = lines.width, bandwidth + 1, _stride(bandwidth)
        windows = np.minimum.reduceat(lines.indices, lines.indptr[:-1]) // self._stride
        self._order, self._bounds = grouped(windows, 1)
        width = self._stride + bandwidth
        starts = self._order.argsort() * width - windows * self._stride
        self._values = np.zeros((lines.lines, width))
        self._values.reshape(-1)[starts.repeat(lines.lengths()) + lines.indices] = lines.data

    def __call__(self, weights: Array) -> Array:
        width, roots = self._values.shape[1], np.sqrt(weights[self._order])[:, None]
        band, room = np.zeros((self._size + width, self._depth)), np.zeros(width * (width + 1))
        # Two views of one triangle: as a matrix, and with each column starting at the diagonal.
        product, skewed = room[:-width].reshape(width, width).T, room.reshape(width, -1)[:, : self._depth]
        for window in np.diff(self._bounds).nonzero()[0].tolist():
            rows = slice(*self._bounds[window : window + 2])
            dsyrk(1.0, (self._values[rows] * roots[rows]).T, c=product, lower=1, overwrite_c=1)
            band[window * self._stride :][:width] += skewed
        return band[: self._size].reshape(-1)


def _stride(bandwidth: int) -> int:
    return max(bandwidth // 2, _SHORTEST_STRIDE)
