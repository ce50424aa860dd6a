"""The acceleration's history on a cluster. The vectors stay at their desks; this keeps their products."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.arcs import Outlook
from splitmodel.backends.base import History


class RemoteHistory(History):
    """Answers from the products that came with the last measurement, so it needs no round trip of its own."""

    def __init__(self, memory: int, order: Callable[..., None]) -> None:
        """`order(name, *args)` has that method called on all the rows of z."""
        self._order = order
        self._image_gram = np.zeros((memory, memory))
        self.theta = 1.0

    def take_in(self, parts: Sequence[Outlook]) -> None:
        self._outlook = Outlook(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

    def begin(self) -> None:
        self._order("begin")

    def record(self, slot: int, used: int) -> tuple[Array, float]:
        self._order("record", slot, used)
        changes, to_residual, to_offset = self._outlook
        # The new change of w is u − θr.
        to_change = to_offset - self.theta * to_residual
        to_change[slot] = to_change[-2] - self.theta * to_change[-1]
        self._image_gram[slot, :used] = self._image_gram[:used, slot] = to_change[:used]
        self._along = to_residual[:used].copy()
        self._along[slot] = to_change[-1]
        return changes[:-1], changes[-1]

    def propose(self, weights: Array) -> tuple[float, float]:
        self._order("propose", weights)
        square = weights @ self._image_gram[: len(weights), : len(weights)] @ weights
        return float(weights @ self._along), math.sqrt(abs(square))

    def apply(self) -> None:
        self._order("apply")
