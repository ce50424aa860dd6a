"""Some rows of z, with all that the driver does to them. Every backend keeps its rows in these.

Results for disjoint rows combine: lengths as a hypotenuse, products as a sum.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, dot
from splitmodel.backends.base import Drift, History
from splitmodel.backends.measures import length

_ONE_ARC = [[1.0, -1.0]]


class Outlook(NamedTuple):
    """What the history would need to know of a trial, for any θ. u is its z minus the state's w."""

    changes: Array  # what `record` would give, in one array
    to_residual: Array  # r times the change of w in each slot, then times u and r
    to_offset: Array  # and so for u


class Arcs(History):
    def __init__(self, relocator: Array, z: Array, old_z: Array, memory: int) -> None:
        """`z` is the trial's and `old_z` the state's. They trade places at each `accept`."""
        self._relocator = relocator[:, None]
        self.z, self.old_z = z, old_z
        self._residual = np.zeros(z.shape)  # in the metric
        self._old_residual = np.zeros(z.shape) if memory else self._residual
        self._plain_residual: Array | None = None
        self._image = np.zeros(z.shape if memory else 0)
        self._residual_changes, self._image_changes = np.zeros((2, memory, z.size))
        self._slot, self._used = -1, 0
        self._unit: Array | None = None
        self._mark: tuple[Array, Array] | None = None

    def rescale(self, unit: Array | None) -> None:
        self._unit = unit
        if unit is not None and self._plain_residual is None:
            self._plain_residual = np.empty(self.z.shape)

    def place(self, z: Array) -> None:
        self.z[:] = z
        self._mark = None

    def relocate(self, ratio: float, anchor: Array) -> None:
        self.z -= anchor
        self.z *= ratio
        self.z += anchor

    def anchor(self, first: Array) -> Array:
        return self._relocator * first

    def measure(self, incidence: Array, x: Array) -> float:
        """The length of r = `incidence` @ x."""
        plain = self._residual if self._unit is None else self._plain_residual
        assert plain is not None
        if len(x) == 2 and incidence.tolist() == _ONE_ARC:
            np.subtract(x[:1], x[1:], plain)
        else:
            incidence.dot(x, plain)
        if self._unit is not None:
            np.multiply(plain, self._unit, self._residual)
        return length(self._residual)

    def dual_length(self, first: Array) -> float:
        return length(self.z - self.anchor(first), self._unit)

    def drift(self, first: Array, gamma: float) -> Drift | None:
        anchor = self.anchor(first)
        dual = (self.z - anchor) / gamma
        mark, self._mark = self._mark, (anchor, dual)
        if mark is None:
            return None
        return Drift(*(length(v, self._unit) for v in (anchor - mark[0], dual - mark[1], self.z)))

    def accept(self) -> None:
        self.z, self.old_z = self.old_z, self.z
        self._residual, self._old_residual = self._old_residual, self._residual

    def step(self, theta: float) -> None:
        residual = self._old_residual if self._unit is None else self._plain_residual
        assert residual is not None
        np.subtract(self.old_z, residual if theta == 1 else np.multiply(residual, theta, out=self.z), self.z)

    def retreat(self, to_image: bool) -> None:
        self.z[:] = self._image if to_image else self.old_z

    def begin(self) -> None:
        self._image[:] = self.z
        self._slot, self._used = -1, 0

    def record(self, slot: int, used: int) -> tuple[Array, float]:
        np.subtract(self.z.ravel(), self._image.ravel(), self._image_changes[slot])
        self._image[:] = self.z
        self._slot, self._used = slot, used
        # After `accept`, the trial's buffer still holds the residual of the state before.
        return self._enter(self._old_residual.ravel(), self._residual.ravel(), slot, used)

    def propose(self, weights: Array) -> tuple[float, float]:
        self._correction = weights.dot(self._image_changes[: len(weights)]).reshape(self.z.shape)
        measured = (self._correction if self._unit is None else self._correction * self._unit).ravel()
        return dot(measured, self._old_residual.ravel()), math.sqrt(dot(measured, measured))

    def apply(self) -> None:
        self.z -= self._correction
        del self._correction  # a verdict may follow, which is when memory is scarcest

    def outlook(self) -> Outlook:
        """Of a measured trial. It fills the next slot early; a refused trial ends the history anyway."""
        unit = 1.0 if self._unit is None else self._unit
        memory = len(self._image_changes)
        place = (self._slot + 1) % memory, min(self._used + 1, memory)
        changes = np.append(*self._enter(self._residual.ravel(), self._old_residual.ravel(), *place))
        offset, residual = (self.z - self._image) * unit, self._residual

        def products(v: Array) -> Array:
            slots = self._image_changes @ (v * unit).ravel()
            return np.append(slots, [np.vdot(v, offset), np.vdot(v, residual)])

        return Outlook(changes, products(residual), products(offset))

    def _enter(self, residual: Array, before: Array, slot: int, used: int) -> tuple[Array, float]:
        change = np.subtract(residual, before, self._residual_changes[slot])
        return self._residual_changes[:used].dot(change), dot(change, residual)
