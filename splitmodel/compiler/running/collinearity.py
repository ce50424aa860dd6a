"""The dual residual along nearly collinear columns, where a small slope can lead a long way down.

It is measured as the least relative change of the multipliers that would cancel it. That needs a dense
Gram matrix of the columns that no bound or kink holds in place, so it is skipped where those are many.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.model import Term
from splitmodel.compiler.passes.magnitudes import is_curved, row_curvatures
from splitmodel.compiler.running.walls import Walls
from splitmodel.compiler.running.yardstick import Yardstick
from splitmodel.functions.box import Box
from splitmodel.linear import factors
from splitmodel.linear.costs import BLOCKED
from splitmodel.linear.gram import gram_on, readable
from splitmodel.linear.maps import WRITTEN_ENTRY

_FEW_COLUMNS, _MOST_COLUMNS = 200, 2000
_TALL = 2  # rows for each unknown
_HELD = 1e-4  # a column with this much stiffness of its own cannot be part of a flat direction
_STEEP = 1e8  # a gain that is worth a search for walls
_NEAR, _ROUNDS = 0.3, 12  # their greatest distance, over the size of x, and the rounds of that search
_FLATTEST = 1e-15  # squared; flatter directions are lost in the rounding of the Gram matrix
MOST_MAGNIFIED = _FLATTEST**-0.5


def collinear_force(
    x: Array, imbalance: Array, evidence: Evidence, yardstick: Yardstick, budget: float, is_final: bool
) -> float | None:
    """The size of `imbalance` once the free columns are made orthonormal; None if that costs over `budget`.

    Until the point `is_final`, any constraint or kink may yet come to hold its columns. In a tall, smooth
    regression they are taken as they stand, since those on single unknowns settle early.
    """
    natural, lengths = yardstick.natural, yardstick.row_lengths
    own = np.zeros(len(natural))
    mixing: dict[int, Array] = {}
    terms = evidence.model.terms
    is_settled = is_final or _is_tall_regression(terms, len(x))
    for j, term in enumerate(terms):
        if not term.count:
            continue
        weights = _stiffness(term, evidence.points[j], evidence.multipliers[j], lengths[j], is_settled)
        if term.map.selection() is not None:
            own += term.map.column_squares(weights) * natural
        else:
            mixing[j] = weights
    columns = np.flatnonzero(own < _HELD)
    count, rows = len(columns), sum(map(np.count_nonzero, mixing.values()))
    cost = BLOCKED * count**2 * (rows / 2 + count / 3)
    cost += WRITTEN_ENTRY * sum(
        terms[j].map.unwritten_entries for j in mixing if not terms[j].map.has_quick_columns
    )
    if not mixing or not 1 < count <= _MOST_COLUMNS or (count > _FEW_COLUMNS and cost > budget):
        return None

    gram = np.diag(own[columns] / natural[columns])
    for j, weights in mixing.items():
        if (source := readable(terms[j].map, columns)) is None:
            return None
        gram += gram_on(source, columns, weights)
    newton = partial(_newton, imbalance, natural, columns)
    gain, way = newton(gram)
    if rows < count and _STEEP < gain < math.inf:  # too few rows act to hold the columns, so they span a face
        walls = Walls(evidence, lengths)
        gain = _least_gain(gain, way, walls, lambda: newton(walls.stiffened(gram, columns)), yardstick, x)
    return math.sqrt(max(gain, 0.0) * float(imbalance[columns] ** 2 @ natural[columns]))


def _is_tall_regression(terms: Sequence[Term], size: int) -> bool:
    """A wide one always has collinear columns, until enough of them rest at zero."""
    losses = [term for term in terms if term.map.selection() is None]
    return all(term.function.smooth for term in losses) and sum(term.count for term in losses) > _TALL * size


def _least_gain(
    gain: float,
    way: Array,
    walls: Walls,
    newton: Callable[[], tuple[float, Array]],
    yardstick: Yardstick,
    x: Array,
) -> float:
    """Walls near x may take up the slope, but only by pushing. Unless a search finds such, it stands."""
    held, has_released, reach = gain, False, _NEAR * yardstick.length(x)
    for _ in range(_ROUNDS):
        if held > _STEEP and not (walls.meet(way * (reach / yardstick.length(way))) or has_released):
            break
        held, way = newton()
        has_released = walls.release(way)
        if not has_released and (gain := min(gain, held)) < _STEEP:
            break
    return gain


def _newton(imbalance: Array, natural: Array, columns: Indices, gram: Array) -> tuple[float, Array]:
    """The square of the factor by which orthonormal columns magnify the imbalance, and the way down."""
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1 / natural[columns]))
    scaled, slope, way = gram / (sizes * sizes[:, None]), imbalance[columns] / sizes, np.zeros(len(natural))
    np.fill_diagonal(scaled, 1 + _FLATTEST)
    if not (plain := float(slope @ slope)):
        return 0.0, way
    step = factors.cholesky(scaled)(slope)
    way[columns] = -step / sizes
    return float(slope @ step) / plain, way


def _stiffness(term: Term, points: Array, multipliers: Array, lengths: Array, is_settled: bool) -> Array:
    """How firmly each row's multiplier can answer a push; about one for a row of natural length."""
    function = term.function
    if is_curved(term):
        return row_curvatures(term)
    squares = (lengths**2).reshape(points.shape)
    if function.is_set:
        is_active = (multipliers != 0) | (not is_settled)
        if isinstance(function, Box):
            is_active |= function.lower == function.upper
        usual = squares if function.is_perspective else squares.mean(axis=0)
        return (is_active.any(axis=0) / np.maximum(usual, 1e-300) * (squares > 0)).ravel()
    weights = np.broadcast_to(term.weight**2, points.shape) / max(np.mean(squares * term.weight**2), 1e-300)
    if is_settled and function.degree == 1 and function.width == 1 and term.map.selection() is not None:
        weights = weights * (points == 0)
    return weights.ravel()
