"""The plan for `presolve=False`: one node for each term, in the order written."""

from __future__ import annotations

import numpy as np

from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.nodes.base import Node
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.gradient import GradientNode
from splitmodel.compiler.nodes.prox import ProxNode, Ridge
from splitmodel.compiler.nodes.subspace import SubspaceNode
from splitmodel.compiler.passes.fuse import find_slab, prox_node
from splitmodel.compiler.passes.lift import Lifted, lift, linear_node
from splitmodel.compiler.passes.pack import overlap
from splitmodel.compiler.passes.quadratics import dense_columns
from splitmodel.compiler.passes.sort import Mapped, direct_piece
from splitmodel.compiler.recipe import Recipe
from splitmodel.functions.box import Box
from splitmodel.linear.stack import Stack

_LARGEST_SUBSPACE = 4e6  # entries
_RECIPE = Recipe(presolve=False, rescale=False)


def literal_nodes(model: Model, memo: Memo) -> tuple[list[Node], list[GradientNode], list[Lifted]]:
    """A term that has no prox as written is lifted, and one last node holds all such rows to x."""
    whole = [Mapped(source, term, term.map) for source, term in enumerate(model.terms) if term.count]
    smooth = [rows for rows in whole if _is_gradient(rows.term)]
    gradients = [GradientNode((rows.source,), (rows.term,)) for rows in smooth]
    if model.linear.any():
        gradients.append(GradientNode((), (), model.linear))

    others = [rows for rows in whole if not _is_gradient(rows.term)]
    needy = [rows for rows in others if _own_node(rows, model.size, memo) is None]
    lifted = lift(needy, [], model.size)
    size = model.size + sum(rows.map.shape[0] for rows in lifted)
    moved = {rows.piece.source: rows.piece for rows in lifted}
    nodes: list[Node] = []
    for rows in others:
        if (piece := moved.get(rows.source)) is None:
            nodes += filter(None, [_own_node(rows, size, memo)])
        elif isinstance(piece.function, Box):
            nodes.append(ProxNode(Bounds([piece], size)))
        else:
            nodes.append(prox_node([piece], Bounds([], size)))
    if lifted:
        nodes.append(linear_node(model.terms, lifted, [], Ridge.zero(model.size), memo, _RECIPE))
    return nodes, gradients, lifted


def _is_gradient(term: Term) -> bool:
    return term.function.smooth and term.role != "prox"


def _own_node(rows: Mapped, size: int, memo: Memo) -> Node | None:
    term, columns = rows.term, rows.map.shape[1]
    box, piece = term.function, direct_piece(rows.source, rows.term)
    if not isinstance(box, Box):
        if piece is not None and overlap(piece) == 1:
            return prox_node([piece], Bounds([], size))
        return (
            None
            if dense_columns(term) is None
            else linear_node((), [], [rows], Ridge.zero(columns), memo, _RECIPE)
        )
    if piece is not None:
        return ProxNode(Bounds([piece], size))
    if (slab := find_slab(rows, Bounds([], columns), [])) is not None:
        return ProxNode(Bounds([], size), slab=slab.padded(size))
    stack = Stack([rows.map], columns)
    if (box.lower != box.upper).any() or term.count * columns > _LARGEST_SUBSPACE or stack.written is None:
        return None
    matrix = stack.dense_part(np.ones(term.count, dtype=bool), np.ones(columns, dtype=bool))
    target = box.lower - term.offset
    return memo.get(
        ("subspace", rows.source), [rows.map, target], lambda: SubspaceNode(rows.source, matrix, target)
    )
