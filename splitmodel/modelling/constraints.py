"""Equalities and inequalities."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitmodel._arrays import dense
from splitmodel.modelling import dcp, tree
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Parameter, Variable, cast
from splitmodel.modelling.shapes import Shape, broadcast


class Constraint:
    """A condition on expressions. After a solve, `dual_value` holds its multiplier."""

    dual_value: Any = None

    def __init__(self, args: tuple[Expression, ...], shape: Shape) -> None:
        self.args = args
        self.shape = shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def residual(self) -> Value | None:
        """The violation, or None if a variable or parameter has no value."""
        values = [arg.value for arg in self.args]
        return None if any(value is None for value in values) else self._distance(*map(dense, values))

    def violation(self) -> Value:
        """How far the variables' values are from meeting the constraint."""
        if (residual := self.residual) is None:
            raise ValueError(f"The violation of {self} is unknown, as a variable or parameter has no value.")
        return residual

    def value(self, tolerance: float = 1e-8) -> bool:
        """Whether the variables' values meet the constraint."""
        return bool(np.all(self.violation() <= tolerance))

    def is_dcp(self) -> bool:
        return all(arg.convex and arg.concave for arg in self.args)

    def check_dcp(self) -> None:
        if not self.is_dcp():  # finding the fault prints the constraint, which is slow
            self._require_dcp()

    def _require_dcp(self) -> None:
        for arg in self.args:
            dcp.require(arg, "affine", f"Each side of {self}")

    def variables(self) -> list[Variable]:
        return tree.leaves([self], Variable)

    def parameters(self) -> list[Parameter]:
        return tree.leaves([self], Parameter)

    def _distance(self, *values: Value) -> Value:
        raise NotImplementedError

    def __bool__(self) -> bool:
        raise ValueError(
            f"The constraint {self} has no truth value. Write a chained comparison such as 0 <= x <= 1 "
            "as two constraints, and use splitmodel's maximum or max rather than Python's own. To test "
            "a constraint, call its .value()."
        )

    def __repr__(self) -> str:
        return f"<constraint {self}>"


class Comparison(Constraint):
    """Two sides, which print the other way round if the user wrote them so."""

    symbols: tuple[str, str]
    allows_inf = False

    def __init__(self, left: Any, right: Any, flipped: bool = False) -> None:
        a, b = cast(left), cast(right)
        self.flipped = flipped
        super().__init__((a, b), broadcast(a.shape, b.shape))
        if (a.infinite or b.infinite) and not self.allows_inf:
            raise ValueError(f"{self} holds inf, which may stand only as a bound in <= or >=.")

    @property
    def expr(self) -> Expression:
        return self.args[0] - self.args[1]

    def __str__(self) -> str:
        a, b = self.args[::-1] if self.flipped else self.args
        return f"{a} {self.symbols[self.flipped]} {b}"


class Equality(Comparison):
    symbols = ("==", "==")

    def _distance(self, *values: Value) -> Value:
        return np.abs(values[0] - values[1])


class Inequality(Comparison):
    """args[0] <= args[1]."""

    symbols = ("<=", ">=")
    allows_inf = True

    def is_dcp(self) -> bool:
        return self.args[0].convex and self.args[1].concave

    def _require_dcp(self) -> None:
        dcp.require(self.args[0], "convex", f"The lesser side of {self}")
        dcp.require(self.args[1], "concave", f"The greater side of {self}")

    def _distance(self, *values: Value) -> Value:
        with np.errstate(invalid="ignore"):
            return np.where(values[0] <= values[1], 0.0, values[0] - values[1])[()]


class Interval(Constraint):
    """A Variable's own bounds."""

    def __init__(self, variable: Expression, lower: Expression, upper: Expression) -> None:
        super().__init__((variable, lower, upper), variable.shape)

    def _distance(self, *values: Value) -> Value:
        return np.abs(values[0] - np.clip(*values))

    def __str__(self) -> str:
        return "{1} <= {0} <= {2}".format(*self.args)
