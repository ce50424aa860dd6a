"""Finds a natural size for each unknown from the data alone, so that the user's units cancel.

Terms that meet in a row should be of like size: |L_ki| X_i ≈ Y_k ≈ |b_k|. Least squares on the
logarithms gives X and Y, and follows any rescaling of a variable, a row or the objective exactly.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.model import Model, Term
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.linear.factors import conjugate_gradients
from splitmodel.linear.maps import DenseMap, SparseMap

_WEAK = 0.01  # bounds and penalties on single coordinates say little: they are often far from binding
_MOST_ENTRIES = 200_000
_MOST_STEPS = 60
_BALANCING_PASSES = 2


def natural_metric(model: Model) -> Array:
    """A step for each unknown, such that γ = 1 is a fair start."""
    size = model.size
    bend, slope = np.zeros(size), np.zeros(size)
    for term in model.terms:
        if is_curved(term):
            bend += curvatures(term)
    rest = [term for term in model.terms if not is_curved(term)]
    if (bend > 0).all() and all(term.function.width == 1 and term.map.selection() for term in rest):
        return 1 / bend

    links = _Links(size)
    offsets = sum(_curved_offset(term) for term in model.terms if is_curved(term))
    if offsets:
        links.add_row(bend, offsets, 1.0)
    else:
        links.add_row(bend, float(model.linear**2 @ _reciprocal(bend)), 1.0, _WEAK)
    links.add_row(model.linear**2, 0.0, 0.5)
    for term in rest:
        if term.function.is_set:
            _link_set(term, links)
        else:
            slope += _link_objective(term, links)
    sizes = links.sizes()
    force = bend * sizes**2 + np.sqrt(slope + model.linear**2) * sizes
    return sizes**2 / (force[force > 0].mean() if force.any() else 1.0)


def is_curved(term: Term) -> bool:
    own = term.function.majorant_diagonal
    return isinstance(own, np.ndarray) or bool(own)


def row_curvatures(term: Term) -> Array:
    """The diagonal of the largest Hessian of a curved term, for each of its rows."""
    function = term.function
    own = function.majorant_diagonal
    assert own is not None
    return (np.reshape(own, (-1, 1)) * np.broadcast_to(term.weight, (function.width, term.count))).ravel()


def curvatures(term: Term) -> Array:
    return term.map.column_squares(row_curvatures(term))


def _curved_offset(term: Term) -> float:
    if (inner := term.function.inner_offset) is not None:
        return float(term.weight.sum() * inner + row_curvatures(term) @ term.offset**2)
    # Logistic and its like bend over a range of about one, whatever their offset.
    reach = 0.0 if term.function.piecewise_quadratic else 1.0
    return float(row_curvatures(term) @ (term.offset**2 + reach))


def _link_objective(term: Term, links: _Links) -> Array:
    """Link a term without a bound on its curvature, and return the squares of its pull on each column."""
    weights = np.tile(term.weight**2, term.function.width)
    squares = term.map.column_squares(weights)
    is_direct = term.function.width == 1 and term.map.selection() is not None
    reach = 0.0 if term.function.degree else 1.0
    links.add_row(squares, float(weights @ (term.offset**2 + reach)), _WEAK if is_direct else 1.0)
    return squares / term.function.width


def _link_set(term: Term, links: _Links) -> None:
    function, rows = term.function, len(term.offset)
    levels = np.abs(term.offset)
    row_class = np.tile(np.arange(term.count), function.width)
    if isinstance(function, Box):
        ends = np.abs(np.array([function.lower - term.offset, function.upper - term.offset]))
        levels = np.where(np.isfinite(ends), ends, 0.0).max(axis=0)
    elif isinstance(function, Sublevel) and function.function.degree:
        radius = np.abs(function.level) ** (1 / function.function.degree) / np.sqrt(function.width)
        levels = np.maximum(levels, np.tile(radius, function.width))
    elif isinstance(function, Epigraph) and function.function.degree != 1:
        row_class[-term.count :] += term.count

    matrix = term.map
    if isinstance(matrix, DenseMap | SparseMap) and matrix.matrix.size <= _MOST_ENTRIES:
        if isinstance(matrix, DenseMap):
            row, column = np.nonzero(matrix.matrix)
            values, column = matrix.matrix[row, column], matrix.columns[column]
        else:
            row = np.repeat(np.arange(rows), np.diff(matrix.matrix.indptr))
            values, column = matrix.matrix.data, matrix.matrix.indices
        is_link = np.bincount(row_class[row], minlength=rows)[row_class] > 1
        trust = np.where(is_link | (function.width > 1), 1.0, _WEAK)
        links.add(row_class[row], column, values, trust[row])
        links.add(row_class, np.full(rows, links.size), levels, trust, advance=int(row_class.max()) + 1)
        return
    # Too many entries to link one by one: balance the rows among themselves, and link them as one.
    squares = np.ones(links.size)
    for _ in range(_BALANCING_PASSES + 1):
        weights = _reciprocal(np.bincount(row_class, matrix.row_squares(_reciprocal(squares))))[row_class]
        squares = matrix.column_squares(weights)
    links.add_row(squares, float(weights @ levels**2), 1.0 if matrix.selection() is None else _WEAK)


def _reciprocal(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)


class _Links:
    """Edges between rows and columns. Column `size` stands for the constant 1."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._rows = 0
        self._edges: list[tuple[Indices, Indices, Array, Array]] = []

    def add(self, rows: Indices, columns: Indices, values: Array, trust: Array, advance: int = 0) -> None:
        kept = (values != 0) & np.isfinite(values)
        self._edges.append(
            (rows[kept] + self._rows, columns[kept], np.log(np.abs(values[kept])), trust[kept])
        )
        self._rows += advance

    def add_row(self, squares: Array, constant_square: float, trust: float, anchor: float = 1.0) -> None:
        used = np.flatnonzero(squares)
        values = np.sqrt(np.append(squares[used], constant_square / max(len(used), 1)))
        trusts = np.full(len(values), trust)
        trusts[-1] *= anchor * max(len(used), 1)
        self.add(np.zeros(len(values), dtype=np.intp), np.append(used, self.size), values, trusts, advance=1)

    def sizes(self) -> Array:
        row, column, logs, trust = (np.concatenate(part) for part in zip(*self._edges, strict=True))
        if not len(row):
            return np.ones(self.size)
        rows, columns = self._rows, self.size + 1
        per_row = _reciprocal(np.bincount(row, trust, rows))
        degree = np.bincount(column, trust, columns)
        # With each Y_k eliminated, the normal equations are a graph Laplacian on the columns.
        right = np.bincount(
            column, trust * ((np.bincount(row, trust * logs, rows) * per_row)[row] - logs), columns
        )
        sizes = np.exp(_solve_laplacian(row, column, trust, per_row, degree, right))
        sizes /= sizes[-1]

        # Logarithms heed tiny entries as much as large ones; a little balancing of squares undoes that.
        squares = np.exp(2 * logs)
        for _ in range(_BALANCING_PASSES):
            scaled = trust * squares * sizes[column] ** 2
            scaled *= _reciprocal(np.bincount(row, scaled, rows) * per_row)[row]
            load = np.bincount(column, scaled, columns) * _reciprocal(degree)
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
    edges = sp.csr_array((trust, (row, column)), shape)
    transpose, diagonal = edges.T, degree + anchor
    solve = conjugate_gradients(
        lambda x: diagonal * x - transpose @ (per_row * (edges @ x)),
        diagonal,
        tolerance=1e-4,
        steps=_MOST_STEPS,
    )
    return solve(right)
