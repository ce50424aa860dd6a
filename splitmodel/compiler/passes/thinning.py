"""The same plan without some of its lifted rows, whose terms then count as linear."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.passes.lift import Lifted, factored_layout
from splitmodel.compiler.plan import Plan
from splitmodel.linear.costs import dense_cost
from splitmodel.linear.maps import LinearMap
from splitmodel.linear.normal import NormalSystem
from splitmodel.linear.stack import Stack, take_rows

_DEAREST_FACTOR = 15.0  # iterations, where the whole plan does without one


def may_be_thinned(plan: Plan) -> bool:
    """Whether it has the right form, may change during a run, and would get a cheap factor."""
    if plan.linear is None or len(plan.nodes) != 2 or plan.recipe.careful or not plan.recipe.rough:
        return False
    if plan.layout is not None:
        return plan.layout.partition is None
    is_cheap = dense_cost(0, plan.model.size) < _DEAREST_FACTOR * plan.cost
    return is_cheap and plan.is_iterative and plan.linear.system.stack.written is not None


def thinned(plan: Plan, is_kept: Array, slopes: Array) -> Plan | None:
    """On the coordinates of v in that mask. The others have those `slopes`. None if it has no factor."""
    (node,), linear, size = plan.prox_nodes, plan.linear, plan.model.size
    assert linear is not None
    places = np.concatenate([[0], is_kept.cumsum()])
    pieces = {
        piece: _moved(piece, columns, places)
        for piece in (*node.pieces, *node.bounds.pieces)
        if len(columns := is_kept[piece.index[0]].nonzero()[0])
    }
    lifted = [
        Lifted(pieces[rows.piece], _rows_of(rows.map, is_kept[rows.span]), _span(rows.span, places))
        for rows in plan.lifted
        if rows.piece in pieces
    ]
    stack, system = Stack([rows.map for rows in lifted], size), linear.system
    if (layout := factored_layout(stack, system.hessian)) is None:
        return None
    inner, outer, boxes = (
        tuple(pieces[piece] for piece in part if piece in pieces)
        for part in (node.inner, node.outer, node.bounds.pieces)
    )
    bounds = Bounds(boxes, total := int(places[-1]), node.bounds.waived)
    tilt = linear.tilt + system.stack.adjoint(np.where(is_kept, 0.0, slopes)[size:])
    nodes = [
        replace(node, bounds=bounds, inner=inner, outer=outer),
        replace(linear, system=NormalSystem(stack, system.hessian, None, layout), tilt=tilt),
    ]
    return replace(plan, size=total, nodes=nodes, lifted=lifted)


def _moved(piece: Piece, columns: Indices, places: Indices) -> Piece:
    part = piece.take(columns) if len(columns) < len(piece.weight) else piece
    return replace(part, index=places[part.index])


def _rows_of(source: LinearMap, is_kept: Array) -> LinearMap:
    if is_kept.all():
        return source
    written = source.explicit()
    assert written is not None
    return take_rows(written, is_kept.nonzero()[0])


def _span(span: slice, places: Indices) -> slice:
    return slice(int(places[span.start]), int(places[span.stop]))
