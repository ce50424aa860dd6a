"""Lifts f(Lx + b) to f(y + b) with y = Lx, so that f reads coordinates of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from splitmodel._arrays import Indices
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.nodes.linear import LinearNode
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.prox import Ridge
from splitmodel.compiler.passes.quadratics import hessian_inputs, write_hessian, write_tilt
from splitmodel.compiler.passes.sort import Mapped
from splitmodel.linear.grid import find_grid
from splitmodel.linear.layout import choose_layout
from splitmodel.linear.maps import LinearMap
from splitmodel.linear.normal import NormalSystem
from splitmodel.linear.stack import Stack, selecting


@dataclass(frozen=True, eq=False)
class Lifted:
    piece: Piece  # on the new coordinates
    map: LinearMap


def lift(terms: list[Mapped], copies: list[Piece], size: int) -> list[Lifted]:
    """New coordinates follow x: those of `terms`, then those of the pieces that need `copies` of x."""
    lifted, end = [], size
    for rows in terms:
        index: Indices = np.arange(end, end := end + rows.map.shape[0])
        piece = Piece.of(rows.source, rows.term, index, np.ones(len(index)), rows.groups)
        lifted.append(Lifted(piece, rows.map))
    for piece in copies:
        index = np.arange(end, end := end + piece.index.size).reshape(piece.index.shape)
        moved = replace(piece, index=index, scale=np.ones(index.shape))
        lifted.append(Lifted(moved, selecting(piece.index.ravel(), piece.scale.ravel(), size)))
    return lifted


def linear_node(
    lifted: list[Lifted],
    quadratics: list[Mapped],
    ridge: Ridge,
    memo: Memo,
    use_grid: bool = True,
    careful: bool = False,
) -> LinearNode:
    """The node for y = Lx and the quadratics. Its system outlives any change that leaves L and H alone."""
    maps, size = [rows.map for rows in lifted], len(ridge.tilt)
    sources = tuple(rows.source for rows in quadratics)

    def analyse() -> NormalSystem:
        stack = Stack(maps, size)
        if quadratics:
            hessian = write_hessian(quadratics, ridge.curvature, memo)
            return NormalSystem(stack, hessian, None, choose_layout(stack, hessian.columns, hessian.sparse))
        if use_grid and (grid := find_grid(stack)) is not None:
            return NormalSystem(Stack([*stack.blocks, grid.missing], size), None, grid, None)
        system = NormalSystem(stack, None, None, choose_layout(stack, np.empty(0, dtype=np.intp), None))
        system.is_careful = careful
        return system

    inputs = [maps, hessian_inputs(quadratics), ridge.curvature, use_grid, careful]
    system = memo.get(("system", sources), inputs, analyse)
    return LinearNode(system, ridge.tilt + write_tilt(quadratics, size), sources + ridge.sources)
