"""The operators of one inclusion, as a backend evaluates them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splitmodel._arrays import Array

Resolvent = Callable[[Array, float], Array]  # it must not write to its argument


class Forward:
    """A cocoercive operator B_j on flat vectors."""

    def __call__(self, x: Array) -> Array:
        raise NotImplementedError

    @property
    def beta(self) -> float | None:
        """Its constant in the operators' metric, or None if it has none. May be costly on first use."""
        raise NotImplementedError

    def guess(self) -> float | None:
        """A cheap first estimate of the constant, from which backtracking can start."""
        return self.beta

    @property
    def sharded(self) -> Sequence[Any]:
        """Those of its Terms whose function is a ShardedLoss, for a backend to evaluate shard by shard."""
        return ()


@dataclass(frozen=True)
class Operators:
    """0 ∈ Σ A_i x + Σ B_j x on vectors of length `size`.

    With a diagonal `metric` W, the scheme runs on WA_i and WB_j, which are monotone and cocoercive for
    the inner product xᵀW⁻¹y. The resolvents already include W; the backend applies it to the B_j.
    """

    resolvents: Sequence[Resolvent]
    forwards: Sequence[Forward]
    size: int
    metric: Array | None = None
    lasting: Sequence[object] = ()  # what the operators refer to that stays when the metric changes

    @property
    def unit(self) -> Array | None:
        """What takes a vector into coordinates where the metric is Euclidean."""
        return None if self.metric is None else 1 / np.sqrt(self.metric)

    def padded(self, nodes: int, smooth: int) -> Operators:
        """With zero operators added, up to the counts of a scheme."""
        if nodes == len(self.resolvents) and smooth == len(self.forwards):
            return self
        return replace(
            self,
            resolvents=[*self.resolvents, *[_resolvent_of_zero] * (nodes - len(self.resolvents))],
            forwards=[*self.forwards, *[_Zero()] * (smooth - len(self.forwards))],
        )


def _resolvent_of_zero(v: Array, step: float) -> Array:
    return v


class _Zero(Forward):
    def __call__(self, x: Array) -> Array:
        return np.zeros_like(x)

    @property
    def beta(self) -> float:
        return 0.0
