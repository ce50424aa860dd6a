"""The base of everything that has a shape, a sign and a curvature."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from splitmodel import modelling as sm  # the operators are defined by subclasses, so are looked up late
from splitmodel._arrays import Array
from splitmodel.modelling import tree
from splitmodel.modelling.data import Value
from splitmodel.modelling.printing import TIGHT, Call, Printer
from splitmodel.modelling.shapes import Axis, Shape

if TYPE_CHECKING:
    from splitmodel.modelling.constraints import Constraint

MAX_DEPTH = 50_000  # operations inside one another; a sum of any length counts as one

Node = TypeVar("Node", bound="Expression")


class Expression:
    """An array-valued function of variables and parameters. Expressions never change.

    Sign and curvature are worked out once, from those of the arguments, when a node is made.
    """

    args: tuple[Expression, ...] = ()
    limits: tuple[Expression, ...] = ()  # a Variable's bounds
    shape: Shape
    size: int
    depth = 0
    chains = False  # a run of such nodes counts as one level of depth
    constant = True  # holds no variable
    parametric = False  # holds a parameter
    nonlinear = False  # holds an atom of a variable
    infinite = False  # a constant made from data that holds inf
    sharded = False  # holds a dask array
    convex = concave = True
    nonneg = nonpos = False
    label: Call | None = None
    binding = TIGHT
    takes_sparse = False  # `numeric` accepts sparse matrices

    # These make numpy and pandas hand their operators over. There is no __len__, for the same reason.
    __array_ufunc__ = None
    __array_priority__ = 100
    __pandas_priority__ = 5000

    def __init__(self, args: tuple[Expression, ...], shape: Shape) -> None:
        self.args = args
        self.shape = shape
        self.size = math.prod(shape)
        constant, depth = True, 0
        for arg in args:
            constant = constant and arg.constant
            if arg.parametric:
                self.parametric = True
            if arg.nonlinear:
                self.nonlinear = True
            if arg.infinite:
                self.infinite = True
            if arg.sharded:
                self.sharded = True
            level = arg.depth if self.chains and arg.chains else arg.depth + 1
            if level > depth:
                depth = level
        self.depth = depth
        if self.depth > MAX_DEPTH:
            raise ValueError(
                f"This expression is nested more than {MAX_DEPTH:,} operations deep. Give the steps of a "
                "recurrence a Variable of their own, and tie them together with equality constraints."
            )
        self.nonneg, self.nonpos = self.own_sign()
        if not constant:
            self.constant = False
            self._compose()

    def _compose(self) -> None:
        if self.infinite:
            culprit = next(arg for arg in self.args if arg.infinite)
            raise ValueError(
                f"The constant {culprit} holds inf, which may stand only as a bound, alone on one side of "
                "<= or >=. Drop or replace those entries."
            )
        convex, concave = self.own_curvature()
        for index, arg in enumerate(self.args):
            if not (arg.convex and arg.concave):
                rises, falls = self.trend_in(index)
                convex = convex and ((arg.convex and rises) or (arg.concave and falls))
                concave = concave and ((arg.concave and rises) or (arg.convex and falls))
        self.convex, self.concave = convex, concave

    # What a kind of node defines.

    def numeric(self, *values: Value) -> Value:
        raise NotImplementedError

    def text(self, show: Printer) -> str:
        raise NotImplementedError

    def own_sign(self) -> tuple[bool, bool]:
        """Whether it is known to be nonnegative, and nonpositive."""
        return False, False

    def own_curvature(self) -> tuple[bool, bool]:
        """Whether it is convex, and concave, when its arguments are affine."""
        return True, True

    def trend_in(self, index: int) -> tuple[bool, bool]:
        """Whether it is nondecreasing, and nonincreasing, in one argument."""
        return True, False

    def fault(self) -> str:
        """Why it has no known curvature, although its arguments do."""
        return "it mixes convex and concave parts"

    def named(self: Node, name: str, /, *args: Any, **options: Any) -> Node:
        """Make a new node print as the call that made it."""
        if self.args and not any(self is arg for arg in args):
            self.label = Call(name, args, options)
        return self

    # What users ask.

    @property
    def value(self) -> Value | None:
        """The value at the variables' current values, or None if one is unset."""
        value = sm.operators.evaluate_sharded(self) if self.sharded else tree.evaluate(self)
        if isinstance(value, np.ndarray):
            return value.copy() if value.ndim else value[()]
        return value

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def curvature(self) -> str:
        if self.constant:
            return "CONSTANT"
        return ("UNKNOWN", "CONCAVE", "CONVEX", "AFFINE")[2 * self.convex + self.concave]

    @property
    def sign(self) -> str:
        return ("UNKNOWN", "NONPOSITIVE", "NONNEGATIVE", "ZERO")[2 * self.nonneg + self.nonpos]

    def is_constant(self) -> bool:
        return self.constant

    def is_affine(self) -> bool:
        return self.convex and self.concave

    def is_convex(self) -> bool:
        return self.convex

    def is_concave(self) -> bool:
        return self.concave

    def is_dcp(self) -> bool:
        return self.convex or self.concave

    def is_nonneg(self) -> bool:
        return self.nonneg

    def is_nonpos(self) -> bool:
        return self.nonpos

    def is_scalar(self) -> bool:
        return self.size == 1

    def is_vector(self) -> bool:
        return self.ndim <= 1 or (self.ndim == 2 and 1 in self.shape)

    def is_matrix(self) -> bool:
        return self.ndim == 2 and min(self.shape) > 1

    def variables(self) -> list[sm.Variable]:
        return tree.leaves([self], sm.Variable)

    def parameters(self) -> list[sm.Parameter]:
        return tree.leaves([self], sm.Parameter)

    def name(self) -> str:
        return Printer()(self)

    def __str__(self) -> str:
        return Printer()(self)

    def __repr__(self) -> str:
        return f"<{self.curvature.lower()} expression {self}, shape {self.shape}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return tree.flat_reduction(self)

    # What users write.

    @property
    def T(self) -> Expression:
        return sm.transpose(self)

    def reshape(self, shape: Any, order: str | None = None) -> Expression:
        return sm.reshape(self, shape, order)

    def flatten(self, order: str | None = None) -> Expression:
        return sm.reshape(self, -1, order)

    def sum(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        return sm.sum(self, axis, keepdims)

    def mean(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        return sm.mean(self, axis, keepdims)

    def max(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        return sm.max(self, axis, keepdims)

    def min(self, axis: Axis = None, *, keepdims: bool = False) -> Expression:
        return sm.min(self, axis, keepdims)

    def cumsum(self, axis: int | None = 0) -> Expression:
        return sm.cumsum(self, axis)

    def trace(self) -> Expression:
        return sm.trace(self)

    def __getitem__(self, key: Any) -> Expression:
        return sm.operators.index(self, key)

    def __add__(self, other: Any) -> Expression:
        return sm.operators.add(self, other)

    def __radd__(self, other: Any) -> Expression:
        return sm.operators.add(other, self)

    def __sub__(self, other: Any) -> Expression:
        return sm.operators.add(self, other, -1)

    def __rsub__(self, other: Any) -> Expression:
        return sm.operators.add(other, self, -1)

    def __neg__(self) -> Expression:
        return sm.operators.negate(self)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return sm.abs(self)

    def __mul__(self, other: Any) -> Expression:
        return sm.operators.star(self, other)

    def __rmul__(self, other: Any) -> Expression:
        return sm.operators.star(other, self)

    def __truediv__(self, other: Any) -> Expression:
        return sm.operators.divide(self, other)

    def __rtruediv__(self, other: Any) -> Expression:
        return sm.operators.divide(other, self)

    def __matmul__(self, other: Any) -> Expression:
        return sm.matmul(self, other)

    def __rmatmul__(self, other: Any) -> Expression:
        return sm.matmul(other, self)

    def __pow__(self, exponent: Any) -> Expression:
        return sm.power(self, exponent)

    def __rpow__(self, base: Any) -> Expression:
        return sm.operators.exponential(base, self)

    def __le__(self, other: Any) -> Constraint:
        return sm.operators.Inequality(self, other)

    def __ge__(self, other: Any) -> Constraint:
        return sm.operators.Inequality(other, self, flipped=True)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return sm.operators.Equality(self, other)

    def __ne__(self, other: Any) -> Constraint:  # type: ignore[override]
        raise ValueError("A constraint with != is not convex. Use ==, <= or >=.")

    def __rshift__(self, other: Any) -> Constraint:
        return sm.operators.Semidefinite(self, other)

    def __lshift__(self, other: Any) -> Constraint:
        return sm.operators.Semidefinite(other, self, flipped=True)

    def __lt__(self, other: Any) -> Constraint:
        raise NotImplementedError(
            "Strict inequalities are not allowed, as an optimum may lie on the boundary. Use <= or >=."
        )

    __gt__ = __lt__
    __rlshift__ = __rshift__
    __rrshift__ = __lshift__
    __hash__ = object.__hash__

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """The expression as one object. Some libraries come here instead of handing an operator over."""
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if caller == "pandas.core.series" and self.ndim == 1:  # series @ x, which it then adds up itself
            return np.fromiter((self[i] for i in range(self.size)), object, self.size)
        if caller.startswith(("pandas.core.frame", "pandas.core.series", "scipy.sparse.linalg", "pylops")):
            raise TypeError(
                "A DataFrame or a linear operator cannot stand on the left of @ with an expression. "
                "Write matmul(A, x) instead of A @ x."
            )
        if caller == "numpy.ma.core":
            raise ValueError(
                "A masked array cannot stand on the left of a comparison. Pass its .filled(value)."
            )
        holder = np.empty((), object)
        holder[()] = self
        return holder
