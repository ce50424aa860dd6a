"""Safeguarded type-II Anderson acceleration of z ↦ w. It sees only products of the history's vectors."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from splitmodel.backends.base import History

_MEMORY = 10
# On long vectors the history would cost as much as the oracles, and on very long ones most of the memory.
_LONG, _VERY_LONG = 30_000, 2_000_000
# Nothing else gives speed along a badly conditioned gradient, so there a longer history pays.
_DEEP_MEMORY, _DEEP_FROM, _DEEP_UP_TO = 20, 500, 300_000
_RIDGE_ON_HISTORY = 1e-12
# Bounds the weights by 1/(2√ridge), which matters when the residual barely changes.
_RIDGE_ON_RESIDUAL = 1e-9
# The j-th correction is at most ALLOWANCE · (first residual) / j^DECAY, so their sum is finite.
_ALLOWANCE = 1e7
_DECAY = 1.1


def memory_for(length: int, arcs: int = 1, has_gradient: bool = False) -> int:
    """The steps to remember, for a z of so many vectors of that length."""
    size = length * arcs
    if has_gradient and length >= _DEEP_FROM and size < _DEEP_UP_TO:
        return _DEEP_MEMORY
    return _MEMORY if size < _LONG else 4 if size < _VERY_LONG else 2


class Anderson:
    def __init__(self, history: History, memory: int) -> None:
        self._history, self._memory = history, memory
        self._gram = np.zeros((memory, memory))
        self._diagonal = self._gram.reshape(-1)[:: memory + 1]
        self._overlaps = np.zeros(memory)
        self._squares = np.zeros(memory)  # the Gram matrix's own diagonal holds the ridge too
        self._corrections = 0
        self._allowance = 0.0
        self.reset()

    def reset(self) -> None:
        """Forget the past steps; the map has changed."""
        self._seen = 0

    def rescale(self) -> None:
        """Forget the scale of the residuals too; the metric has changed."""
        self._allowance = 0.0
        self.reset()

    def correct(self, norm: float) -> bool:
        """Extrapolate the trial's z, and say whether it moved. `norm` is the state's residual."""
        seen, self._seen = self._seen, self._seen + 1
        if not seen:
            self._history.begin()
            return False
        slot, used = (seen - 1) % self._memory, min(seen, self._memory)
        row, overlap = self._history.record(slot, used)
        gram, overlaps = self._gram[:used, :used], self._overlaps[:used]
        gram[slot] = gram[:, slot] = row
        self._squares[slot] = row.item(slot)
        overlaps += row
        overlaps[slot] = overlap
        ridge = _RIDGE_ON_HISTORY * sum(self._squares.tolist()[:used]) + _RIDGE_ON_RESIDUAL * norm * norm
        np.add(self._squares, ridge, self._diagonal)
        _, weights, failed = dposv(gram, overlaps)
        if failed:
            self.reset()
            return False

        along, length = self._history.propose(weights)
        if along < -norm * norm:
            # Every fixed point lies on the side of z that the plain step leads to, and this would go back.
            self.reset()
            return False
        self._allowance = self._allowance or _ALLOWANCE * norm
        if not length <= self._allowance / (self._corrections + 1) ** _DECAY:
            return False
        self._corrections += 1
        self._history.apply()
        return True
