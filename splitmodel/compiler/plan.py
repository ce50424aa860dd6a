"""A compiled model: its nodes, on the vector v = (x, lifted rows)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.operators import Operators
from splitmodel.compiler.evidence import Mixture
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model
from splitmodel.compiler.nodes.base import BoundNode, Node
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.gradient import GradientNode
from splitmodel.compiler.nodes.linear import LinearNode
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.prox import ProxNode
from splitmodel.compiler.passes.lift import Lifted
from splitmodel.compiler.recipe import Recipe
from splitmodel.functions.base import Function
from splitmodel.functions.norms import Norm2
from splitmodel.linear.costs import driver_cost
from splitmodel.linear.heavy_rows import HeavyRows
from splitmodel.linear.lattice import Lattice
from splitmodel.linear.layout import Layout
from splitmodel.linear.maps import SPARSE_ENTRY, DenseMap, is_uniform
from splitmodel.linear.sharing import WORTH_SHARING

_NUDGE = 1e-7  # times the metric, which gives the entries of a group one step
_NARROW = 400  # numbers in a group, whose products and decompositions BLAS would not thread


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    recipe: Recipe
    size: int
    nodes: list[Node]
    gradients: list[GradientNode]
    lifted: list[Lifted]
    bounds: Bounds  # on x, with the domains of its separable terms
    natural: Array  # a step for each entry of x, from the data's units
    contradiction: list[str]
    patience: float = math.inf
    relies_on_polish: bool = False  # since its gradients stand in for lifted rows
    sleepers: Array | None = None  # a mask of the columns to leave out while they rest at zero
    mixtures: Sequence[Mixture] = ()
    means: Mapping[int, DenseMap] = field(default_factory=dict)  # that the lifted rows of those terms lack
    memo: Memo = field(default_factory=Memo)

    @cached_property
    def prox_nodes(self) -> list[ProxNode]:
        return [node for node in self.nodes if isinstance(node, ProxNode)]

    @cached_property
    def linear(self) -> LinearNode | None:
        """The node that holds the lifted rows to x, or with none the last that solves a system."""
        return next((node for node in reversed(self.nodes) if isinstance(node, LinearNode)), None)

    @property
    def lattice(self) -> Lattice | None:
        """That of a linear node which the DCT solves or preconditions."""
        return None if self.linear is None else self.linear.system.lattice

    @property
    def layout(self) -> Layout | None:
        """That of a linear node which is factored."""
        return None if self.linear is None else self.linear.system.layout

    @property
    def is_iterative(self) -> bool:
        """Whether conjugate gradients alone solve its linear node."""
        return self.linear is not None and self.lattice is None and self.layout is None

    @property
    def heavy_rows(self) -> HeavyRows | None:
        """Those of a linear node whose conjugate gradients they precondition."""
        return None if self.linear is None else self.linear.system.heavy

    @property
    def is_mostly_sparse(self) -> bool:
        """Whether its work lies in large sparse products, so that it would not miss the threads of BLAS."""
        terms = self.model.terms
        entries = [term.map.sparse_entries for term in terms if term.map.is_mostly_sparse]
        if max(entries, default=0) < WORTH_SHARING or not (self.linear is None or self.is_iterative):
            return False
        if any(term.map.is_opaque or _may_use_blas(term.function) for term in terms):
            return False
        mapped = [term.map for term in terms if term.map.selection() is None]
        return SPARSE_ENTRY * sum(m.sparse_entries for m in mapped) > sum(m.cost for m in mapped) / 2

    @property
    def is_firm(self) -> bool:
        """Whether lifted rows will get extreme steps."""
        if not self.lifted or self.gradients or self.layout is None:
            return False
        pieces = [piece for node in self.prox_nodes for piece in node.pieces]
        return all(piece.is_separable and piece.function.piecewise_quadratic for piece in pieces)

    @cached_property
    def matrix_norms(self) -> list[Piece]:
        """The pieces whose matrices have one step each, in a plan whose metric sets all the steps."""
        pieces = [] if self.gradients else [piece for node in self.prox_nodes for piece in node.outer]
        return [piece for piece in pieces if piece.function.reads_singular_values]

    @property
    def is_erratic(self) -> bool:
        """Whether it denoises an image, so that thousands of rows with one step keep crossing their kinks."""
        if (lattice := self.lattice) is None or self.gradients or (ridge := self.prox_nodes[0].ridge) is None:
            return False
        is_kinked = any(not rows.piece.function.smooth for rows in self.lifted)
        return is_kinked and bool(ridge.curvature[lattice.cells].all())

    @cached_property
    def cost(self) -> float:
        """Rough work of one iteration, in dense multiply-adds."""
        driver = driver_cost(self.size * max(len(self.nodes) - 1, 1))
        return driver + sum(node.cost for node in self.nodes) + sum(node.cost for node in self.gradients)

    def extend(self, x: Array) -> Array:
        """v for a given x."""
        if self.linear is None or self.size == len(x):
            return x
        return np.concatenate([x, self.linear.system.stack.apply(x)])

    def forces_at(self, x: Array, metric: Array, nodes: int, gradient: Array | None) -> Array | None:
        """The forces that would hold at x if it were the answer, where the smooth terms decide them.

        `gradient` is that of all those terms, if it is known.
        """
        if len(self.prox_nodes) != 1 or not all(rows.piece.function.smooth for rows in self.lifted):
            return None
        forces, size = np.zeros((nodes, self.size)), len(x)
        if gradient is None or self.linear is not None:
            gradient = sum((node.bind(self.natural, self.memo)(x) for node in self.gradients), np.zeros(size))
        forces[0, :size] -= gradient
        if (linear := self.linear) is not None:
            v, system = self.extend(x), linear.system
            for piece in (rows.piece for rows in self.lifted):
                forces[0, piece.index] = piece.weight * piece.function.gradient(piece.argument(v))
            forces[0, :size] -= linear.tilt + system.stack.adjoint(forces[0, size:])
            forces[0, :size] -= 0.0 if system.hessian is None else system.hessian.apply(x)
            forces[0] *= self.prox_nodes[0].covered(self.size)
        elif not all(node.is_bounded for node in self.gradients):
            forces[0] = self._holding(x, forces[0], _NUDGE * metric)
        forces[1] = -forces[0]
        return forces if np.isfinite(forces).all() else None

    def _holding(self, x: Array, force: Array, steps: Array) -> Array:
        """The nearest force that the prox node exerts at x, so that the first sweep takes no step."""
        pushed = x + steps * force
        return (pushed - self.prox_nodes[0].bind(steps)(pushed, 1.0)) / steps

    def steadying_forces(self, x: Array, nodes: int) -> Array | None:
        """Those that keep node 1's ridge from moving x in the first sweep, if a gradient has no bound.

        No step can be refused before there is one to compare it with, and an exponential would overflow.
        """
        first = self.nodes[0] if self.nodes else None
        if all(node.is_bounded for node in self.gradients) or not (
            isinstance(first, ProxNode) and first.ridge
        ):
            return None
        forces = np.zeros((nodes, self.size))
        forces[0, : len(x)] = first.ridge.tilt + first.ridge.curvature * x
        forces[1] = -forces[0]
        return forces

    def bind(self, metric: Array, start: Array) -> tuple[list[BoundNode], Operators]:
        """For a run from the point `start`."""
        nodes = [node.bind(metric) for node in self.nodes]
        for node in nodes:
            node.expect(start)
        forwards = [gradient.bind(metric, self.memo, self.recipe.rough) for gradient in self.gradients]
        lasting = [*self.nodes, *self.gradients]
        is_plain = is_uniform(metric) and metric[0] == 1
        return nodes, Operators(nodes, forwards, self.size, None if is_plain else metric, lasting)


def _may_use_blas(function: Function) -> bool:
    is_polyhedral = function.piecewise_quadratic and not function.smooth
    return not (
        function.trusted and (function.width <= _NARROW or is_polyhedral or isinstance(function, Norm2))
    )
