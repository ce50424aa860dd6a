"""Sums, means, running sums and differences along axes."""

from __future__ import annotations

import builtins
import math
from typing import Any

import numpy as np

from splitmodel.linear.forms.form import Form
from splitmodel.linear.forms.kernels import RunningSum
from splitmodel.linear.forms.products import rows_times
from splitmodel.linear.forms.rows import Rows
from splitmodel.modelling.affine.base import Unary
from splitmodel.modelling.affine.products import Applied
from splitmodel.modelling.affine.rearrange import Take, reshape, square_matrix
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import cast
from splitmodel.modelling.printing import Printer
from splitmodel.modelling.shapes import Axis, leading, one_axis, positions, reduced


class Sum(Unary):
    def __init__(self, arg: Expression, axis: Axis = None, keepdims: bool = False) -> None:
        self.axis, self.keepdims = axis, keepdims
        self.axes, shape = reduced(arg.shape, axis, keepdims)
        super().__init__((arg,), shape)

    def numeric(self, *values: Value) -> Value:
        return values[0].sum(axis=self.axes).reshape(self.shape)

    def transform(self, form: Form) -> Form:
        arg, sparse = self.args[0], form.sparse
        if arg.size == self.size:
            return form
        if not arg.size:
            return Form(self.size)
        if self.size == 1 and sparse is not None and not form.blocks:
            row = Rows(
                np.array([0, len(sparse.data)]), sparse.indices, sparse.data, max(sparse.settled, arg.size)
            )
            return Form(1, row, (), form.stages)
        groups = (
            positions(arg.shape, arg.size).transpose(leading(self.axes, arg.ndim)).reshape(-1, self.size).T
        )
        return rows_times(Rows.regular(groups, np.ones(groups.shape)), form)

    def text(self, show: Printer) -> str:
        return show.call("sum", self.args[0], axis=self.axis, keepdims=self.keepdims)


def sum(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the entries, or of a list of expressions."""
    if isinstance(expr, list | tuple) and any(isinstance(entry, Expression) for entry in expr):
        if axis not in (None, 0) or keepdims:
            raise ValueError("sum of a list adds its items. To sum along an axis, vstack them first.")
        return cast(builtins.sum(expr))
    return Sum(cast(expr), axis, keepdims)


def mean(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The mean of the entries."""
    arg = cast(x)
    total = Sum(arg, axis, keepdims)
    count = math.prod([arg.shape[each] for each in total.axes])
    return (total / count).named("mean", arg, axis=axis, keepdims=keepdims)


def trace(expr: Any) -> Expression:
    """The sum of a square matrix's diagonal."""
    arg = square_matrix(expr, "trace")
    return Sum(Take(arg, positions(arg.shape, arg.size).diagonal())).named("trace", arg)


def cumsum(expr: Any, axis: int | None = 0) -> Expression:
    """Running sums along an axis, or over all entries if it is None."""
    given = cast(expr)
    arg = reshape(given, given.size) if axis is None or not given.shape else given
    along = one_axis(axis or 0, arg.shape)
    sums = Applied(arg, RunningSum(arg.shape[along]), along, rising=True)
    return sums.named("cumsum", given, axis=along or None)


def diff(x: Any, k: int = 1, axis: int = 0) -> Expression:
    """The k-th differences along an axis."""
    result = arg = cast(x)
    along = one_axis(axis, arg.shape)
    if not 0 <= k < arg.shape[along]:
        raise ValueError(f"diff needs 0 <= k < {arg.shape[along]}, the length of the axis, not k = {k}.")
    whole = (slice(None),) * along
    for _ in range(k):
        result = result[(*whole, slice(1, None))] - result[(*whole, slice(-1))]
    return result.named("diff", arg, k=None if k == 1 else k, axis=along or None)
