"""What the rows of a constraint tell of the sizes of its unknowns."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, Indices, largest_by_group
from splitmodel.compiler.model import Term
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.passes.magnitudes import is_idle_at_zero, row_levels
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.rotated import QuadOverLin
from splitmodel.linear.balance import WEAK, Links, reciprocal
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap
from splitmodel.linear.recurrence import find_recurrence

_MOST_SPARSE, _MOST_DENSE = 200_000, 10_000  # entries that are linked one by one
_BALANCING_PASSES = 2
_RESIDUE = 1e-13  # of the largest entry in a column
_HEIGHT_SHARE = 0.1  # of a function's value at zero: a guess at its value at the answer
_LONG_ROW = 32  # entries; inequalities that long are slow to search for a recurrence, and seldom hold one


def link_set(term: Term, links: Links) -> None:
    function, rows = term.function, len(term.offset)
    levels, is_idle = row_levels(term), is_idle_at_zero(term)
    row_class = np.tile(np.arange(term.count), function.width)
    is_matrix = function.is_congruent or (isinstance(function, Epigraph) and function.function.is_congruent)
    if is_matrix:  # each of whose entries has units of its own
        row_class = np.arange(rows)
    elif is_rotated(function):
        row_class[-2 * term.count :] = term.count + np.arange(2 * term.count)
        links.add_row(term.map.column_squares(np.arange(rows) < rows - term.count), 0.0, WEAK / rows)
    elif type(function) is Epigraph and function.function.degree != 1:  # a Ceiling's heights are levels
        row_class[-term.count :] += term.count
        levels[-term.count :] = np.maximum(levels[-term.count :], _likely_heights(function, term.offset))

    matrix = term.map
    if isinstance(matrix, DenseMap | SparseMap) and matrix.entries <= _most_entries(matrix):
        if isinstance(matrix, DenseMap):
            row, column = np.nonzero(matrix.matrix)
            values, column = matrix.matrix[row, column], matrix.columns[column]
        else:
            row, column, values = matrix.by_row.owners(), matrix.by_row.indices, matrix.by_row.data
        if isinstance(function, Box):
            values = _follow_recurrence(function, row, column, values, links)
        elif is_matrix:
            values = _without_residues(column, values)
        is_link = np.bincount(row_class[row], minlength=rows)[row_class] > 1
        trust = np.where(is_link | (function.width > 1 and not is_matrix), 1.0, WEAK)
        links.add(row_class[row], column, values, trust[row])
        links.add(row_class, np.full(rows, links.size), levels, trust, is_idle)
        links.rows += int(row_class.max()) + 1
        return
    # Too many entries to link one by one. Heights have units of their own, so they stay apart.
    is_height = row_class >= term.count
    for part in (is_height, ~is_height) if is_height.any() else (~is_height,):
        squares, weights = _balanced(matrix, row_class, part, links.size)
        scaled = (weights * levels**2)[part & (levels > 0)]
        typical = len(scaled) * float(np.median(scaled)) if len(scaled) else 0.0
        links.add_row(
            squares, typical, 1.0 if matrix.selection() is None else WEAK, is_cap=bool(is_idle.all())
        )


def is_vacuous(term: Term, bounds: Bounds) -> bool:
    """Whether it holds by its signs alone, as the domain of a Poisson loss does where the count is zero."""
    box, source = term.function, term.map
    if not (isinstance(box, Box) and isinstance(source, DenseMap | SparseMap)):
        return False
    if not (np.all(box.upper == np.inf) and np.all(box.lower <= term.offset)):
        return False
    entries = source.matrix if isinstance(source, DenseMap) else source.by_row.data
    return bool(entries.min(initial=0.0) >= 0 and (bounds.lower[source.column_squares() > 0] >= 0).all())


def is_rotated(function: Function) -> bool:
    return isinstance(function, Epigraph) and isinstance(function.function, QuadOverLin)


def link_heights(term: Term, sizes: Array, links: Links) -> None:
    """In ‖x‖² <= y t, the size of t follows from the first `sizes` of x and y."""
    squares = (term.map.row_squares(sizes**2) + term.offset**2).reshape(-1, term.count)
    weights = np.zeros(squares.shape)
    weights[-1] = squares[-2] * reciprocal(squares[:-2].sum(axis=0) ** 2)
    links.add_row(term.map.column_squares(weights.ravel()), term.count, 1.0)


def _without_residues(column: Indices, values: Array) -> Array:
    """A change of basis leaves rounding errors for zeros, which an entry with its own units would heed."""
    sizes = np.abs(values)
    return np.where(sizes < _RESIDUE * largest_by_group(column, sizes)[column], 0.0, values)


def _most_entries(matrix: DenseMap | SparseMap) -> int:
    return _MOST_DENSE if isinstance(matrix, DenseMap) else _MOST_SPARSE


def _follow_recurrence(box: Box, row: Indices, column: Indices, values: Array, links: Links) -> Array:
    """Give each state one size at all steps, and return the values with its difference counted as small."""
    is_equation = box.lower == box.upper
    if len(values) > _LONG_ROW * (row[-1] + 1 if len(row) else 0) and not is_equation.any():
        return values
    is_used = is_equation.ravel()[row] if is_equation.ndim and is_equation.any() else True
    entries = (is_used & (values != 0)).nonzero()[0]
    if (found := find_recurrence(row[entries], column[entries], values[entries])) is None:
        return values
    links.tie(found.earlier, found.later)
    values = values.copy()
    values[entries] *= found.shrinkage
    return values


def _likely_heights(epigraph: Epigraph, offset: Array) -> Array | float:
    """None are guessed for an exponential and its like, whose value at zero may be off by any factor."""
    if not (epigraph.function.degree or epigraph.function.piecewise_quadratic):
        return 0.0
    with np.errstate(all="ignore"):
        at_zero = np.abs(epigraph.function.value(offset.reshape(epigraph.width, -1)[:-1]))
    return _HEIGHT_SHARE * np.where(np.isfinite(at_zero), at_zero, 0.0)


def _balanced(matrix: LinearMap, row_class: Indices, part: Array, size: int) -> tuple[Array, Array]:
    """The columns' squares over a part of the rows, and the weights that make those rows alike."""
    squares = np.ones(size)
    for _ in range(_BALANCING_PASSES + 1):
        weights = (
            part * reciprocal(np.bincount(row_class, matrix.row_squares(reciprocal(squares))))[row_class]
        )
        squares = matrix.column_squares(weights)
    return squares, weights
