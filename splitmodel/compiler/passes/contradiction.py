"""Finds constraints that contradict each other outright, before any iteration."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.nodes.bounds import Bounds, interval
from splitmodel.compiler.passes.sort import Sorted
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Sublevel

_ROUNDING = 1e-13
_NOISE, _MOST_NOISE = (
    1e-14,
    1e-11,
)  # a zero with rounding errors: beside its constraint's constants, and at all


def hard_bounds(terms: Sorted, size: int) -> Bounds:
    """The bounds, with the domains of the separable functions that read x directly."""
    domains = [piece for piece in terms.direct if piece.is_separable and not piece.function.full_domain]
    return Bounds(terms.boxes + domains, size)


def find_contradiction(model: Model, terms: Sorted, bounds: Bounds) -> list[str]:
    """The labels of terms that no point satisfies together; empty if none were found."""
    for term in model.terms:
        function = term.function
        if isinstance(function, Box):
            void = _cross(function.lower, function.upper)
        elif isinstance(function, Sublevel):
            void = _cross(np.full(term.count, function.function.minimum), function.level)
        else:
            continue
        if void.any():
            return term.labels(np.flatnonzero(void))
    for rows in terms.constant:
        box, offset = rows.term.function, rows.term.offset
        assert isinstance(box, Box) and rows.groups is not None
        if (void := (_cross(box.lower, offset) | _cross(offset, box.upper))[rows.groups]).any():
            return rows.term.labels(rows.groups[void])

    labels = []
    for i in np.flatnonzero(_cross(bounds.lower, bounds.upper))[:1]:
        for piece in bounds.pieces:
            lower, upper = interval(piece)
            tight = (piece.index[0] == i) & ((lower == bounds.lower[i]) | (upper == bounds.upper[i]))
            if tight.any():
                labels += model.terms[piece.source].labels(piece.groups[tight])
    return labels


def with_exact_zeros(model: Model) -> Model:
    """The model in which constants such as sin(π) are zero, if the rest of their constraint shows it."""
    return replace(model, terms=tuple(map(_with_exact_zeros, model.terms)))


def _with_exact_zeros(term: Term) -> Term:
    function = term.function
    if not isinstance(function, Box | Sublevel):
        return term
    ends = [function.lower, function.upper] if isinstance(function, Box) else [function.level]
    sizes = np.abs(np.hstack([term.offset, *ends]))
    sizes = np.sort(sizes[(sizes > 0) & (sizes < np.inf)])
    noise = min(_NOISE * sizes[len(sizes) // 2], _MOST_NOISE) if len(sizes) else 0.0
    offset, *ends = (np.where(np.abs(part) <= noise, 0.0, part) for part in (term.offset, *ends))
    exact = Box(*ends) if isinstance(function, Box) else Sublevel(function.function, *ends)
    return replace(term, function=exact, offset=offset)


def _cross(lower: Array, upper: Array) -> Array:
    """Whether an interval is empty by more than the rounding of its ends."""
    slack = _ROUNDING * np.minimum(np.abs(lower), np.abs(upper))
    return np.atleast_1d((lower - upper > slack) | (lower == np.inf) | (upper == -np.inf))
