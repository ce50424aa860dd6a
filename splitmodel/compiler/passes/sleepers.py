"""Finds models whose answer is mostly zeros, so that most columns of their data can be left out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Model
from splitmodel.compiler.nodes.ball import Ball
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.passes.fuse import find_slab
from splitmodel.compiler.passes.pack import overlap
from splitmodel.compiler.passes.sort import Mapped, Sorted
from splitmodel.functions.norms import Norm2
from splitmodel.linear.forms.staged import StagedMap

_FEWEST_SLEEPERS = 300
_LEAST_COST = 3e5  # of a product with the data; below it the driver costs as much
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
    if not is_plain or len(products) > 1 or sum(rows.map.cost for rows in losses) < _LEAST_COST:
        return None
    limits = [rows for rows in terms.mapped if rows not in losses]
    if len(limits) > 1 or (limits and find_slab(limits[0], bounds, terms.direct) is None):
        return None  # a working set might be unable to meet them; for one row it can tell
    holds = np.zeros(model.size)
    if ball is not None:
        holds[ball.index] = 1.0
    for piece in terms.direct if ball is None else ():
        if not piece.is_separable and overlap(piece) > 1:
            return None  # it takes a second node
        if piece.function.width > _WIDEST * model.size:
            return None  # it would come in whole, and its prox is then most of the work
        if piece.is_conic:
            holds[piece.index] = piece.weight * np.abs(piece.scale)
    sleepers = (holds > 0) & (bounds.lower <= 0) & (bounds.upper >= 0)
    copies = len(products[0].inputs_by_copy) if products else 1
    fewest = max(_FEWEST_SLEEPERS * copies, model.size / 2)
    held = sleepers | _signed(terms, bounds)
    if held.sum() >= fewest and held.sum() > sum(rows.map.shape[0] for rows in losses):
        return held
    if sleepers.sum() < fewest:
        return None
    if ball is not None:
        return None  # its price is not known yet
    pull = model.linear + sum(rows.term.pull_at_zero for rows in losses)
    return sleepers if _LEAST_PENALTY * (np.abs(pull[sleepers]) / holds[sleepers]).max() < 1 else None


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
