"""Entrywise powers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitmodel.errors import DCPError
from splitmodel.functions import piecewise
from splitmodel.functions import power as powers
from splitmodel.functions.base import Function
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Elementwise, Trend, scalar
from splitmodel.modelling.atoms.exponential import exponential
from splitmodel.modelling.atoms.norms import Norm2
from splitmodel.modelling.atoms.piecewise import Abs
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, cast
from splitmodel.modelling.printing import Printer


class Square(Elementwise):
    title, trend, positive = "square", Trend.WITH_SIZE, True

    def numeric(self, *values: Value) -> Value:
        return np.square(values[0])

    def function(self, *data: Value) -> Function:
        return piecewise.Square()

    def simpler(self, nested: bool) -> Expression | None:
        arg = self.args[0]
        if isinstance(arg, Norm2):
            return Sum(Square(arg.args[0]), arg.axis, arg.keepdims)
        return Square(arg.args[0]) if isinstance(arg, Abs) else None


class Power(Elementwise):
    title = "power"

    def __init__(self, arg: Expression, p: float, whole_line: bool = False) -> None:
        self.p = p
        # As in CVXPY, 2, 4, 8, … take any argument and all other powers a nonnegative one.
        self.whole_line = whole_line or (p > 1 and math.log2(p).is_integer())
        self.nonneg_domain = not self.whole_line
        self.positive = self.whole_line or arg.nonneg or not arg.constant
        self.orientation = -1 if 0 < p < 1 else 1
        self.trend = Trend.WITH_SIZE if self.whole_line else Trend.RISING if p > 0 else Trend.FALLING
        super().__init__(arg)

    def numeric(self, *values: Value) -> Value:
        if self.whole_line:
            return np.abs(values[0]) ** self.p
        # Of a convex argument, the only convex reading of x³ is max(x, 0)³, and that is what gets solved.
        return (np.maximum(values[0], 0.0) if self.p > 1 and self.args[0].nonlinear else values[0]) ** self.p

    def function(self, *data: Value) -> Function:
        return powers.Power(self.p, self.whole_line)

    def simpler(self, nested: bool) -> Expression | None:
        arg = self.args[0]
        return Power(arg.args[0], self.p, whole_line=True) if self.p > 1 and isinstance(arg, Abs) else None

    def text(self, show: Printer) -> str:
        return show.call("power", self.args[0], self.p)


def square(x: Any) -> Expression:
    """x², entry by entry."""
    return Square(cast(x))


def sqrt(x: Any) -> Expression:
    """√x on x ≥ 0, entry by entry."""
    arg = cast(x)
    return Power(arg, 0.5).named("sqrt", arg)


def inv_pos(x: Any) -> Expression:
    """1/x on x > 0, entry by entry."""
    arg = cast(x)
    return Power(arg, -1.0).named("inv_pos", arg)


def power(x: Any, p: Any, max_denom: int = 1024, approx: bool = True) -> Expression:
    """xᵖ, entry by entry; on x ≥ 0 unless p is 0, 1, 2, 4, 8, … The exponent is used exactly as given."""
    arg, exponent = cast(x), cast(p)
    if not exponent.constant or (exponent.parametric and arg.constant):
        return exponential(arg, exponent)
    number = fixed_number(exponent, "The exponent")
    if number in (0, 1):
        return arg if number else Constant(np.ones(arg.shape))
    return Square(arg) if number == 2 else Power(arg, number)


def fixed_number(given: Expression, what: str) -> float:
    if given.parametric:
        raise DCPError(f"{what} decides the curvature, so it must be a number and not the Parameter {given}.")
    number = float(np.asarray(scalar(given, what).value))
    if not math.isfinite(number):
        raise ValueError(f"{what} must be finite, not {number}.")
    return number
