"""Minimize and Maximize."""

from __future__ import annotations

import numbers
from typing import Any

from splitmodel.errors import DCPError
from splitmodel.modelling import dcp, tree
from splitmodel.modelling.leaf import Parameter, Variable, cast


class Objective:
    sign: int  # the objective times this is minimised

    def __init__(self, expr: Any) -> None:
        self.expr = cast(expr)
        self.args = (self.expr,)
        if self.expr.size != 1:
            raise ValueError(
                f"The objective must be a scalar, but {self.expr} has shape {self.expr.shape}. "
                "Sum it, or take a norm."
            )

    @property
    def value(self) -> float | None:
        value = self.expr.value
        return None if value is None else value.sum()

    def is_dcp(self) -> bool:
        return self.expr.convex if self.sign > 0 else self.expr.concave

    def check_dcp(self) -> None:
        dcp.require(
            self.expr, "convex" if self.sign > 0 else "concave", f"The objective of {type(self).__name__}"
        )

    def variables(self) -> list[Variable]:
        return tree.leaves([self], Variable)

    def parameters(self) -> list[Parameter]:
        return tree.leaves([self], Parameter)

    def __add__(self, other: Any) -> Objective:
        if isinstance(other, numbers.Real) and other == 0:
            return self
        if not isinstance(other, Objective):
            return NotImplemented
        if other.sign != self.sign:
            raise DCPError("Minimize and Maximize cannot be added. Subtract one from the other.")
        return type(self)(self.expr + other.expr)

    __radd__ = __add__

    def __neg__(self) -> Objective:
        return (Maximize if self.sign > 0 else Minimize)(-self.expr)

    def __sub__(self, other: Any) -> Objective:
        return self + -other

    def __rsub__(self, other: Any) -> Objective:
        return -self + other

    def __mul__(self, factor: Any) -> Objective:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return (Minimize if (factor < 0) == (self.sign < 0) else Maximize)(self.expr * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Objective:
        return self * (1 / divisor)

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()} {self.expr}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.expr})"


class Minimize(Objective):
    """Seek the least value of a convex scalar."""

    sign = 1


class Maximize(Objective):
    """Seek the greatest value of a concave scalar."""

    sign = -1
