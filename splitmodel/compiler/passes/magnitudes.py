"""How large a term's curvatures, slopes and constants are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Term
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Ceiling, Epigraph, Sublevel
from splitmodel.functions.radial import Radial

_ENDLESS = 1e100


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


def row_levels(term: Term) -> Array:
    """The size of the constant that each row is compared with, or 0."""
    function, levels = term.function, np.abs(term.offset)
    if isinstance(function, Ceiling):
        return np.pad(row_levels(_as_sublevel(function, term)), (0, term.count))
    if isinstance(function, Box):
        ends = np.abs(np.array([function.lower - term.offset, function.upper - term.offset]))
        least = np.where(ends > 0, ends, np.inf).min(axis=0)
        return np.where(least < _ENDLESS, least, 0.0)
    if isinstance(function, Radial):
        return (
            levels if function.radii is None else np.maximum(levels, np.tile(function.radii, function.width))
        )
    inner = function.function if isinstance(function, Sublevel | Epigraph) else function
    if isinstance(function, Sublevel) and inner.degree:
        radius = np.abs(function.level) ** (1 / inner.degree) / np.sqrt(function.width)
        return np.maximum(levels, np.tile(radius, function.width))
    # Exponentials and logarithms have a scale of their own.
    return levels if inner.degree or inner.is_set or inner.piecewise_quadratic else np.maximum(levels, 1.0)


def is_idle_at_zero(term: Term) -> Array:
    """For each row of a set, whether x = 0 meets it, so that its constant only limits x from above."""
    if isinstance(term.function, Ceiling):
        return np.pad(is_idle_at_zero(_as_sublevel(term.function, term)), (0, term.count), "wrap")
    start = term.offset.reshape(term.function.width, -1)
    if isinstance(term.function, Box | Sublevel):
        return np.tile((term.function.project_domain(start) == start).all(axis=0), term.function.width)
    return np.zeros(len(term.offset), dtype=bool)


def _as_sublevel(ceiling: Ceiling, term: Term) -> Term:
    """For its constants alone; the map keeps its rows."""
    offset, heights = np.split(term.offset, [-term.count])
    return replace(term, function=Sublevel(ceiling.function, heights), offset=offset)
