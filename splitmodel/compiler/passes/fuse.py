"""Puts terms into one node wherever the prox of their sum is exact and cheap."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.nodes.ball import Ball
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.prox import ProxNode, Ridge
from splitmodel.compiler.nodes.slab import Slab
from splitmodel.compiler.passes.sort import Mapped
from splitmodel.functions.box import Box
from splitmodel.functions.calculus import Sum
from splitmodel.functions.epigraph import Sublevel
from splitmodel.functions.norms import Norm2


def gather_ridge(squares: Sequence[Piece], size: int) -> Ridge:
    curvature, tilt = np.zeros(size), np.zeros(size)
    for piece in squares:
        slope = 2 * piece.weight * piece.scale[0]
        curvature += np.bincount(piece.index[0], slope * piece.scale[0], size)
        tilt += np.bincount(piece.index[0], slope * piece.shift[0], size)
    return Ridge(curvature, tilt, tuple(piece.source for piece in squares))


def fuse(
    pieces: Sequence[Piece], bounds: Bounds, curvature: Array, may_follow: bool = True
) -> tuple[list[Piece], list[Piece]]:
    """The pieces that fit in one node with these bounds and this ridge, and those left over.

    A separable prox may be clipped. A Euclidean norm or ball only rescales its group, so it `may_follow`
    any prox that commutes with rescaling: that of a cone, or of a function of degree one. A ball always may
    follow the norm of its own groups. A ball of summed norms keeps signs, so it may follow bounds on them.
    """
    size = len(curvature)
    occupied, grouped = np.zeros(size, dtype=bool), np.zeros(size, dtype=np.int8)
    conic = ((bounds.lower == 0) | np.isinf(bounds.lower)) & ((bounds.upper == 0) | np.isinf(bounds.upper))
    fused: list[Piece] = []
    left: list[Piece] = []
    for piece in sorted(pieces, key=lambda piece: not piece.is_separable):
        place = piece.place
        if piece.is_separable:
            if fits := not occupied[place].any():
                occupied[place] = True
                conic[place] &= piece.is_conic
        else:
            is_clear = not (occupied[place] | bounds.bounded[place]).any()
            is_even = all((curvature[tied] == curvature[tied[0]]).all() for tied in piece.tied())
            keeps_signs = _is_norm_ball(piece) and not occupied[place].any()
            can_follow = may_follow and (keeps_signs or _is_radial(piece)) and bool(conic[place].all())
            is_free = not grouped[place].any() or (
                grouped[place].max() == 1 and any(_caps(piece, norm) for norm in fused)
            )
            if fits := is_even and (is_clear or can_follow) and is_free:
                grouped[place] += 1
        (fused if fits else left).append(piece)
    return fused, left


def prox_node(
    fused: Sequence[Piece], bounds: Bounds, ridge: Ridge | None = None, slab: Slab | None = None
) -> ProxNode:
    inner = tuple(piece for piece in fused if piece.is_separable)
    return ProxNode(bounds, inner, tuple(piece for piece in fused if not piece.is_separable), ridge, slab)


def as_slabs(rows: Mapped) -> Iterator[Slab]:
    """Each of a few rows of a Box."""
    box, count = rows.term.function, rows.map.shape[0]
    assert isinstance(box, Box)
    lower, upper = (np.broadcast_to(end, rows.term.count) for end in (box.lower, box.upper))
    groups = range(count) if rows.groups is None else rows.groups.tolist()
    for group, unit in zip(groups, np.eye(count), strict=True):
        ends = (float(end[group] - rows.term.offset[group]) for end in (lower, upper))
        yield Slab(rows.source, group, rows.map.adjoint(unit), *ends)


def find_slab(rows: Mapped, bounds: Bounds, fused: Sequence[Piece]) -> Slab | None:
    """`rows` as a slab, if it is one row that the bounds leave room to meet, on separable coordinates.

    A row that defines an unknown may read those of Euclidean norms too.
    """
    if not isinstance(rows.term.function, Box) or rows.map.shape[0] != 1:
        return None
    (slab,) = as_slabs(rows)
    groups = [piece for piece in fused if not piece.is_separable and slab.normal[piece.place].any()]
    are_norms = all(isinstance(piece.function, Norm2) for piece in groups)
    if not slab.normal.any() or (groups and not (are_norms and _defines(slab, bounds, fused))):
        return None
    return slab if slab.has_room(bounds.lower, bounds.upper) else None


def _defines(slab: Slab, bounds: Bounds, pieces: Sequence[Piece]) -> bool:
    """Whether it reads an unknown that no bound or piece holds."""
    is_free = ~bounds.bounded
    for piece in pieces:
        is_free[piece.index] = False
    return bool(slab.normal[is_free].any())


def _caps(ball: Piece, norm: Piece) -> bool:
    """Whether it limits the lengths of just the groups that a Euclidean norm prices."""
    is_pair = (
        ball.function.is_set and _is_radial(ball) and _is_radial(norm) and isinstance(norm.function, Norm2)
    )
    return is_pair and np.array_equal(ball.index, norm.index) and np.array_equal(ball.scale, norm.scale)


def _is_norm_ball(piece: Piece) -> bool:
    return Ball.of(piece) is not None and not piece.shift.any()


def _is_radial(piece: Piece) -> bool:
    function = piece.function.function if isinstance(piece.function, Sublevel) else piece.function
    is_round = isinstance(function, Norm2) or (isinstance(function, Sum) and function.is_round)
    return is_round and not piece.shift.any()
