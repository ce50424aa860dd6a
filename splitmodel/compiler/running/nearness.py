"""The side problem whose answer is the point nearest to all of a model's constraints and domains.

Each counts by its squared distance, except that a matrix counts by the square of the shift along its
diagonal that makes it semidefinite. That keeps the cone itself, and so its frames.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array
from splitmodel.compiler.model import Model, Term
from splitmodel.functions.distance import DomainDistance
from splitmodel.functions.piecewise import Square
from splitmodel.functions.spectral import PSDCone
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.stack import selecting, widened


def distance_weights(term: Term, lengths: Array) -> Array:
    """For each group of a term whose rows have those natural lengths."""
    squares = (lengths**2).reshape(-1, term.count).mean(axis=0)
    return 1 / np.where(squares > 0, squares, 1.0)


def nearness(limits: Mapping[Term, Array], size: int) -> Model:
    """Its terms begin with those for `limits`, which come with their rows' lengths. The shifts follow x."""
    terms = [
        replace(
            term, function=DomainDistance(term.function), weight=distance_weights(term, lengths), role="prox"
        )
        for term, lengths in limits.items()
    ]
    shifts = sum(term.count for term in limits if term.function.is_congruent)
    sources = [source for term in limits if shifts and (source := term.map.explicit()) is not None]
    if len(sources) < len(terms):
        return Model(size, tuple(terms), np.zeros(size))
    end, total = size, size + shifts
    for i, (term, source) in enumerate(zip(limits, sources, strict=True)):
        if term.function.is_congruent:
            cone = PSDCone(math.isqrt(term.function.width))
            shifted = _with_shifts(source, limits[term].reshape(-1, term.count), end, total)
            terms[i], end = Term(cone, shifted, term.offset, np.ones(term.count)), end + term.count
        elif isinstance(source, DenseMap):
            terms[i] = replace(terms[i], map=DenseMap(source.matrix, source.columns, total))
        else:
            terms[i] = replace(terms[i], map=SparseMap(source.by_row._replace(width=total)))
    of_shifts = selecting(np.arange(size, total), np.ones(shifts), total)
    terms.append(Term(Square(), of_shifts, np.zeros(shifts), np.full(shifts, 0.5)))
    return Model(total, tuple(terms), np.zeros(total))


def _with_shifts(source: DenseMap | SparseMap, lengths: Array, first: int, total: int) -> SparseMap:
    """Each group reads one more unknown, from `first` on, in proportion to its diagonal rows' lengths."""
    (rows, size), side = source.shape, math.isqrt(len(lengths))
    diagonal = np.arange(rows).reshape(lengths.shape)[:: side + 1].ravel()
    usual = np.exp(np.log(lengths[lengths > 0]).mean()) if lengths.any() else 1.0
    values = np.where(lengths > 0, lengths, usual).ravel()[diagonal]
    columns = first - size + diagonal % lengths.shape[1]
    shifts = sp.csr_array((values, (diagonal, columns)), shape=(rows, total - size))
    own = sp.csr_array(widened(source)) if isinstance(source, DenseMap) else source.matrix
    return SparseMap(sp.csr_array(sp.hstack([own, shifts], format="csr")))
