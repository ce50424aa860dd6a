"""The side problem whose answer is the point nearest to all of a model's constraints and domains.

Each counts by its squared distance, or by the squares of the shifts that take its rows into its set.
That keeps the set itself, and so its frames.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.running.turning import frame_for
from splitmodel.functions.distance import DomainDistance
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.piecewise import Square
from splitmodel.functions.spectral import PSDCone
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.stack import selecting, widened


def distance_weights(term: Term, lengths: Array) -> Array:
    """For each group of a term whose rows have those natural lengths."""
    squares = (lengths**2).reshape(-1, term.count).mean(axis=0)
    return 1 / np.where(squares > 0, squares, 1.0)


def shiftings(limits: Iterable[Term]) -> list[list[Term]]:
    """The terms to shift, in each of the side problems that are worth trying in turn.

    Frames are far quicker, but on a cone's flat side they may not reach the digits that a proof needs.
    """
    framed = [term for term in limits if frame_for(term.function)]
    matrices = [term for term in framed if term.function.is_congruent]
    return [framed] if len(matrices) == len(framed) else [framed, matrices]


def nearness(limits: Mapping[Term, Array], shifted: list[Term], size: int) -> Model:
    """Its terms begin with those for `limits`, which come with their rows' lengths. The shifts follow x."""
    terms = [
        replace(
            term, function=DomainDistance(term.function), weight=distance_weights(term, lengths), role="prox"
        )
        for term, lengths in limits.items()
    ]
    shifts = {term: _shifts(term, limits[term]) for term in shifted}
    sources = [source for term in limits if shifts and (source := term.map.explicit()) is not None]
    if len(sources) < len(terms):
        return Model(size, tuple(terms), np.zeros(size))
    count = sum(part.shape[1] for part in shifts.values())
    total = size + count
    for i, (term, source) in enumerate(zip(limits, sources, strict=True)):
        if term in shifts:
            own = sp.csr_array(widened(source)) if isinstance(source, DenseMap) else source.matrix
            blank = (sp.csr_array((source.shape[0], part.shape[1])) for part in shifts.values())
            parts = [
                shifts[term] if other is term else part for other, part in zip(shifts, blank, strict=True)
            ]
            function = term.function
            function = PSDCone(math.isqrt(function.width)) if function.is_congruent else function
            wider = SparseMap(sp.csr_array(sp.hstack([own, *parts], format="csr")))
            terms[i] = Term(function, wider, term.offset, np.ones(term.count))
        elif isinstance(source, DenseMap):
            terms[i] = replace(terms[i], map=DenseMap(source.matrix, source.columns, total))
        else:
            terms[i] = replace(terms[i], map=SparseMap(source.by_row._replace(width=total)))
    of_shifts = selecting(np.arange(size, total), np.ones(count), total)
    terms.append(Term(Square(), of_shifts, np.zeros(count), np.full(count, 0.5)))
    return Model(total, tuple(terms), np.zeros(total))


def touching(term: Term, lengths: Array, point: Array, force: Array) -> tuple[Array, Array]:
    """A point of a shifted set and a normal there, near those that its side problem gave.

    They come from a projection of their own, so no fault of the run can spoil a proof.
    """
    function = term.function
    if function.is_congruent:
        return np.zeros(point.shape), force - function.project_domain(force)
    steps = (lengths**2).reshape(point.shape)
    steps = np.where(steps > 0, steps, 1 / distance_weights(term, lengths))
    if not function.free_steps:
        steps[:-1] = steps[:-1].mean(axis=0)
    size, pull = (point * point / steps).sum(axis=0), (force * force * steps).sum(axis=0)
    steps *= np.where(np.minimum(size, pull) > 1e-100, np.sqrt(size / pull), 1.0)
    outside = point + steps * force
    point = function.prox(outside, steps if function.free_steps else steps[[0, -1]])
    return point, (outside - point) / steps * (pull > 0)


def _shifts(term: Term, lengths: Array) -> sp.csr_array:
    """A column for each, in proportion to its rows' lengths.

    A matrix moves along its diagonal, a finite function's epigraph by its height, and the rest row by row.
    """
    function, rows = term.function, np.arange(len(lengths)).reshape(-1, term.count)
    inner = function.function if isinstance(function, Epigraph) else function
    usual = np.exp(np.log(lengths[lengths > 0]).mean()) if lengths.any() else 1.0
    values = np.where(lengths > 0, lengths, usual)
    if inner.is_congruent:
        heights = rows[inner.width :].ravel()
        values[heights] = np.where(lengths > 0, lengths, 1.0)[heights]  # a logarithm has a scale of its own
        moved = np.append(rows[: inner.width : math.isqrt(inner.width) + 1], heights)
        columns = moved % term.count
    else:
        moved = rows[-1] if inner.full_domain else rows.ravel()
        columns = np.arange(len(moved))
    return sp.csr_array((values[moved], (moved, columns)), shape=(len(lengths), columns[-1] + 1))
