"""The normal equations of a partition, with a dense factor for each of its sets."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import accumulate, pairwise

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear import factors
from splitmodel.linear.factors import Solve, Woodbury
from splitmodel.linear.gram import Gram
from splitmodel.linear.hessian import Hessian
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap, as_slice
from splitmodel.linear.partition import Partition
from splitmodel.linear.stack import Stack


class Blocks:
    def __init__(self, partition: Partition, stack: Stack, hessian: Hessian | None) -> None:
        self._partition, self._stack, self._hessian = partition, stack, hessian
        places, pairs = np.full(stack.shape[1], -1), list(zip(partition.rows, partition.columns, strict=True))
        for columns in partition.columns:
            places[columns] = np.arange(len(columns))
        folded = np.vstack([np.empty((0, places.max() + 1)), *(_folded(b, places) for b in stack.blocks)])
        matrices = [folded[rows, : len(columns)] for rows, columns in pairs]
        self._grams = [Gram(matrix.T if partition.is_wide else matrix) for matrix in matrices]
        self._curves: list[Array] = []
        if hessian is not None and hessian.sparse is not None:
            folded = _folded(SparseMap(hessian.sparse), places)
            self._curves = [folded[columns, : len(columns)] for columns in partition.columns]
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


def _folded(source: LinearMap, places: Indices) -> Array:
    """Each row's entries, at the `places` of their columns in their set. Those at −1 are left out."""
    folded = np.zeros((source.shape[0], places.max() + 2))
    if isinstance(source, SparseMap):
        lines = source.by_row
        folded[lines.owners(), places[lines.indices]] = lines.data
    elif isinstance(source, DenseMap):
        folded[:, places[source.columns]] = source.matrix
    else:
        # A row reads one set, so one product gives a column of every set.
        return np.array([source.apply((places == place) * 1.0) for place in range(places.max() + 1)]).T
    return folded[:, :-1]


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
