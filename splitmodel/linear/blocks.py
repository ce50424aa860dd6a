"""The normal equations of a partition, with a dense factor for each of its sets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear import factors
from splitmodel.linear.factors import Solve, Woodbury
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.gram import FlooredGram, Gram, parts_cost
from splitmodel.linear.hessian import Hessian
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap, as_slice
from splitmodel.linear.packed import Packed
from splitmodel.linear.partition import Partition
from splitmodel.linear.stack import Stack


class Blocks:
    def __init__(self, partition: Partition, stack: Stack, hessian: Hessian | None, is_tall: bool) -> None:
        self._partition, self._stack, self._hessian = partition, stack, hessian
        places = np.full(stack.shape[1], -1)
        for columns in partition.columns:
            places[columns] = np.arange(len(columns))
        if partition.is_sparse:
            parts = _sparse_parts(stack, partition, places)
            self._grams = [Gram(part.transposed() if partition.is_wide else part) for part in parts]
        else:
            kind = FlooredGram if is_tall else Gram
            turned = _turned_parts(stack.blocks, partition.rows, partition.columns, places)
            self._grams = [kind(part if partition.is_wide else part.T) for part in turned]
        self._curves: list[Array] = []
        if hessian is not None and hessian.sparse is not None:
            whole = SparseMap(hessian.sparse)
            self._curves = _turned_parts([whole], partition.columns, partition.columns, places)
        self._is_alone = places < 0

    def solver(self, gamma: float, diagonal: Array, weights: Array) -> Solve:
        """Of γH + diag(diagonal) + Lᵀ diag(weights) L."""
        partition, hessian = self._partition, self._hessian
        if len(lone := partition.lone_rows):
            only = np.zeros(len(weights))
            only[lone] = weights[lone]
            diagonal = diagonal + self._stack.adjoint(only * self._stack.apply(np.ones(len(diagonal))))
        if hessian is not None:
            diagonal = diagonal + gamma * np.where(self._is_alone, hessian.diagonal(), hessian.ridge)
        if partition.is_wide:
            return self._woodbury(diagonal, weights)
        parts = (gram.dense(weights[rows]) for gram, rows in zip(self._grams, partition.rows, strict=True))
        if self._curves:
            parts = (part + gamma * curve for part, curve in zip(parts, self._curves, strict=True))
        return _side_by_side(parts, diagonal, partition.columns)

    def _woodbury(self, diagonal: Array, weights: Array) -> Solve:
        partition, inverse = self._partition, 1 / diagonal
        parts = (gram.dense(inverse[own]) for gram, own in zip(self._grams, partition.columns, strict=True))
        rows = np.sort(np.concatenate(partition.rows))
        give, aside = 1 / weights[rows], as_slice(rows)
        inner = _side_by_side(parts, give, [rows.searchsorted(own) for own in partition.rows])
        return Woodbury(factors.diagonal(diagonal), inner, _SomeRows(self._stack, aside), aside, give)


def _sparse_parts(stack: Stack, partition: Partition, places: Indices) -> Iterator[Packed]:
    whole = stack.by_row
    for rows, columns in zip(partition.rows, partition.columns, strict=True):
        part = whole.take(rows)
        yield part._replace(indices=places[part.indices].astype(part.indices.dtype), width=len(columns))


def _turned_parts(
    maps: list[LinearMap], rows: list[Indices], columns: list[Indices], places: Indices
) -> list[Array]:
    """The transpose of the stacked maps on each set. A column has its place in its set, or −1."""
    ends = list(accumulate((source.shape[0] for source in maps), initial=0))
    folded = np.zeros((places.max() + 2, ends[-1]))  # all sets overlaid, and a last line for what is in none
    for source, span in zip(maps, pairwise(ends), strict=True):
        own = folded[:, slice(*span)]
        if isinstance(source, SparseMap):
            own[places[source.by_row.indices], source.by_row.owners()] = source.by_row.data
        elif isinstance(source, DenseMap):
            own[places[source.columns]] = source.matrix.T
        elif (
            isinstance(source, StagedMap)
            and source.has_quick_parts
            and parts_cost(source, len(rows)) < len(own) * source.cost
        ):
            for lines, kept in zip(rows, columns, strict=True):
                if len(within := lines[(span[0] <= lines) & (lines < span[1])] - span[0]):
                    part = source.part(within, kept)
                    own[np.ix_(part.columns, within)] = part.matrix.T
        else:
            for place in range(len(own) - 1):  # a row reads one set, so one product gives a column of each
                own[place] = source.apply((places == place) * 1.0)
    return [folded[: len(kept)].take(lines, axis=1) for lines, kept in zip(rows, columns, strict=True)]


def _side_by_side(matrices: Iterable[Array], diagonal: Array, sets: list[Indices]) -> Solve:
    """Solves the `diagonal` plus a matrix on each of the `sets`. It overwrites the matrices."""
    members, inverse = np.concatenate(sets), 1 / diagonal
    spans = [slice(*ends) for ends in pairwise(accumulate(map(len, sets), initial=0))]
    solvers = []
    for matrix, own in zip(matrices, sets, strict=True):
        matrix.flat[:: len(own) + 1] += diagonal[own]
        solvers.append(factors.cholesky(matrix))

    def solve(r: Array) -> Array:
        x, gathered = r * inverse, r[members]
        x[members] = np.concatenate([one(gathered[span]) for one, span in zip(solvers, spans, strict=True)])
        return x

    return solve


class _SomeRows(LinearMap):
    def __init__(self, source: LinearMap, rows: Indices | slice) -> None:
        self._source, self._rows = source, rows

    def apply(self, x: Array) -> Array:
        return self._source.apply(x)[self._rows]

    def adjoint(self, y: Array) -> Array:
        spread = np.zeros(self._source.shape[0])
        spread[self._rows] = y
        return self._source.adjoint(spread)
