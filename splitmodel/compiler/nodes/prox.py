"""A node whose resolvent is a chain of proxes that is exact for their sum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.nodes.base import BoundNode, Node
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.slab import Slab, SlabSearch
from splitmodel.linear.layout import CALL_COST


@dataclass(frozen=True, eq=False)
class Ridge:
    """½ Σ curvature_i v_i² + tilt · v, gathered from the model's terms `sources`."""

    curvature: Array
    tilt: Array
    sources: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class ProxNode(Node):
    """In order: the slab's multiplier, the ridge, the separable pieces, the bounds, the other pieces."""

    bounds: Bounds
    inner: tuple[Piece, ...] = ()
    outer: tuple[Piece, ...] = ()
    ridge: Ridge | None = None
    slab: Slab | None = None

    def bind(self, metric: Array) -> BoundProx:
        return BoundProx(self, metric)

    @property
    def pieces(self) -> tuple[Piece, ...]:
        return self.inner + self.outer

    @property
    def cost(self) -> float:
        simple = sum(10 * piece.index.size + 6 * CALL_COST for piece in self.pieces)
        searched = sum(
            200 * piece.index.size + 60 * CALL_COST
            for piece in self.pieces
            if not piece.function.piecewise_quadratic
        )
        return (simple + searched) * (1 if self.slab is None else 4)

    def covered(self) -> Array:
        """A mask of the coordinates on which the node is more than a linear term."""
        covered = self.bounds.bounded.copy()
        for piece in self.pieces:
            covered[piece.place] = True
        if self.ridge is not None:
            covered |= self.ridge.curvature > 0
        return covered if self.slab is None else covered | (self.slab.normal != 0)


class BoundProx(BoundNode):
    def __init__(self, node: ProxNode, metric: Array) -> None:
        self._node = node
        self._metric = metric
        self._step = 0.0
        self._search = None if node.slab is None else SlabSearch(node.slab)

    def __call__(self, v: Array, step: float) -> Array:
        if step != self._step:
            self._prepare(step)
        if self._search is not None:
            return self._search.project(self._chain, v, self._plain_steps)
        return self._chain(v)

    def report(self, v: Array, step: float, x: Array, evidence: Evidence) -> None:
        node = self._node
        self._prepare(step)
        if self._search is not None and node.slab is not None:
            self(v, step)
            evidence.multipliers[node.slab.source][0, node.slab.group] = self._search.multiplier
            v = v - self._search.multiplier * self._plain_steps * node.slab.normal
        start = self._start(v)
        middle = start.copy()
        points = [piece.apply(middle, own).copy() for piece, own in self._inner]
        unclipped = middle.copy()
        node.bounds.clip(middle)
        end = middle.copy()
        for piece, own in self._outer:
            point = piece.apply(end, own)
            piece.report(point, (middle - end) / self._steps, self._steps, evidence)

        # An outer piece only rescales, so the inner subgradients stay valid where it moves the point.
        force = (start - middle) / self._steps
        for piece, point in zip(node.inner, points, strict=True):
            moved = (end != unclipped)[piece.index]
            point = np.where(moved, piece.function.project_domain(piece.argument(end)), point)
            exerted = piece.report(point, force, self._steps, evidence)
            force[piece.index] = np.where(moved, force[piece.index] - exerted, 0.0)
        node.bounds.report(end, force, evidence)
        for source in node.ridge.sources if node.ridge else ():
            evidence.enter_gradient(source, x[: evidence.model.size])

    def _prepare(self, step: float) -> None:
        ridge = self._node.ridge
        self._step = step
        self._steps = self._plain_steps = step * self._metric
        self._shrink = self._push = None
        if ridge is not None and ridge.curvature.any():
            self._shrink = 1 / (1 + self._steps * ridge.curvature)
            self._steps = self._steps * self._shrink
        if ridge is not None and ridge.tilt.any():
            self._push = self._steps * ridge.tilt
        self._inner = [(piece, piece.step(self._steps)) for piece in self._node.inner]
        self._outer = [(piece, piece.step(self._steps)) for piece in self._node.outer]

    def _start(self, v: Array) -> Array:
        x = v.copy() if self._shrink is None else v * self._shrink
        if self._push is not None:
            x -= self._push
        return x

    def _chain(self, v: Array) -> Array:
        x = self._start(v)
        for piece, step in self._inner:
            piece.apply(x, step)
        self._node.bounds.clip(x)
        for piece, step in self._outer:
            piece.apply(x, step)
        return x
