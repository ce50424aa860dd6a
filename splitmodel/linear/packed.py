"""Compressed sparse lines, rows or columns, without the tens of microseconds that a scipy call costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices

try:
    from scipy.sparse._sparsetools import csc_matvec, csr_matvec
except ImportError:  # they are private to scipy; its public route gives the same numbers
    csc_matvec = csr_matvec = None

WORTH_SCIPY = 20_000  # entries, from which scipy's speed makes up for its checks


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
        """Each line's product with x."""
        data, indices, indptr, width = self
        if csr_matvec is None or x.shape != (width,):
            return self.matrix() @ x
        product = np.zeros(len(indptr) - 1)
        csr_matvec(len(product), width, indptr, indices, data, x, product)
        return product

    def combined(self, weights: Array) -> Array:
        """The sum of the lines, each times its weight."""
        data, indices, indptr, width = self
        if csc_matvec is None or weights.shape != (len(indptr) - 1,):
            return self.matrix().T @ weights
        total = np.zeros(width)
        csc_matvec(width, len(weights), indptr, indices, data, weights, total)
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
