"""What an atom tells the rules of convexity and the compiler."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from splitmodel._arrays import Array
from splitmodel.functions.base import Function
from splitmodel.modelling.affine.rearrange import Join, broadcast_to, transpose
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.printing import Printer
from splitmodel.modelling.shapes import Axis, Shape, broadcast, leading, reduced

Operands = Sequence[Expression]


class Trend(Enum):
    RISING = auto()
    FALLING = auto()
    WITH_SIZE = auto()  # falls up to zero, then rises
    NONE = auto()


class Atom(Expression):
    """f, or −f if concave, of each of `size` groups of entries, for one convex Function f.

    The arguments are the operands, then any constant data that f is made from. The compiler passes its
    own affine stand-ins for the operands to the methods below.
    """

    title: str
    orientation = 1  # −1 if concave
    trend = Trend.NONE
    positive = False  # never negative
    nonneg_domain = False  # finite only for nonnegative operands
    symmetric_domain = False  # the operand is constrained to be symmetric
    even_pieces = False  # the negative of each piece is a piece too

    def __init__(self, operands: Operands, shape: Shape, data: Operands = ()) -> None:
        self.operands, self.data = tuple(operands), tuple(data)
        super().__init__(self.operands + self.data, shape)
        self.nonlinear = not self.constant

    def function(self, *data: Value) -> Function:
        raise NotImplementedError

    def grouped(self, operands: Operands) -> Expression:
        """f's argument, to be read in C order with a group in each of `size` columns."""
        return operands[0]

    def domain(self, operands: Operands) -> Expression | None:
        """What must be nonnegative for the atom to be finite, grouped in the same way."""
        return self.grouped(operands) if self.nonneg_domain else None

    def domain_set(self) -> Function | None:
        """The domain of f, where no bounds describe it."""
        return None

    def simpler(self, nested: bool) -> Expression | None:
        """An equal expression that is easier to solve, if there is one."""
        return None

    def pieces(self, operands: Operands) -> list[Expression] | None:
        """Grouped affine expressions whose largest entry in each group is the atom, if there are such."""
        return None

    def relaxed(self, operands: Operands) -> Expression | None:
        """An expression in further variables, whose minimum over them is the atom, if one is simpler."""
        return None

    def own_sign(self) -> tuple[bool, bool]:
        return self.positive, False

    def own_curvature(self) -> tuple[bool, bool]:
        return self.orientation > 0, self.orientation < 0

    def trend_in(self, index: int) -> tuple[bool, bool]:
        if self.trend is Trend.WITH_SIZE:
            return self.args[index].nonneg, self.args[index].nonpos
        return self.trend is Trend.RISING, self.trend is Trend.FALLING

    def fault(self) -> str:
        for index, arg in enumerate(self.operands):
            rises, falls = self.trend_in(index)
            alike = arg.convex if self.orientation > 0 else arg.concave
            if not (arg.is_affine() or (rises if alike else falls)):
                break
        found = arg.curvature.lower()
        own, other = ("convex", "concave")[:: self.orientation]
        needed = f"affine or {own}" if rises else f"affine or {other}" if falls else "affine"
        if self.trend is Trend.WITH_SIZE:
            needed = "affine, convex and nonnegative, or concave and nonpositive"
            found += " and may change sign" if not (arg.nonneg or arg.nonpos) else f" and {arg.sign.lower()}"
        return f"the function is {own}, so its argument must be {needed}, but {arg} is {found}"

    def text(self, show: Printer) -> str:
        return show.call(self.title, *self.args)


class Elementwise(Atom):
    """A function of matching entries of its operands, which are broadcast."""

    def __init__(self, *operands: Expression, data: Operands = ()) -> None:
        shape = operands[0].shape
        for operand in operands[1:]:
            shape = broadcast(shape, operand.shape)
        super().__init__(operands, shape, data)

    def grouped(self, operands: Operands) -> Expression:
        return (
            operands[0] if len(operands) == 1 else Join([broadcast_to(each, self.shape) for each in operands])
        )


class Reduction(Atom):
    """A function of all entries, or of those along some axes."""

    def __init__(
        self, *operands: Expression, axis: Axis = None, keepdims: bool = False, data: Operands = ()
    ) -> None:
        self.axis, self.keepdims = axis, keepdims
        axes, shape = reduced(operands[0].shape, axis, keepdims)
        self.order = leading(axes, operands[0].ndim)
        self.width = math.prod([operands[0].shape[each] for each in axes])
        if not self.width:
            raise ValueError(f"{self.title} needs at least one entry, but {operands[0]} is empty.")
        super().__init__(operands, shape, data)

    def reduce(self, groups: Array, *rest: Value) -> Array:
        """The value for each column."""
        raise NotImplementedError

    def numeric(self, *values: Value) -> Value:
        groups = np.transpose(values[0], self.order).reshape(self.width, self.size)
        return self.reduce(groups, *values[1:]).reshape(self.shape)

    def grouped(self, operands: Operands) -> Expression:
        return operands[0] if self.axis is None else transpose(operands[0], self.order)

    def text(self, show: Printer) -> str:
        return show.call(self.title, *self.args, axis=self.axis, keepdims=self.keepdims)


class Positive(Expression):
    """A constant that must be positive, which for a Parameter shows only when it has a value."""

    def __init__(self, arg: Expression, what: str, strictly: bool = True) -> None:
        self.what, self.strictly = what, strictly
        if not arg.constant:
            raise ValueError(f"{what} must be a constant or a Parameter, but {arg} holds a variable.")
        super().__init__((arg,), arg.shape)
        if not arg.parametric:
            _ = self.value

    def own_sign(self) -> tuple[bool, bool]:
        return True, False

    def numeric(self, *values: Value) -> Value:
        if not ((values[0] > 0 if self.strictly else values[0] >= 0) & np.isfinite(values[0])).all():
            needed = "positive" if self.strictly else "nonnegative"
            raise ValueError(f"{self.what} must be finite and {needed}, but {self.args[0]} is not.")
        return values[0]

    def text(self, show: Printer) -> str:
        return show(self.args[0], self.binding)


def scalar(arg: Expression, what: str) -> Expression:
    if arg.size != 1:
        raise ValueError(f"{what} must be a scalar, not of shape {arg.shape}.")
    return arg.reshape(())
