"""A loss of a vector's length, whose prox only shortens the vector."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.calculus import Sum
from splitmodel.functions.norms import lengths
from splitmodel.functions.roots import TINY


@dataclass(frozen=True, eq=False)
class Radial(Function):
    """loss(‖v‖ − radius), for a separable loss that rises from zero at zero.

    Any `radii`, one for each group, are not negative, and the loss is then zero to the left.
    """

    loss: Function
    width: int = 1
    radii: Array | None = None

    minimum = 0.0

    @property
    def degree(self) -> float | None:
        return self.loss.degree if self.radii is None else None

    @property
    def curvature(self) -> float | None:
        return self.loss.curvature

    def value(self, v: Array) -> Array:
        return self.loss.value(self._excess(lengths(v)))

    def prox(self, v: Array, step: Step) -> Array:
        excess = self._excess(size := lengths(v))
        shorter = self.loss.prox(excess, step) + (0.0 if self.radii is None else self.radii)
        return v * np.divide(shorter, size, out=np.ones_like(excess), where=excess > 0)

    def gradient(self, v: Array) -> Array:
        size = lengths(v)
        return v * (self.loss.gradient(self._excess(size)) / np.maximum(size, TINY))

    def recession(self) -> Function:
        far = self.loss.recession()
        return Sum(Box(0.0, 0.0), self.width) if far is None or far.is_set else Radial(far, self.width)

    @property
    def kind(self) -> Hashable:
        return Radial, self.loss, self.width, self.radii is None

    def join(self, batch: Sequence[Function]) -> Function:
        if self.radii is None:
            return self
        return replace(self, radii=np.concatenate([cast(Array, cast(Radial, each).radii) for each in batch]))

    def take(self, groups: Indices) -> Function:
        return self if self.radii is None else replace(self, radii=self.radii[groups])

    def _excess(self, size: Array) -> Array:
        return (size if self.radii is None else size - self.radii)[None]
