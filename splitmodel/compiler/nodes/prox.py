"""A node whose resolvent is a sequence of proxes that is exact for their sum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.nodes.base import BoundNode, Node
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.chain import BoundChain, Chain
from splitmodel.compiler.nodes.ensemble import Ensemble, ensembles
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.slab import Slab, SlabSearch
from splitmodel.functions.norms import Norm2
from splitmodel.linear.costs import CALL_COST


@dataclass(frozen=True, eq=False)
class Ridge:
    """½ Σ curvature_i x_i² + tilt · x, gathered from the model's terms `sources`."""

    curvature: Array
    tilt: Array
    sources: tuple[int, ...] = ()

    @cached_property
    def is_curved(self) -> bool:
        return bool(self.curvature.any())

    @cached_property
    def is_tilted(self) -> bool:
        return bool(self.tilt.any())

    @classmethod
    def zero(cls, size: int) -> Ridge:
        return cls(np.zeros(size), np.zeros(size))

    def tilted(self, linear: Array) -> Ridge:
        return Ridge(self.curvature, self.tilt + linear, self.sources)


@dataclass(frozen=True, eq=False)
class ProxNode(Node):
    """In order: the slab's multiplier, the ridge, the chain, the separable pieces, the bounds, the others."""

    bounds: Bounds
    inner: tuple[Piece, ...] = ()
    outer: tuple[Piece, ...] = ()
    ridge: Ridge | None = None
    slab: Slab | None = None
    chain: Chain | None = None

    def bind(self, metric: Array) -> BoundProx:
        return BoundProx(self, metric)

    @property
    def pieces(self) -> tuple[Piece, ...]:
        return self.inner + self.outer

    @property
    def has_curved_ridge(self) -> bool:
        return self.ridge is not None and self.ridge.is_curved

    @cached_property
    def joined(self) -> list[Piece | Ensemble]:
        """The outer pieces, as an iteration applies them."""
        return ensembles(self.outer)

    @property
    def cost(self) -> float:
        simple = sum(10 * piece.index.size + 6 * CALL_COST for piece in self.pieces)
        searched = sum(
            200 * piece.index.size + 60 * CALL_COST
            for piece in self.pieces
            if not piece.function.piecewise_quadratic
        )
        searched += 150 * len(self.chain.order) + 60 * CALL_COST if self.chain else 0
        return (simple + searched) * (1 if self.slab is None else 4)

    def covered(self, size: int) -> Array:
        """A mask of the coordinates of v on which the node is more than a linear term."""
        covered = np.zeros(size, dtype=bool)
        covered[: len(self.bounds.bounded)] = self.bounds.bounded
        for piece in self.pieces:
            covered[piece.place] = True
        if self.chain is not None:
            covered[self.chain.place] = True
        if self.ridge is not None:
            covered[: len(self.ridge.tilt)] |= self.ridge.curvature > 0
        return covered if self.slab is None else covered | (self.slab.normal != 0)


class BoundProx(BoundNode):
    def __init__(self, node: ProxNode, metric: Array) -> None:
        self._node = node
        self._metric = metric
        self._step = 0.0
        self._search = None if node.slab is None else SlabSearch(node.slab)
        self._chain = None if node.chain is None else BoundChain(node.chain)

    def __call__(self, v: Array, step: float) -> Array:
        if step != self._step:
            self._prepare(step)
        if self._search is not None:
            return self._search.project(self._in_turn, v, step * self._metric)
        return self._in_turn(v)

    def report(self, v: Array, step: float, x: Array, evidence: Evidence) -> None:
        node = self._node
        if step != self._step:
            self._prepare(step)
        if self._search is not None and node.slab is not None:
            self(v, step)
            evidence.multipliers[node.slab.source][0, node.slab.group] = self._search.multiplier
            v = v - self._search.multiplier * step * self._metric * node.slab.normal
        steps, force = self._steps(), self._start(v)
        end = force.copy()
        points = [piece.apply(end, own).copy() for piece, own in self._inner]
        unclipped = [piece.read(end) for piece in node.inner]
        node.bounds.clip(end)
        force -= end
        force /= steps
        outer = []
        for piece in node.outer:
            before = piece.read(end)
            point = piece.apply(end, piece.step(steps))
            outer.append((piece, point, (before - piece.read(end)) / piece.read(steps)))
        for piece, point, pull in outer:
            may_be_capped = isinstance(piece.function, Norm2) and piece.is_conic  # by a ball that follows
            piece.report(piece.argument(end) if may_be_capped else point, pull, steps, evidence)

        # An outer piece only rescales, so the inner subgradients stay valid where it moves the point.
        for piece, point, before in zip(node.inner, points, unclipped, strict=True):
            moved, total = piece.read(end) != before, piece.read(force)
            if moved.any():
                point = np.where(moved, piece.function.project_domain(piece.argument(end)), point)
            force[piece.place] = np.where(moved, total - piece.report(point, total, steps, evidence), 0.0)[0]
        node.bounds.report(end, force, evidence)
        if self._chain is not None:
            self._chain.report(end, evidence)
        for source in node.ridge.sources if node.ridge else ():
            evidence.enter_gradient(source, x[: evidence.model.size])

    def _prepare(self, step: float) -> None:
        self._step = step
        self._shrink = self._push = None
        if (ridge := self._node.ridge) is not None and (ridge.is_curved or ridge.is_tilted):
            self._ridged = slice(len(ridge.tilt))
            own = step * self._metric[self._ridged]
            if ridge.is_curved:
                self._shrink = 1 / (1 + own * ridge.curvature)
                own *= self._shrink
            if ridge.is_tilted:
                self._push = own * ridge.tilt
        steps = self._steps() if self._node.pieces or self._chain else self._metric
        if self._chain is not None:
            self._chain.prepare(steps)
        self._inner = [(piece, piece.step(steps)) for piece in self._node.inner]
        self._outer = [(part, part.step(steps)) for part in self._node.joined]

    def _steps(self) -> Array:
        """What the ridge leaves of each coordinate's step."""
        steps = self._step * self._metric
        if self._shrink is not None:
            steps[self._ridged] *= self._shrink
        return steps

    def _start(self, v: Array) -> Array:
        x = v.copy()
        if self._shrink is not None:
            x[self._ridged] *= self._shrink
        if self._push is not None:
            x[self._ridged] -= self._push
        if self._chain is not None:
            self._chain.apply(x)
        return x

    def _in_turn(self, v: Array) -> Array:
        x = self._start(v)
        for piece, step in self._inner:
            piece.apply(x, step)
        self._node.bounds.clip(x)
        for part, step in self._outer:
            part.apply(x, step)
        return x
