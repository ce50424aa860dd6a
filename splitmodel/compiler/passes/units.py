"""Finds a natural size for each unknown from the data alone, so that the user's units cancel.

Terms that meet in a row should be of like size: |L_ki| X_i ≈ Y_k ≈ |b_k|. Least squares on the
logarithms gives X and Y, and follows any rescaling of a variable, a row or the objective exactly.
Only recurrences and entries that are all but zero are told by how they look in the user's units.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.passes.magnitudes import curvatures, is_curved, row_curvatures, slope_squares
from splitmodel.compiler.passes.set_links import is_rotated, is_vacuous, link_heights, link_set
from splitmodel.functions.exponential import NegLog
from splitmodel.linear.balance import WEAK, Links, reciprocal

_BEYOND_BOUNDS = 30.0
_FAINT_PRICE = 1e-2
_GUESS = 0.1  # the trust in a size that any constraint's constant should overrule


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
        elif not (budget and is_vacuous(term, bounds)):
            link_set(term, links)
    prices = _felt_prices(model.linear, slope + bend * offsets / size)
    priced = max(int(np.count_nonzero(prices)), 1)
    links.add_row(prices, budget**2 / priced, 0.5, _GUESS / priced)
    if rotated := [term for term in rest if is_rotated(term.function)]:
        first = links.sizes()
        for term in rotated:
            link_heights(term, first, links)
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
