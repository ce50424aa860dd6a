"""Vector norms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function, Homogeneous
from splitmodel.functions.order import Max
from splitmodel.functions.piecewise import onto_ramp
from splitmodel.functions.roots import TINY, water_level


def lengths(v: Array) -> Array:
    """The Euclidean norm of each column."""
    return np.sqrt(np.einsum("ij,ij->j", v, v))


@dataclass(frozen=True)
class Norm2(Homogeneous):
    """‖v‖₂."""

    width: int = 1

    minimum = filler = 0.0

    def value(self, v: Array) -> Array:
        return lengths(v)

    def prox(self, v: Array, step: Step) -> Array:
        share = lengths(v)
        np.divide(step, np.maximum(share, step, out=share), out=share)
        return v * np.subtract(1, share, out=share)

    def gradient(self, v: Array) -> Array:
        return v / np.maximum(lengths(v), TINY)

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        size = np.maximum(lengths(v), TINY)
        return v * (onto_ramp(size, level, slack) / size)


@dataclass(frozen=True)
class NormInf(Homogeneous):
    """max |v|."""

    width: int = 1

    minimum = filler = 0.0
    piecewise_quadratic = True

    def value(self, v: Array) -> Array:
        return np.abs(v).max(axis=0)

    def prox(self, v: Array, step: Step) -> Array:
        cap = np.maximum(water_level(np.abs(v), step), 0.0)
        return np.minimum(np.maximum(v, -cap), cap)

    def gradient(self, v: Array) -> Array:
        return np.sign(v) * Max(self.width).gradient(np.abs(v))

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return np.copysign(np.maximum(Max(self.width).project_below(np.abs(v), level, slack), 0.0), v)


@dataclass(frozen=True)
class ZeroUnderZero(Function):
    """For mending a point, and never a term: a group whose last row, its norm's bound, is zero."""

    width: int = 2

    is_set = True

    def prox(self, v: Array, step: Step) -> Array:
        return v * (v[-1] != 0)
