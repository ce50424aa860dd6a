"""What a plan asks of a resolvent node."""

from __future__ import annotations

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence


class BoundNode:
    """A node in one metric W, with whatever it remembers between calls."""

    def __call__(self, v: Array, step: float) -> Array:
        """The resolvent of step · WA."""
        raise NotImplementedError

    def expect(self, x: Array) -> None:
        """Before the first call: the result will be near x."""

    def report(self, v: Array, step: float, x: Array, evidence: Evidence) -> None:
        """Enter what the evaluation at v, which gave x, proves about the node's terms."""
        raise NotImplementedError


class Node:
    def bind(self, metric: Array) -> BoundNode:
        raise NotImplementedError

    @property
    def cost(self) -> float:
        """Rough work of one evaluation, in dense multiply-adds."""
        raise NotImplementedError
