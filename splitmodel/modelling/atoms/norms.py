"""The p-norms of vectors, and of the slices of an array."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.functions import norms, pnorm
from splitmodel.functions.base import Function
from splitmodel.modelling.atoms.base import Operands, Reduction, Trend
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.printing import Printer
from splitmodel.modelling.shapes import Axis


def _as_abs(norm: Reduction) -> Expression | None:
    """A norm of one entry is separable, and only `abs` knows the subgradients that this calls for."""
    return abs(norm.args[0]).reshape(norm.shape) if norm.width == 1 else None


class Norm2(Reduction):
    title, trend, positive = "norm2", Trend.WITH_SIZE, True

    def reduce(self, groups: Array, *rest: Value) -> Array:
        return norms.lengths(groups)

    def function(self, *data: Value) -> Function:
        return norms.Norm2(self.width)

    def simpler(self, nested: bool) -> Expression | None:
        return _as_abs(self)


class NormInf(Reduction):
    title, trend, positive, even_pieces = "norm_inf", Trend.WITH_SIZE, True, True

    def reduce(self, groups: Array, *rest: Value) -> Array:
        return np.abs(groups).max(axis=0)

    def function(self, *data: Value) -> Function:
        return norms.NormInf(self.width)

    def simpler(self, nested: bool) -> Expression | None:
        return _as_abs(self)

    def pieces(self, operands: Operands) -> list[Expression]:
        return [self.grouped(operands)]


class PNorm(Reduction):
    title, positive = "pnorm", True

    def __init__(self, arg: Expression, p: float, axis: Axis, keepdims: bool) -> None:
        self.p = p
        self.nonneg_domain = p < 1
        self.orientation, self.trend = (1, Trend.WITH_SIZE) if p > 1 else (-1, Trend.RISING)
        super().__init__(arg, axis=axis, keepdims=keepdims)

    def reduce(self, groups: Array, *rest: Value) -> Array:
        sizes = np.abs(groups)
        unit = sizes.max(axis=0) if self.p > 0 else sizes.min(axis=0)  # keeps the powers in range
        norm = np.where(unit > 0, unit * ((sizes / unit) ** self.p).sum(axis=0) ** (1 / self.p), 0.0)
        return norm if self.p > 1 else np.where(groups.min(axis=0) < 0, -np.inf, norm)

    def function(self, *data: Value) -> Function:
        return pnorm.PNorm(self.width, self.p)

    def simpler(self, nested: bool) -> Expression | None:
        return _as_abs(self) if self.p > 1 else None

    def text(self, show: Printer) -> str:
        return show.call("pnorm", self.args[0], self.p, axis=self.axis, keepdims=self.keepdims)
