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
from splitmodel.linear.maps import LinearMap

_UNEVEN = 1e6  # steps that are closer together than this hide little
_PLAIN = 1e-4  # of the largest force as it is written; smaller ones may really be negligible
_ROUNDING = 1e-15  # likewise; where the objective is zero, any stake would look large
_LENIENCE = 10.0
_OPPOSED = 1e-2


def hidden_imbalance(
    plan: Plan, x: Array, d: Array, evidence: Evidence, mixing: dict[int, Array], scale: float, tol: float
) -> float:
    """The largest share of the forces on one unknown that d leaves, if it is gross; else zero.

    `scale` is the size of the objective. Its terms count with the force that they could exert.
    `mixing` has the size of the numbers in each row, for the terms that mix unknowns.
    """
    if _is_even(plan.natural) and not any(_has_faint_columns(plan.model.terms[j].map) for j in mixing):
        return 0.0
    model, squares = plan.model, plan.model.linear**2
    for term in model.terms:
        if not term.function.is_set:
            squares += scale * curvatures(term) if is_curved(term) else slope_squares(term, x)
    room = np.where(d > 0, x - plan.bounds.lower, plan.bounds.upper - x)
    is_suspect = d * d > _LENIENCE**2 * tol * squares
    is_suspect[is_suspect] = np.abs(d[is_suspect]) * room[is_suspect] > tol * scale
    if (is_faint := is_suspect & (np.maximum(squares, d * d) <= _PLAIN**2 * squares.max())).any():
        is_weighty = (_stakes(evidence, mixing) > _PLAIN * scale) & (d * d > _ROUNDING**2 * squares.max())
        is_suspect &= ~is_faint | is_weighty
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


def _stakes(evidence: Evidence, mixing: dict[int, Array]) -> Array:
    """For each unknown, how much the terms that mix it with others would sway if all rows were like its own.

    An intercept has a faint force beside large features, and yet the whole loss depends on it.
    """
    stakes = np.zeros(evidence.model.size)
    for j, reach in mixing.items():
        term, sways = evidence.model.terms[j], (evidence.multipliers[j] * reach).ravel()
        means = term.map.column_squares(sways**2) * reciprocal(term.map.column_squares())
        stakes += term.count * np.sqrt(means)
    return stakes


def _has_faint_columns(source: LinearMap) -> bool:
    """Even sizes may then come from overlooking those."""
    if not source.has_quick_columns:
        return False
    squares = source.column_squares()
    return bool(squares.min(where=squares > 0, initial=np.inf) * _UNEVEN**2 < squares.max(initial=0.0))


def _is_even(natural: Array) -> bool:
    return not len(natural) or natural.max() < _UNEVEN * natural.min()


def _force_squares(multipliers: Iterable[tuple[Term, Array]]) -> Array:
    """On each unknown, before they cancel."""
    return np.sum([term.map.column_squares(part.ravel() ** 2) for term, part in multipliers], axis=0)
