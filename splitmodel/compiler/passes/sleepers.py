"""Finds models whose answer is mostly zeros, so that most columns of their data can be left out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.passes.sort import Sorted
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.stack import take_columns, take_rows

_FEWEST_SLEEPERS = 300
_LEAST_COST = 3e5  # of a product with the data; below it the driver costs as much
_LEAST_PENALTY = 5e-3  # as a share of the weight that would make the whole answer zero


def find_sleepers(model: Model, terms: Sorted, bounds: Bounds) -> Array | None:
    """A mask of the coordinates that a norm holds at zero, if leaving them out is likely to pay."""
    is_plain = all(
        isinstance(term.map, DenseMap | SparseMap) and term.function.trusted for term in model.terms
    )
    if terms.mapped or not is_plain or sum(rows.map.cost for rows in terms.smooth) < _LEAST_COST:
        return None
    holds = np.zeros(model.size)
    for piece in terms.direct:
        if piece.is_conic:
            holds[piece.index] = piece.weight * np.abs(piece.scale)
    sleepers = (holds > 0) & (bounds.lower <= 0) & (bounds.upper >= 0)
    if sleepers.sum() < max(_FEWEST_SLEEPERS, model.size / 2):
        return None
    if sleepers.sum() > sum(rows.map.shape[0] for rows in terms.smooth):
        return sleepers
    pull = model.linear + sum(rows.term.pull(rows.term.offset) for rows in terms.smooth)
    return sleepers if _LEAST_PENALTY * (np.abs(pull[sleepers]) / holds[sleepers]).max() < 1 else None


@dataclass(frozen=True, eq=False)
class Restriction:
    """A model with all but some `columns` fixed at zero. Term j keeps `groups[j]` of its groups."""

    model: Model
    columns: Indices
    groups: list[Indices]


def restrict(model: Model, columns: Indices, mapped: tuple[int, ...]) -> Restriction:
    """The `mapped` terms keep all their rows; the others, only groups that still read something."""
    terms, groups = [], []
    for source, term in enumerate(model.terms):
        kept = np.arange(term.count)
        if len(columns) < model.size:
            term = replace(term, map=take_columns(term.map, columns), sources=(), source_of_group=None)
            if source not in mapped:
                is_read = term.map.row_squares(np.ones(len(columns))).reshape(-1, term.count).any(axis=0)
                term = _take_groups(term, kept := np.flatnonzero(is_read))
        terms.append(term)
        groups.append(kept)
    return Restriction(Model(len(columns), tuple(terms), model.linear[columns]), columns, groups)


def _take_groups(term: Term, groups: Indices) -> Term:
    assert isinstance(term.map, DenseMap | SparseMap)
    rows = (np.arange(term.function.width)[:, None] * term.count + groups).ravel()
    return Term(term.function.take(groups), take_rows(term.map, rows), term.offset[rows], term.weight[groups])
