"""Some rows of z, with all that the driver does to them. Every backend keeps its rows in these.

Results for disjoint rows combine: lengths as a hypotenuse, products as a sum.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, dot_for
from splitmodel.backends.base import Drift, History
from splitmodel.backends.measures import length


class Outlook(NamedTuple):
    """What the history would need to know of a trial, for any θ. u is its z minus the state's w."""

    changes: Array  # what `record` would give, in one array
    to_residual: Array  # r times the change of w in each slot, then times u and r
    to_offset: Array  # and so for u


class Arcs(History):
    """All but z are kept flat, since on a small model a reshape costs half as much as the arithmetic."""

    def __init__(self, relocator: Array, z: Array, old_z: Array, memory: int) -> None:
        """`z` is the trial's and `old_z` the state's, both contiguous. They trade places at each `accept`."""
        self._relocator = relocator[:, None]
        self.z, self.old_z, self._z, self._old_z = z, old_z, z.reshape(-1), old_z.reshape(-1)
        self._residual = np.zeros(z.size)  # in the metric
        self._old_residual = np.zeros(z.size) if memory else self._residual
        self._plain_residual: Array | None = None
        self._image = np.zeros(z.size if memory else 0)
        self._residual_changes, self._image_changes = np.zeros((2, memory, z.size))
        self._slot, self._used = -1, 0
        self._unit: Array | None = None
        self._mark: tuple[Array, Array] | None = None
        self._dot = dot_for(z.size)

    def rescale(self, unit: Array | None) -> None:
        self._unit = unit
        if unit is not None and self._plain_residual is None:
            self._plain_residual = np.empty(self.z.size)

    def place(self, z: Array) -> None:
        self.z[:] = z
        self._mark = None

    def relocate(self, ratio: float, anchor: Array) -> None:
        self.z -= anchor
        self.z *= ratio
        self.z += anchor

    def anchor(self, first: Array) -> Array:
        return self._relocator * first

    def measure(self, incidence: Array | None, x: Array) -> float:
        """The length of r = `incidence` @ x. None stands for one arc from the first node to the second."""
        residual, unit = self._residual, self._unit
        plain = residual if unit is None else self._plain_residual
        assert plain is not None
        if incidence is None:
            np.subtract(x[0], x[1], plain)
        else:
            incidence.dot(x, plain.reshape(self.z.shape))
        if unit is not None:
            self._in_metric(plain, unit, residual)
        return math.sqrt(self._dot(residual, residual)) or length(residual)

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
        self._z, self._old_z = self._old_z, self._z
        self._residual, self._old_residual = self._old_residual, self._residual

    def step(self, theta: float) -> None:
        residual, z = self._old_residual if self._unit is None else self._plain_residual, self._z
        assert residual is not None
        np.subtract(self._old_z, residual if theta == 1 else np.multiply(residual, theta, z), z)

    def retreat(self, to_image: bool) -> None:
        self._z[:] = self._image if to_image else self._old_z

    def begin(self) -> None:
        self._image[:] = self._z
        self._slot, self._used = -1, 0

    def record(self, slot: int, used: int) -> tuple[Array, float]:
        np.subtract(self._z, self._image, self._image_changes[slot])
        self._image[:] = self._z
        self._slot, self._used = slot, used
        # After `accept`, the trial's buffer still holds the residual of the state before.
        return self._enter(self._old_residual, self._residual, slot, used)

    def propose(self, weights: Array) -> tuple[float, float]:
        measured = self._correction = weights.dot(self._image_changes[: len(weights)])
        if self._unit is not None:
            measured = self._in_metric(measured, self._unit, None)
        return self._dot(measured, self._old_residual), math.sqrt(self._dot(measured, measured))

    def apply(self) -> None:
        self._z -= self._correction
        del self._correction  # a verdict may follow, which is when memory is scarcest

    def outlook(self) -> Outlook:
        """Of a measured trial. It fills the next slot early; a refused trial ends the history anyway."""
        memory = len(self._image_changes)
        place = (self._slot + 1) % memory, min(self._used + 1, memory)
        changes = np.append(*self._enter(self._residual, self._old_residual, *place))

        def measured(v: Array) -> Array:
            return v if self._unit is None else self._in_metric(v, self._unit, None)

        def products(v: Array) -> Array:
            return np.append(self._image_changes @ measured(v), [np.vdot(v, offset), np.vdot(v, residual)])

        offset, residual = measured(self._z - self._image), self._residual
        return Outlook(changes, products(residual), products(offset))

    def _in_metric(self, v: Array, unit: Array, out: Array | None) -> Array:
        if len(v) == len(unit):
            return np.multiply(v, unit, out)
        shape = self.z.shape
        return np.multiply(v.reshape(shape), unit, None if out is None else out.reshape(shape)).reshape(-1)

    def _enter(self, residual: Array, before: Array, slot: int, used: int) -> tuple[Array, float]:
        change = np.subtract(residual, before, self._residual_changes[slot])
        return self._residual_changes[:used].dot(change), self._dot(change, residual)
