"""A model cut down to a working set of its columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.nodes.ball import Ball
from splitmodel.compiler.running.hessians import share_hessian
from splitmodel.functions.calculus import Sum, SumOfNorms
from splitmodel.functions.epigraph import Sublevel
from splitmodel.linear.centred import CentredMap
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap
from splitmodel.linear.stack import take_columns, take_rows


@dataclass(frozen=True, eq=False)
class Restriction:
    """A model with all but some `columns` fixed at zero. Term j keeps `groups[j]` of its groups."""

    model: Model
    columns: Indices
    groups: list[Indices]
    rows: dict[int, Indices]  # those that are left of a ball
    whole_size: int

    def widened(self, part: Array) -> Array:
        """Points of this model, along the last axis, as points of the whole one."""
        whole = np.zeros((*part.shape[:-1], self.whole_size))
        whole[..., self.columns] = part[..., : len(self.columns)]
        return whole


def restrict(
    model: Model, columns: Indices, mapped: tuple[int, ...], memo: Memo, ball: Ball | None
) -> Restriction:
    """The `mapped` terms keep all their rows; the others, only groups that still read something."""
    terms, groups, rows = [], [], {}
    for source, term in enumerate(model.terms):
        kept = np.arange(term.count)
        if len(columns) < model.size:
            inputs = [term.map, columns]
            part = memo.get(("columns", source), inputs, partial(_narrowed, term.map, columns))
            term = replace(term, map=part, sources=(), source_of_group=None)
            if source not in mapped:
                is_read = term.map.row_squares(np.ones(len(columns))).reshape(-1, term.count) > 0
                if ball is not None and source == ball.source:
                    rows[source] = np.flatnonzero(is_read)
                    term = _take_entries(term, rows[source])
                else:
                    term = _take_groups(term, kept := np.flatnonzero(is_read.any(axis=0)))
        if source in mapped:
            share_hessian(model.terms[source], source, term, columns, memo)
        terms.append(term)
        groups.append(kept)
    return Restriction(
        Model(len(columns), tuple(terms), model.linear[columns]), columns, groups, rows, model.size
    )


def _narrowed(source: LinearMap, columns: Indices) -> LinearMap:
    if isinstance(source, CentredMap):
        return source.over(_narrowed(source.base, columns), columns)
    return source.narrowed(columns) if isinstance(source, StagedMap) else take_columns(source, columns)


def _take_groups(term: Term, groups: Indices) -> Term:
    assert isinstance(term.map, DenseMap | SparseMap)
    rows = (np.arange(term.function.width)[:, None] * term.count + groups).ravel()
    return Term(term.function.take(groups), take_rows(term.map, rows), term.offset[rows], term.weight[groups])


def _take_entries(term: Term, rows: Indices) -> Term:
    ball = term.function
    assert isinstance(ball, Sublevel) and isinstance(ball.function, Sum | SumOfNorms)
    assert isinstance(term.map, DenseMap | SparseMap)
    narrow = Sublevel(ball.function.on_entries(rows), ball.level)
    return Term(narrow, take_rows(term.map, rows), term.offset[rows], term.weight)
