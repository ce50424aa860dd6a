"""Linear equalities as a node of their own, for plans that keep one node for each term."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.nodes.base import BoundNode, Node


class SubspaceNode(Node, BoundNode):
    """The projection on matrix · x = target. Such plans are never rescaled, so it needs no metric."""

    def __init__(self, source: int, matrix: Array, target: Array) -> None:
        self.source = source
        self._matrix, self._target = matrix, target
        lengths = np.linalg.norm(matrix, axis=1)
        lengths[lengths == 0] = 1.0
        self._inverse = np.linalg.pinv(matrix / lengths[:, None], 1e-13) / lengths

    def bind(self, metric: Array) -> BoundNode:
        return self

    @property
    def cost(self) -> float:
        return 2.0 * self._matrix.size

    def __call__(self, v: Array, step: float) -> Array:
        x = v.copy()
        x[: len(self._inverse)] -= self._excess(v)
        return x

    def report(self, v: Array, step: float, x: Array, evidence: Evidence) -> None:
        evidence.multipliers[self.source][0] = self._excess(v) @ self._inverse / step

    def _excess(self, v: Array) -> Array:
        return self._inverse @ (self._matrix @ v[: len(self._inverse)] - self._target)
