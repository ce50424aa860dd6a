"""A gradient node B_j: the sum of some smooth terms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.operators import Forward
from splitmodel.backends.shards.loss import ShardedLoss
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Term
from splitmodel.compiler.nodes.rough_gradients import rough_gradient
from splitmodel.linear.costs import CALL_COST
from splitmodel.linear.norms import largest_eigenvalue


@dataclass(frozen=True, eq=False)
class GradientNode:
    sources: tuple[int, ...]
    terms: tuple[Term, ...]
    tilt: Array | None = None

    @property
    def cost(self) -> float:
        return sum(gradient_cost(term) for term in self.terms)

    @property
    def is_bounded(self) -> bool:
        """Whether its curvature is."""
        return all(_curvature(term) is not None for term in self.terms)

    def bind(self, metric: Array, memo: Memo, is_rough: bool = False) -> Gradient:
        return Gradient(self, metric, memo, is_rough)


def gradient_cost(term: Term) -> float:
    return 2 * term.map.cost + term.count * term.function.gradient_cost + 6 * CALL_COST


class Gradient(Forward):
    def __init__(self, node: GradientNode, metric: Array, memo: Memo, is_rough: bool) -> None:
        """If it `is_rough`, its error may be a small share of its recent changes."""
        self.node = node
        self._parts = [rough_gradient(term) if is_rough else term.pull_at for term in node.terms]
        self._size = (
            node.terms[0].map.shape[1] if node.terms else len(metric if node.tilt is None else node.tilt)
        )
        self._root = np.sqrt(metric[: self._size])
        self._memo = memo

    def __call__(self, v: Array) -> Array:
        x, total = v[: self._size], self.node.tilt
        for gradient in self._parts:
            part = gradient(x)
            total = part if total is None else total + part
        assert total is not None
        return total if len(v) == self._size else np.concatenate([total, np.zeros(len(v) - self._size)])

    @property
    def sharded(self) -> list[Term]:
        return [term for term in self.node.terms if isinstance(term.function, ShardedLoss)]

    @cached_property
    def beta(self) -> float | None:
        if not self.node.is_bounded:
            return None
        inputs = [self._root, *([term.map, term.weight, _curvature(term)] for term in self.node.terms)]
        return self._memo.get(("beta", self.node.sources), inputs, self._largest_curvature)

    def guess(self) -> float | None:
        if not self.node.is_bounded:
            return None
        direction = np.random.default_rng(0).standard_normal(self._size)
        image = self._majorant(direction)
        slope = float(direction @ image)
        return float(image @ image) / slope if slope > 0 else 0.0

    def _largest_curvature(self) -> float:
        return largest_eigenvalue(self._majorant, self._size) if self.node.terms else 0.0

    def _majorant(self, direction: Array) -> Array:
        """A matrix above every Hessian, in the metric, times `direction`."""
        total = np.zeros(self._size)
        for term in self.node.terms:
            change = term.map.apply(self._root * direction).reshape(term.function.width, -1)
            total += term.map.adjoint((term.weight * term.function.majorant_times(change)).reshape(-1))
        return self._root * total


def _curvature(term: Term) -> object:
    """What the term's majorant depends on; None if it has none."""
    own = term.function.majorant_diagonal
    return term.function if isinstance(own, np.ndarray) else own
