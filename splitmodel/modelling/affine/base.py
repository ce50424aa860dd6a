"""What an affine operation tells the compiler."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from splitmodel.linear.forms.form import Form
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression, Node
from splitmodel.modelling.shapes import positions
from splitmodel.modelling.sharded.data import Shards
from splitmodel.modelling.tree import compute

Forms = Sequence[Form | None]  # None for a constant


class Affine(Expression):
    """An operation that splits into a linear part, with rows in C order, and its value at zero."""

    scales = False  # the constant arguments enter the linear part

    def linear(self, forms: Forms, values: Sequence[Value]) -> Form:
        """The linear part, from the arguments' linear parts and the constant arguments' values."""
        raise NotImplementedError

    def offset(self, values: list[Value | None]) -> Value | None:
        """The value at zero, from those of the arguments. None stands for zeros."""
        return None if any(value is None for value in values) else compute(self, values)

    def own_sign(self) -> tuple[bool, bool]:
        return self.args[0].nonneg, self.args[0].nonpos

    def over(self: Node, args: tuple[Expression, ...]) -> Node:
        """The same operation on other arguments, which hold no atoms."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, args=args, nonlinear=False)
        return twin

    def spread(self, form: Form, arg: Expression) -> Form:
        """An argument's form, broadcast to this shape."""
        if arg.size == self.size:
            return form
        return form.take(np.broadcast_to(positions(arg.shape, arg.size), self.shape).ravel())


class Unary(Affine):
    """A linear operation on one argument."""

    def linear(self, forms: Forms, values: Sequence[Value]) -> Form:
        assert forms[0] is not None
        return self.transform(forms[0])

    def transform(self, form: Form) -> Form:
        return form


class Product(Affine):
    """A product of two arguments, which is affine when one is constant."""

    scales = True
    takes_sparse = True

    def own_sign(self) -> tuple[bool, bool]:
        a, b = self.args
        if self.sharded and self.nonlinear:
            for weights in (a, b):
                if isinstance(weights, Shards):
                    weights.find_sign()
        if (a.nonneg and a.nonpos) or (b.nonneg and b.nonpos):
            return True, True
        alike = (a.nonneg and b.nonneg) or (a.nonpos and b.nonpos)
        opposite = (a.nonneg and b.nonpos) or (a.nonpos and b.nonneg)
        return alike, opposite

    def own_curvature(self) -> tuple[bool, bool]:
        affine = self.args[0].constant or self.args[1].constant
        return affine, affine

    def trend_in(self, index: int) -> tuple[bool, bool]:
        return self.args[1 - index].nonneg, self.args[1 - index].nonpos

    def fault(self) -> str:
        factor, other = self.args if self.args[0].constant else self.args[::-1]
        if not factor.constant:
            return (
                "it multiplies two expressions that both hold variables. For a square use square, "
                "sum_squares or quad_form; to hold one factor fixed, make it a Parameter"
            )
        remedy = (
            "Declare the Parameter with nonneg=True"
            if factor.parametric
            else "Weights must all have one sign"
        )
        return (
            f"the {other.curvature.lower()} {other} is scaled by {factor}, whose sign is not known. {remedy}"
        )
