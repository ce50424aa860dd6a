"""Finds a natural size for each unknown from the data alone, so that the user's units cancel.

Terms that meet in a row should be of like size: |L_ki| X_i ≈ Y_k ≈ |b_k|. Least squares on the
logarithms gives X and Y, and follows any rescaling of a variable, a row or the objective exactly.
Only recurrences and entries that are all but zero are told by how they look in the user's units.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.functions.exponential import NegLog
from splitmodel.functions.rotated import QuadOverLin
from splitmodel.linear.balance import WEAK, Links, reciprocal
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap
from splitmodel.linear.recurrence import find_recurrence

_BEYOND_BOUNDS = 30.0
_ENDLESS = 1e100
_MOST_SPARSE, _MOST_DENSE = 200_000, 10_000  # entries that are linked one by one
_BALANCING_PASSES = 2
_HEIGHT_SHARE = 0.1  # of a function's value at zero: a guess at its value at the answer
_FAINT_PRICE = 1e-2
_GUESS = 0.1  # the trust in a size that any constraint's constant should overrule
_LONG_ROW = 32  # entries; inequalities that long are slow to search for a recurrence, and seldom hold one


def natural_metric(model: Model, bounds: Bounds, chained: Collection[int] = ()) -> Array:
    """A step for each unknown, such that γ = 1 is a fair start. `chained` terms have a prox in any metric."""
    size = model.size
    bend, slope = np.zeros(size), np.zeros(size)
    for term in model.terms:
        if is_curved(term):
            bend += curvatures(term)
    rest = [term for term in model.terms if not is_curved(term)]
    free = [model.terms[source] for source in chained]
    if (bend > 0).all() and all(t in free or (t.function.width == 1 and t.map.selection()) for t in rest):
        return 1 / bend

    links = Links(size)
    offsets = sum(_curved_offset(term) for term in model.terms if is_curved(term))
    # A logarithm has no scale. Its pull times its argument is its weight, which the other costs must match.
    budget = sum(float(term.weight.sum()) for term in rest if isinstance(term.function, NegLog))
    if offsets:
        links.add_row(bend, offsets, 1.0)
    elif budget:
        links.add_row(bend, budget, 1.0, _GUESS / size)
    else:
        links.add_row(bend, float(model.linear**2 @ reciprocal(bend)), 1.0, WEAK, is_cap=True)
    for term in rest:
        if not term.function.is_set:
            squares = _link_objective(term, links)
            slope += 0.0 if term.function.slope_degree else squares  # the others wait for the sizes
        elif not (budget and _is_vacuous(term, bounds)):
            _link_set(term, links)
    prices = _felt_prices(model.linear, slope + bend * offsets / size)
    priced = max(int(np.count_nonzero(prices)), 1)
    links.add_row(prices, budget**2 / priced, 0.5, _GUESS / priced)
    if rotated := [term for term in rest if _is_rotated(term.function)]:
        first = links.sizes()
        for term in rotated:
            _link_heights(term, first, links)
    largest = np.maximum(-bounds.lower, bounds.upper)
    sizes = np.minimum(links.sizes(), np.where(largest > 0, _BEYOND_BOUNDS * largest, np.inf))
    slope += sum(slope_squares(term, sizes) for term in rest if term.function.slope_degree)
    force = bend * sizes**2 + np.sqrt(slope + model.linear**2) * sizes
    return sizes**2 / (force[force > 0].mean() if force.any() else 1.0)


def _felt_prices(linear: Array, pulls: Array) -> Array:
    """Their squares. One far below the other `pulls` on its column, which are squared, tells nothing of
    that one's size. It may be mere rounding, as when it is the sum of a centred feature."""
    squares = linear**2
    return np.where(squares > _FAINT_PRICE**2 * pulls, squares, 0.0)


def _is_vacuous(term: Term, bounds: Bounds) -> bool:
    """Whether it holds by its signs alone, as the domain of a Poisson loss does where the count is zero."""
    box, source = term.function, term.map
    if not (isinstance(box, Box) and isinstance(source, DenseMap | SparseMap)):
        return False
    if not (np.all(box.upper == np.inf) and np.all(box.lower <= term.offset)):
        return False
    entries = source.matrix if isinstance(source, DenseMap) else source.by_row.data
    return bool(entries.min(initial=0.0) >= 0 and (bounds.lower[source.column_squares() > 0] >= 0).all())


def is_curved(term: Term) -> bool:
    own = term.function.majorant_diagonal
    return isinstance(own, np.ndarray) or bool(own)


def row_curvatures(term: Term) -> Array:
    """The diagonal of the largest Hessian of a curved term, for each of its rows."""
    function = term.function
    own = function.majorant_diagonal
    assert own is not None
    if function.width == 1:
        return own * term.weight
    return (np.full(function.width, own)[:, None] * term.weight).ravel()


def curvatures(term: Term) -> Array:
    return term.map.column_squares(row_curvatures(term))


def slope_squares(term: Term, sizes: Array | None = None) -> Array:
    """Of the pull on each column, for a term without a bound on its curvature.

    The slope of a power or a logarithm depends on the `sizes` of x, and counts as one without them.
    """
    width, squares = term.function.width, term.weight**2
    if sizes is not None and (degree := term.function.slope_degree):
        reach = (term.map.row_squares(sizes**2) + term.offset**2).reshape(width, -1).mean(axis=0)
        factors = np.clip(np.where(reach > 0, reach, 1.0) ** degree, 1 / _ENDLESS**2, _ENDLESS**2)
        squares = squares * np.minimum(factors, np.median(factors))  # the answer will avoid the steepest
    return term.map.column_squares(np.tile(squares, width)) / width


def _curved_offset(term: Term) -> float:
    if (inner := term.function.inner_offset) is not None:
        return float(term.weight.sum() * inner + row_curvatures(term) @ term.offset**2)
    # Logistic and its like bend over a range of about one, whatever their offset.
    reach = 0.0 if term.function.piecewise_quadratic else 1.0
    return float(row_curvatures(term) @ (term.offset**2 + reach))


def _link_objective(term: Term, links: Links) -> Array:
    """Link a term without a bound on its curvature, and return the squares of its pull on each column."""
    width, squares = term.function.width, slope_squares(term)
    is_direct = width == 1 and term.map.selection() is not None
    # The constants in a logarithm are only a floor, and the last resort.
    is_log = isinstance(term.function, NegLog)
    reach = 0.0 if term.function.degree or (is_log and term.offset.any()) else 1.0
    constants = float(np.tile(term.weight**2, width) @ (term.offset**2 + reach))
    anchor = WEAK * _GUESS / links.size if is_log else 1.0
    links.add_row(width * squares, constants, WEAK if is_direct else 1.0, anchor)
    return squares


def row_levels(term: Term) -> Array:
    """The size of the constant that each row is compared with, or 0."""
    function, levels = term.function, np.abs(term.offset)
    if isinstance(function, Box):
        ends = np.abs(np.array([function.lower - term.offset, function.upper - term.offset]))
        least = np.where(ends > 0, ends, np.inf).min(axis=0)
        return np.where(least < _ENDLESS, least, 0.0)
    inner = function.function if isinstance(function, Sublevel | Epigraph) else function
    if isinstance(function, Sublevel) and inner.degree:
        radius = np.abs(function.level) ** (1 / inner.degree) / np.sqrt(function.width)
        return np.maximum(levels, np.tile(radius, function.width))
    # Exponentials and logarithms have a scale of their own.
    return levels if inner.degree or inner.is_set or inner.piecewise_quadratic else np.maximum(levels, 1.0)


def is_idle_at_zero(term: Term) -> Array:
    """For each row of a set, whether x = 0 meets it, so that its constant only limits x from above."""
    start = term.offset.reshape(term.function.width, -1)
    if isinstance(term.function, Box | Sublevel):
        return np.tile((term.function.project_domain(start) == start).all(axis=0), term.function.width)
    return np.zeros(len(term.offset), dtype=bool)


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


def _link_set(term: Term, links: Links) -> None:
    function, rows = term.function, len(term.offset)
    levels, is_idle = row_levels(term), is_idle_at_zero(term)
    row_class = np.tile(np.arange(term.count), function.width)
    is_matrix = function.is_congruent or (isinstance(function, Epigraph) and function.function.is_congruent)
    if is_matrix:  # each of whose entries has units of its own
        row_class = np.arange(rows)
    elif _is_rotated(function):
        row_class[-2 * term.count :] = term.count + np.arange(2 * term.count)
        links.add_row(term.map.column_squares(np.arange(rows) < rows - term.count), 0.0, WEAK / rows)
    elif isinstance(function, Epigraph) and function.function.degree != 1:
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


def _is_rotated(function: Function) -> bool:
    return isinstance(function, Epigraph) and isinstance(function.function, QuadOverLin)


def _link_heights(term: Term, sizes: Array, links: Links) -> None:
    """In ‖x‖² <= y t, the size of t follows from the first `sizes` of x and y."""
    squares = (term.map.row_squares(sizes**2) + term.offset**2).reshape(-1, term.count)
    weights = np.zeros(squares.shape)
    weights[-1] = squares[-2] * reciprocal(squares[:-2].sum(axis=0) ** 2)
    links.add_row(term.map.column_squares(weights.ravel()), term.count, 1.0)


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
