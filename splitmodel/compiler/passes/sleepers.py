"""Finds models whose answer is mostly zeros, so that most columns of their data can be left out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Model
from splitmodel.compiler.nodes.ball import Ball
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.passes.fuse import as_slabs
from splitmodel.compiler.passes.pack import overlap
from splitmodel.compiler.passes.sort import Mapped, Sorted
from splitmodel.functions.box import Box
from splitmodel.functions.norms import Norm2
from splitmodel.functions.quadratic import Quadratic
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.maps import DenseMap, SparseMap

_FEWEST_SLEEPERS = 300
_LEAST_COST = 3e5  # of a product with the data; below it the driver costs as much
_MOST_LIMITS = 30  # rows of linear constraints
_FULLEST = 0.2  # the share of its columns' bounds that such a row may use up
_BESIDE_LIMITS = 1e6  # the least cost of a smooth loss beside several, which rule the polish out
_WIDEST = 0.25  # group, as a share of the unknowns
_LEAST_PENALTY = 5e-3  # as a share of the weight that would make the whole answer zero


def find_sleepers(model: Model, terms: Sorted, bounds: Bounds) -> Array | None:
    """A mask of the coordinates that a norm or a bound holds at zero, if leaving them out may pay."""
    ball = sparse_ball(terms.direct)
    losses = terms.smooth or [rows for rows in terms.mapped if _is_dense_loss(rows)]
    products = [rows.map for rows in losses if isinstance(rows.map, StagedMap) and rows.map.product]
    is_plain = all(
        (term.map.has_quick_columns or term.map in products) and term.function.trusted for term in model.terms
    )
    limits = [rows for rows in terms.mapped if rows not in losses]
    limited, cost = sum(rows.map.shape[0] for rows in limits), sum(rows.map.cost for rows in losses)
    if limited > 1:  # otherwise the polish does as well on a dense quadratic form
        cost += sum(f.gradient_cost for rows in losses if isinstance(f := rows.term.function, Quadratic))
    if not is_plain or len(products) > 1 or cost < _LEAST_COST:
        return None
    most = _MOST_LIMITS if cost >= _BESIDE_LIMITS or not terms.smooth else 1
    if limited > most or not all(_leaves_room(rows, bounds) for rows in limits):
        return None
    if (holds := _holds(terms.direct, ball, model.size)) is None:
        return None
    sleepers = (holds > 0) & (bounds.lower <= 0) & (bounds.upper >= 0)
    copies = len(products[0].inputs_by_copy) if products else 1
    fewest = max(_FEWEST_SLEEPERS * copies, model.size / 2)
    held = sleepers | (signed := _signed(terms, bounds))
    if held.sum() >= fewest and held.sum() > sum(rows.map.shape[0] for rows in losses):
        return held
    if signed.sum() >= fewest and limited > bool(terms.smooth):
        return held  # a budget leaves few nonzeros, and all the columns would need a factor
    if sleepers.sum() < fewest or ball is not None:  # whose price is not known yet
        return None
    pull = model.linear + sum(rows.term.pull_at_zero for rows in losses)
    return sleepers if _LEAST_PENALTY * (np.abs(pull[sleepers]) / holds[sleepers]).max() < 1 else None


def _holds(pieces: Sequence[Piece], ball: Ball | None, size: int) -> Array | None:
    """How firmly a norm holds each coordinate at zero. None if a piece rules working sets out."""
    holds = np.zeros(size)
    if ball is not None:
        holds[ball.index] = 1.0
    for piece in pieces if ball is None else ():
        if not piece.is_separable and overlap(piece) > 1:
            return None  # it takes a second node
        if piece.function.width > _WIDEST * size:
            return None  # it would come in whole, and its prox is then most of the work
        if piece.is_conic:
            holds[piece.index] = piece.weight * np.abs(piece.scale)
    return holds


def _leaves_room(rows: Mapped, bounds: Bounds) -> bool:
    """Whether they are linear constraints that a small share of the columns can meet within their bounds."""
    if not (isinstance(rows.term.function, Box) and isinstance(rows.map, DenseMap | SparseMap)):
        return False
    return all(slab.has_room(_FULLEST * bounds.lower, _FULLEST * bounds.upper) for slab in as_slabs(rows))


def _signed(terms: Sorted, bounds: Bounds) -> Array:
    """A mask of the coordinates that only a bound of zero holds. An entropy, say, would keep them off it."""
    signed = (bounds.lower == 0) != (bounds.upper == 0)
    for piece in terms.direct:
        signed[piece.index] = False
    return signed


def _is_dense_loss(rows: Mapped) -> bool:
    """Sparse ones do better with a factor of their heavy rows."""
    function = rows.term.function
    return (function.is_broken_line or isinstance(function, Norm2)) and not rows.map.sparse_entries


def sparse_ball(pieces: Sequence[Piece]) -> Ball | None:
    """The only piece as a ball about zero, if it has many groups to hold there."""
    ball = Ball.of(pieces[0]) if len(pieces) == 1 else None
    return ball if ball and len(ball.index) <= _WIDEST * ball.index.size and not ball.centre.any() else None
