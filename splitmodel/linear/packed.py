"""Compressed sparse lines, rows or columns, without the tens of microseconds that a scipy call costs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.sharing import WORTH_SHARING, in_parts

try:
    from scipy.sparse import _sparsetools as kernels
except ImportError:  # they are private to scipy; its public route gives the same numbers
    kernels = None

WORTH_SCIPY = 20_000  # entries, from which scipy's speed makes up for its checks
_PER_SUM = 4  # entries for each place, from which it pays that each thread has a sum of its own


class Packed(NamedTuple):
    """The arrays of a CSR matrix with `width` columns, or of the CSC matrix that is its transpose."""

    data: Array
    indices: Indices
    indptr: Indices  # of the same type as `indices`
    width: int

    @staticmethod
    def of(matrix: sp.csr_array) -> Packed:
        return Packed(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1])

    @staticmethod
    def even(indices: Indices, lines: int, width: int) -> Packed:
        """Ones, at as many of the `indices` in each line."""
        length = len(indices) // max(lines, 1)
        return Packed(
            np.ones(len(indices)), indices, length * np.arange(lines + 1, dtype=indices.dtype), width
        )

    @property
    def lines(self) -> int:
        return len(self.indptr) - 1

    def lengths(self) -> Indices:
        return self.indptr[1:] - self.indptr[:-1]

    def owners(self) -> Indices:
        """The line of each entry."""
        return np.arange(self.lines, dtype=self.indices.dtype).repeat(self.lengths())

    def matrix(self) -> sp.csr_array:
        return sp.csr_array((self.data, self.indices, self.indptr), shape=(self.lines, self.width))

    def holding(self, data: Array) -> Packed:
        return Packed(data, self.indices, self.indptr, self.width)

    def scaled(self, factors: Array) -> Packed:
        """Each line times its own factor."""
        return self.holding(self.data * factors.repeat(self.lengths()))

    def squared(self) -> Packed:
        return self.holding(np.square(self.data))

    def pattern(self) -> Packed:
        return self.holding(np.ones(len(self.data)))

    def times(self, x: Array) -> Array:
        """Each line's product with x, or with each column of x."""
        data, indices, indptr, width = self
        if kernels is None or len(x) != width:
            return self.matrix() @ x
        if x.ndim == 1 and len(data) < WORTH_SHARING:
            product = np.zeros(len(indptr) - 1)
            kernels.csr_matvec(len(product), width, indptr, indices, data, x, product)
            return product
        x, product = np.ascontiguousarray(x), np.zeros((self.lines, *x.shape[1:]))
        in_parts(partial(self._fill, product, x), indptr, len(data) * math.prod(x.shape[1:]))
        return product

    def combined(self, weights: Array) -> Array:
        """The sum of the lines, each times its weight; a column of sums for each column of weights."""
        data, indices, indptr, width = self
        if kernels is None or len(weights) != len(indptr) - 1:
            return self.matrix().T @ weights
        if weights.ndim == 1 and len(data) < WORTH_SHARING:
            total = np.zeros(width)
            kernels.csc_matvec(width, len(weights), indptr, indices, data, weights, total)
            return total
        work = len(data) * math.prod(weights.shape[1:]) if len(data) > _PER_SUM * width else 0
        return reduce(iadd, in_parts(partial(self._sum, np.ascontiguousarray(weights)), indptr, work))

    def _fill(self, product: Array, x: Array, first: int, last: int) -> Array:
        part, lines = product[first:last], (self.indptr[first:], self.indices, self.data)
        kernel = kernels.csr_matvec if x.ndim == 1 else kernels.csr_matvecs
        kernel(len(part), self.width, *x.shape[1:], *lines, x.reshape(-1), part.reshape(-1))
        return part

    def _sum(self, weights: Array, first: int, last: int) -> Array:
        part, lines = weights[first:last], (self.indptr[first:], self.indices, self.data)
        total = np.zeros((self.width, *part.shape[1:]))
        kernel = kernels.csc_matvec if part.ndim == 1 else kernels.csc_matvecs
        kernel(self.width, len(part), *part.shape[1:], *lines, part.reshape(-1), total.reshape(-1))
        return total

    def take(self, lines: Indices) -> Packed:
        if len(self.data) * len(lines) > WORTH_SCIPY * self.lines:
            return Packed.of(self.matrix()[lines])
        places, indptr = gathered(self.indptr, lines, self.indptr.dtype)
        return Packed(self.data[places], self.indices[places], indptr, self.width)

    def within(self, kept: Array) -> Packed:
        """Only the entries at the places that a mask keeps, numbered anew."""
        stays = kept.take(self.indices)
        entries, numbers = stays.nonzero()[0], kept.cumsum(dtype=self.indices.dtype) - 1
        indptr = pointers(stays, self.indptr.dtype).take(self.indptr)
        return Packed(
            self.data[entries],
            numbers[self.indices[entries]],
            indptr,
            int(numbers[-1]) + 1 if len(kept) else 0,
        )

    def renumbered(self, places: Indices, width: int) -> Packed:
        return Packed(self.data, places.astype(self.indptr.dtype)[self.indices], self.indptr, width)

    def transposed(self) -> Packed:
        if len(self.data) > 2000:
            other = self.matrix().tocsc()
            return Packed(other.data, other.indices, other.indptr, self.lines)
        order, indptr = grouped(self.indices, self.width, self.indptr.dtype)
        return Packed(self.data[order], self.owners()[order], indptr, self.lines)

    def pairs(self, half: bool) -> tuple[Indices, Indices, Indices]:
        """The two entries of each pair within a line, and where each line's pairs begin.

        With `half`, a pair comes in one order only.
        """
        lengths, entries = self.lengths(), np.arange(len(self.data))
        starts = self.indptr[:-1].repeat(lengths)
        partners = entries - starts + 1 if half else lengths.repeat(lengths)
        begins = pointers(partners, np.intp)
        first = entries.repeat(partners)
        return first, np.arange(len(first)) + (starts - begins[:-1]).repeat(partners), begins[self.indptr]

    def dense(self) -> Array:
        matrix = np.zeros((self.lines, self.width))
        matrix[self.owners(), self.indices] = self.data
        return matrix


def stacked(parts: list[Packed]) -> Packed:
    """The lines of several, which have one width."""
    if len(parts) == 1:
        return parts[0]
    data = np.concatenate([part.data for part in parts])
    kind = index_type(max(len(data), parts[0].width))
    indices: Indices = np.concatenate([part.indices for part in parts]).astype(kind, copy=False)
    return Packed(
        data, indices, pointers(np.concatenate([part.lengths() for part in parts]), kind), parts[0].width
    )


def on_sets(blocks: Iterable[Array], sets: Sequence[Indices], size: int) -> sp.csr_array:
    """The square matrix that has a dense block on each of those sets, which are disjoint."""
    lengths = np.zeros(size, np.intp)
    for own in sets:
        lengths[own] = len(own)
    indptr = pointers(lengths, index_type(max(int(lengths.sum()), size)))
    data, indices = np.empty(indptr[-1]), np.empty(indptr[-1], indptr.dtype)
    for block, own in zip(blocks, sets, strict=True):
        places = indptr[own, None] + np.arange(len(own))
        data[places], indices[places] = block, own
    return sp.csr_array((data, indices, indptr), shape=(size, size))


def components(lines: Packed) -> Indices:
    """A label for each column and then for each line, which is the same where entries connect them."""
    from scipy.sparse.csgraph import connected_components

    count, starts = lines.width + lines.lines, np.zeros(lines.width, lines.indptr.dtype)
    links = Packed(np.ones(len(lines.indices)), lines.indices, np.concatenate([starts, lines.indptr]), count)
    return connected_components(links.matrix(), directed=False)[1]


def pair_count(lengths: Array) -> float:
    """Of entries that share a line, in both orders."""
    return float(np.square(lengths, dtype=float).sum())


def gathered(indptr: Indices, lines: Indices, kind: np.dtype | type = np.int64) -> tuple[Indices, Indices]:
    """The places of those lines' entries, and the pointers into that list."""
    first = indptr[lines]
    lengths = indptr[1:][lines] - first
    taken = pointers(lengths, kind)
    return (first - taken[:-1]).repeat(lengths) + np.arange(taken[-1]), taken


def grouped(owners: Indices, count: int, kind: np.dtype | type = np.int64) -> tuple[Indices, Indices]:
    """The order that sorts entries into `count` lines by their owners, and the pointers into it."""
    return owners.argsort(kind="stable"), pointers(np.bincount(owners, minlength=count), kind)


def pointers(lengths: Indices, kind: np.dtype | type = np.int64) -> Indices:
    indptr = np.zeros(len(lengths) + 1, kind)
    lengths.cumsum(out=indptr[1:])
    return indptr


def index_type(largest: int) -> type:
    return np.int32 if largest < 2**31 - 1 else np.int64
