"""Entrywise atoms that are piecewise linear or quadratic."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from splitmodel.functions import order, piecewise
from splitmodel.functions.base import Function
from splitmodel.modelling.affine.arithmetic import multiply
from splitmodel.modelling.affine.rearrange import broadcast_to
from splitmodel.modelling.atoms.base import Elementwise, Operands, Positive, Trend, scalar
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, cast


class Abs(Elementwise):
    title, trend, positive, even_pieces = "abs", Trend.WITH_SIZE, True, True

    def numeric(self, *values: Value) -> Value:
        return np.abs(values[0])

    def function(self, *data: Value) -> Function:
        return piecewise.Abs()

    def pieces(self, operands: Operands) -> list[Expression]:
        return [operands[0]]


class Pos(Elementwise):
    title, trend = "pos", Trend.RISING

    def own_sign(self) -> tuple[bool, bool]:
        return True, self.args[0].nonpos

    def numeric(self, *values: Value) -> Value:
        return np.maximum(values[0], 0.0)

    def function(self, *data: Value) -> Function:
        return piecewise.Pos()

    def pieces(self, operands: Operands) -> list[Expression]:
        return [operands[0], broadcast_to(0.0, self.shape)]


class Maximum(Elementwise):
    title, trend = "maximum", Trend.RISING

    def own_sign(self) -> tuple[bool, bool]:
        return any(arg.nonneg for arg in self.args), all(arg.nonpos for arg in self.args)

    def numeric(self, *values: Value) -> Value:
        return reduce(np.maximum, values)

    def function(self, *data: Value) -> Function:
        return order.Max(len(self.args))

    def simpler(self, nested: bool) -> Expression | None:
        if nested or len(self.args) != 2:
            return None
        # The part taken outside must be exact, so it may hold no atom.
        other, outside = sorted(self.args, key=lambda arg: (arg.constant, not arg.nonlinear))
        return None if outside.nonlinear else outside + Pos(other - outside)

    def pieces(self, operands: Operands) -> list[Expression]:
        return [broadcast_to(operand, self.shape) for operand in operands]


class Huber(Elementwise):
    title, trend, positive = "huber", Trend.WITH_SIZE, True

    def numeric(self, *values: Value) -> Value:
        size, threshold = np.abs(values[0]), values[1]
        return np.where(size <= threshold, size**2, threshold * (2 * size - threshold))

    def function(self, *data: Value) -> Function:
        return piecewise.Huber(float(data[0]))


def abs(x: Any) -> Expression:
    """|x|, entry by entry."""
    return Abs(cast(x))


def pos(x: Any) -> Expression:
    """max(x, 0), entry by entry."""
    return Pos(cast(x))


def neg(x: Any) -> Expression:
    """max(−x, 0), entry by entry."""
    arg = cast(x)
    return Pos(-arg).named("neg", arg)


def maximum(arg1: Any, arg2: Any, *args: Any) -> Expression:
    """The largest of the arguments, entry by entry."""
    return Maximum(*map(cast, (arg1, arg2, *args)))


def minimum(arg1: Any, arg2: Any, *args: Any) -> Expression:
    """The smallest of the arguments, entry by entry."""
    operands = [cast(arg) for arg in (arg1, arg2, *args)]
    return (-Maximum(*[-operand for operand in operands])).named("minimum", *operands)


def huber(x: Any, M: Any = 1) -> Expression:
    """x² where |x| ≤ M and 2M|x| − M² beyond, entry by entry."""
    arg, threshold = cast(x), scalar(cast(M), "huber's M")
    if isinstance(threshold, Constant) and threshold.value == 0:
        return multiply(0.0, arg).named("huber", arg, threshold)
    return Huber(arg, data=[Positive(threshold, "huber's M", strictly=False)])
