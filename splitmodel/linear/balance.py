"""Sizes for the columns of a matrix that make its entries alike, by least squares on their logarithms."""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.factors import conjugate_gradients
from splitmodel.linear.packed import Packed, grouped

_MOST_STEPS = 60
_BALANCING_PASSES = 2
_FAR = math.log(300)  # a cap this far above its row's terms stands for infinity
_IGNORED = 1e-6
_MOST_REFITS = 4


def reciprocal(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)


class Links:
    """Edges between rows and columns. Column `size` stands for the constant 1.

    A cap is a constant that the row's other terms may stay far below.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows = 0  # those added so far; `add` counts from here
        self._edges: list[tuple[Array, ...]] = []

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
        if not len(row):
            return np.ones(self.size)
        rows, columns = self.rows, self.size + 1
        for _ in range(_MOST_REFITS):
            per_row, degree = reciprocal(np.bincount(row, trust, rows)), np.bincount(column, trust, columns)
            # With each row's own size eliminated, the normal equations are a graph Laplacian on the columns.
            misfit = (np.bincount(row, trust * logs, rows) * per_row)[row] - logs
            fit = _solve_laplacian(
                row, column, trust, per_row, degree, np.bincount(column, trust * misfit, columns)
            )
            if not is_cap.any():
                break
            terms, own = logs + fit[column], trust * ~is_cap
            levels = np.bincount(row, own * terms, rows) * reciprocal(np.bincount(row, own, rows))
            if not (is_far := is_cap & (terms > levels[row] + _FAR)).any():
                break
            trust, is_cap = np.where(is_far, _IGNORED * trust, trust), is_cap & ~is_far
            logs = np.where(is_far, levels[row] - fit[-1], logs)
        sizes = np.exp(fit - fit[-1])

        # Logarithms heed tiny entries as much as large ones; a little balancing of squares undoes that.
        trust = trust * (column < self.size)
        per_row, squares = reciprocal(np.bincount(row, trust, rows)), np.exp(2 * logs * (trust > 0))
        for _ in range(_BALANCING_PASSES):
            scaled = trust * squares * sizes[column] ** 2
            scaled *= reciprocal(np.bincount(row, scaled, rows) * per_row)[row]
            load = np.bincount(column, scaled, columns) * reciprocal(degree)
            sizes[:-1] /= np.sqrt(np.where(load > 0, load, 1.0))[:-1]
        return sizes[:-1]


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
    solve = conjugate_gradients(
        lambda x: diagonal * x - lines.combined(per_row * lines.times(x)),
        diagonal,
        tolerance=1e-4,
        steps=_MOST_STEPS,
    )
    return solve(right)
