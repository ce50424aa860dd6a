"""Safeguarded type-II Anderson acceleration of z ↦ w."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dposv

from splitmodel._arrays import Array

_MEMORY = 10
# On long vectors the history would cost as much as the oracles, and on very long ones most of the memory.
_LONG, _VERY_LONG = 30_000, 2_000_000
_RIDGE_ON_HISTORY = 1e-12
# Bounds the weights by 1/(2√ridge), which matters when the residual barely changes.
_RIDGE_ON_RESIDUAL = 1e-9
# The j-th correction is at most ALLOWANCE · (first residual) / j^DECAY, so their sum is finite.
_ALLOWANCE = 1e7
_DECAY = 1.1


class Anderson:
    def __init__(self, size: int) -> None:
        self._memory = _MEMORY if size < _LONG else 4 if size < _VERY_LONG else 2
        self._residual_changes = np.empty((self._memory, size))
        self._image_changes = np.empty((self._memory, size))
        self._residual = np.empty(size)
        self._image = np.empty(size)
        self._gram = np.zeros((self._memory, self._memory))
        self._overlaps = np.zeros(self._memory)
        self._squares = [0.0] * self._memory
        self._identity = np.eye(self._memory)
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

    def correct(self, image: Array, residual: Array, norm: float, unit: Array | None) -> bool:
        """Extrapolate the flat `image` w in place, and say whether it moved.

        `residual` is z − w up to a constant factor and in the metric; `unit` takes w into the metric.
        """
        if not self._seen:
            self._remember(image, residual)
            return False
        slot = (self._seen - 1) % self._memory
        used = min(self._seen, self._memory)
        change = np.subtract(residual, self._residual, out=self._residual_changes[slot])
        np.subtract(image, self._image, out=self._image_changes[slot])
        self._remember(image, residual)

        row = self._residual_changes[:used].dot(change)
        self._gram[slot, :used] = self._gram[:used, slot] = row
        self._squares[slot] = row.item(slot)
        overlaps = self._overlaps[:used]
        overlaps += row
        overlaps[slot] = change.dot(residual)
        ridge = _RIDGE_ON_HISTORY * sum(self._squares[:used]) + _RIDGE_ON_RESIDUAL * norm * norm
        _, weights, failed = dposv((self._gram + ridge * self._identity)[:used, :used], overlaps)
        if failed:
            self.reset()
            return False

        correction = weights.dot(self._image_changes[:used])
        measured = correction if unit is None else correction.reshape(-1, len(unit)) * unit
        if np.vdot(measured, residual) < -norm * norm:
            # Every fixed point lies on the side of z that the plain step leads to, and this would go back.
            self.reset()
            return False
        self._allowance = self._allowance or _ALLOWANCE * norm
        if not math.sqrt(np.vdot(measured, measured)) <= self._allowance / (self._corrections + 1) ** _DECAY:
            return False
        self._corrections += 1
        image -= correction
        return True

    def _remember(self, image: Array, residual: Array) -> None:
        self._residual[:] = residual
        self._image[:] = image
        self._seen += 1
