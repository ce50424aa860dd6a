"""Sums, differences, and entrywise products and quotients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import dense
from splitmodel.linear.forms.form import Form, add_forms
from splitmodel.modelling.affine.base import Affine, Forms, Product
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, cast
from splitmodel.modelling.printing import PRODUCT, SIGNED, SUM, TIGHT, Printer
from splitmodel.modelling.shapes import Shape, broadcast


class Add(Affine):
    """A sum of arguments, each with a sign. Negation is the sum of one."""

    takes_sparse = chains = True

    def __init__(self, args: tuple[Expression, ...], signs: tuple[int, ...], shape: Shape) -> None:
        self.signs = signs
        self.binding = SUM if len(args) > 1 else SIGNED
        super().__init__(args, shape)

    def own_sign(self) -> tuple[bool, bool]:
        nonneg = nonpos = True
        for arg, sign in zip(self.args, self.signs, strict=True):
            nonneg = nonneg and (arg.nonneg if sign > 0 else arg.nonpos)
            nonpos = nonpos and (arg.nonpos if sign > 0 else arg.nonneg)
        return nonneg, nonpos

    def trend_in(self, index: int) -> tuple[bool, bool]:
        return self.signs[index] > 0, self.signs[index] < 0

    def numeric(self, *values: Value) -> Value:
        if not all(isinstance(value, sp.csr_array) and value.shape == self.shape for value in values):
            values = tuple(map(dense, values))
        return self._total(values)

    def offset(self, values: list[Value | None]) -> Value | None:
        total = self._total([dense(value) for value in values])
        return total if total is None or total.shape == self.shape else np.broadcast_to(total, self.shape)

    def linear(self, forms: Forms, values: Sequence[Value]) -> Form:
        parts = zip(forms, self.args, self.signs, strict=True)
        return add_forms(
            [self.spread(form.scaled(sign), arg) for form, arg, sign in parts if form is not None]
        )

    def text(self, show: Printer) -> str:
        if len(self.args) == 1:
            return ("-" if self.signs[0] < 0 else "") + show(self.args[0], PRODUCT)
        parts: list[tuple[int, Expression]] = []
        first: Expression = self
        while isinstance(first, Add) and len(first.args) > 1 and (first is self or not first.label):
            parts += zip(first.signs[:0:-1], first.args[:0:-1], strict=True)
            first = first.args[0]
        words = [show(first)]
        for sign, arg in parts[::-1] if len(parts) < 6 else (parts[-1], parts[0]):
            words.append(f"+ {show(arg)}" if sign > 0 else f"- {show(arg, PRODUCT)}")
        if len(parts) >= 6:
            words.insert(2, f"+ … {len(parts) - 2} more …")
        return " ".join(words)

    def _total(self, values: Sequence[Value | None]) -> Value | None:
        total = None
        for value, sign in zip(values, self.signs, strict=True):
            if value is not None and total is not None:
                total = total + value if sign > 0 else total - value
            elif value is not None:
                total = value if sign > 0 else -value
        return total


class Scaling(Product):
    """An entrywise product or quotient. Were one a subclass of the other, Python would turn a == b round."""

    binding = PRODUCT

    def numeric(self, *values: Value) -> Value:
        a, b = values
        if isinstance(a, sp.csr_array) or isinstance(b, sp.csr_array):
            return a * b if not (a.shape and b.shape) else dense(a) * dense(b)
        return a * b

    def offset(self, values: list[Value | None]) -> Value | None:
        a, b = values
        return None if a is None or b is None else dense(self.numeric(a, b))

    def linear(self, forms: Forms, values: Sequence[Value]) -> Form:
        index = 1 if forms[0] is None else 0
        form, factor = forms[index], self.factor(dense(values[1 - index]))
        assert form is not None
        if factor.size == 1:
            return self.spread(form.scaled(factor.item()), self.args[index])
        return self.spread(form, self.args[index]).scaled(np.broadcast_to(factor, self.shape).ravel())

    def factor(self, constant: Value) -> Value:
        """What the other argument is multiplied by."""
        return constant


class Multiply(Scaling):
    def text(self, show: Printer) -> str:
        a, b = self.args
        if a.size > 1 and b.size > 1:
            return show.call("multiply", a, b)
        return f"{show(a, PRODUCT)} * {show(b, SIGNED)}"


class Divide(Scaling):
    def own_curvature(self) -> tuple[bool, bool]:
        return self.args[1].constant, self.args[1].constant

    def numeric(self, *values: Value) -> Value:
        a, b = values
        return (dense(a) if b.shape else a) / dense(b)

    def factor(self, constant: Value) -> Value:
        if np.count_nonzero(constant) < constant.size:
            raise ValueError(f"{self} divides by zero: {self.args[1]} is zero in at least one entry.")
        return 1 / constant

    def fault(self) -> str:
        if self.args[1].constant:
            return super().fault()
        return (
            "it divides by an expression that holds variables. For 1/x use inv_pos; for x²/y, quad_over_lin"
        )

    def text(self, show: Printer) -> str:
        return f"{show(self.args[0], PRODUCT)} / {show(self.args[1], SIGNED)}"


def add(first: Any, second: Any, sign: int = 1) -> Expression:
    if type(first) is int and first == 0 and sign > 0:
        return cast(second)  # how `sum` and `cost = 0` begin
    a, b = cast(first), cast(second)
    return Add((a, b), (1, sign), broadcast(a.shape, b.shape))


def negate(arg: Expression) -> Expression:
    return Add((arg,), (-1,), arg.shape)


def multiply(lh_expr: Any, rh_expr: Any) -> Expression:
    """The entrywise product, with broadcasting."""
    a, b = cast(lh_expr), cast(rh_expr)
    product = Multiply((a, b), broadcast(a.shape, b.shape))
    if a.size > 1 and b.size > 1:
        product.binding = TIGHT
    return product


def divide(numerator: Any, denominator: Any) -> Expression:
    a, b = cast(numerator), cast(denominator)
    quotient = Divide((a, b), broadcast(a.shape, b.shape))
    if isinstance(b, Constant):
        quotient.factor(dense(b.value))
    return quotient
