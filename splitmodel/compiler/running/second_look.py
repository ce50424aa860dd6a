"""Looks entry by entry for forces that norms in natural units would hide.

Those units are an estimate. An unknown whose size it puts far too low can hardly move, and counts for
nothing in a norm. These tests do not use the sizes, and so catch most such mistakes.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.model import Term
from splitmodel.compiler.passes.magnitudes import curvatures, is_curved, slope_squares
from splitmodel.compiler.plan import Plan
from splitmodel.linear.balance import reciprocal
from splitmodel.linear.maps import DenseMap, SparseMap

_UNEVEN = 1e6  # steps that are closer together than this hide little
_PLAIN = 1e-4  # of the largest force as it is written; smaller ones may really be negligible
_LENIENCE = 10.0
_OPPOSED = 1e-2


def hidden_imbalance(
    plan: Plan, x: Array, d: Array, evidence: Evidence, sways: dict[Term, Array], scale: float, tol: float
) -> float:
    """The largest share of the forces on one unknown that d leaves, if it is gross; else zero.

    `scale` is the size of the objective. Its terms count with the force that they could exert.
    `sways` are the sizes of each row's multiplier times its numbers.
    """
    if _is_even(plan.natural) and not any(map(_has_faint_columns, sways)):
        return 0.0
    model, squares = plan.model, plan.model.linear**2
    for term in model.terms:
        if not term.function.is_set:
            squares += scale * curvatures(term) if is_curved(term) else slope_squares(term, x)
    room = np.where(d > 0, x - plan.bounds.lower, plan.bounds.upper - x)
    is_suspect = d * d > _LENIENCE**2 * tol * squares
    is_suspect[is_suspect] = np.abs(d[is_suspect]) * room[is_suspect] > tol * scale
    if (is_faint := is_suspect & (np.maximum(squares, d * d) <= _PLAIN**2 * squares.max())).any():
        is_suspect &= ~is_faint | (_stakes(sways, len(x)) > _PLAIN * scale)
    if not is_suspect.any():
        return 0.0
    squares += _force_squares(zip(model.terms, evidence.multipliers, strict=True))
    worst = float((np.abs(d[is_suspect]) / np.sqrt(squares[is_suspect])).max())
    return worst if worst**2 > _LENIENCE**2 * tol else 0.0


def has_way_out(plan: Plan, imbalance: Array, conflict: Iterable[tuple[Term, Array]]) -> bool:
    """Whether the multipliers of constraints in conflict push on an unknown that nothing holds."""
    if _is_even(plan.natural):
        return False
    forces = np.sqrt(_force_squares(conflict))
    return bool(((forces > _PLAIN * forces.max()) & (np.abs(imbalance) > _OPPOSED * forces)).any())


def _stakes(sways: dict[Term, Array], size: int) -> Array:
    """For each unknown, how much the terms that mix it with others would sway if all rows were like its own.

    An intercept has a faint force beside large features, and yet the whole loss depends on it.
    """
    stakes = np.zeros(size)
    for term, rows in sways.items():
        if (source := term.map).selection() is None:
            means = source.column_squares(rows.ravel() ** 2) * reciprocal(source.column_squares())
            stakes += term.count * np.sqrt(means)
    return stakes


def _has_faint_columns(term: Term) -> bool:
    """Even sizes may then come from overlooking those."""
    if not isinstance(source := term.map, DenseMap | SparseMap) or source.selection() is not None:
        return False
    squares = source.column_squares()
    return bool(squares.min(where=squares > 0, initial=np.inf) * _UNEVEN**2 < squares.max(initial=0.0))


def _is_even(natural: Array) -> bool:
    return not len(natural) or natural.max() < _UNEVEN * natural.min()


def _force_squares(multipliers: Iterable[tuple[Term, Array]]) -> Array:
    """On each unknown, before they cancel."""
    return np.sum([term.map.column_squares(part.ravel() ** 2) for term, part in multipliers], axis=0)
