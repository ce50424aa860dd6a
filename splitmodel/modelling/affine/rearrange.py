"""Operations that only move entries: indexing, transposing, reshaping and stacking."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Indices, dense
from splitmodel.linear.forms.form import Form, stack_forms
from splitmodel.modelling.affine.base import Affine, Forms, Unary
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, cast
from splitmodel.modelling.printing import TIGHT, Printer, key_text
from splitmodel.modelling.shapes import Shape, as_shape, one_axis, positions


class Take(Unary):
    """The argument's entries at the C-order positions `rows`, an array that has the result's shape."""

    def __init__(self, arg: Expression, rows: Indices, key: Any = ...) -> None:
        self.rows = rows
        self.key = key
        super().__init__((arg,), rows.shape)

    def numeric(self, *values: Value) -> Value:
        value = values[0]
        return value.take(self.rows) if value.flags.c_contiguous else value.flat[self.rows]

    def transform(self, form: Form) -> Form:
        return form.take(self.rows.ravel())

    def text(self, show: Printer) -> str:
        return f"{show(self.args[0], TIGHT)}[{key_text(self.key)}]"


class Transpose(Unary):
    takes_sparse = True

    def __init__(self, arg: Expression, axes: Shape) -> None:
        self.axes = axes
        super().__init__((arg,), tuple([arg.shape[axis] for axis in axes]))

    def numeric(self, *values: Value) -> Value:
        value = values[0]
        return value.transpose(self.axes) if isinstance(value, np.ndarray) else sp.csr_array(value.T)

    def transform(self, form: Form) -> Form:
        if self.is_vector():
            return form
        return form.take(positions(self.args[0].shape, self.size).transpose(self.axes).ravel())

    def text(self, show: Printer) -> str:
        return (
            f"{show(self.args[0], TIGHT)}.T"
            if self.ndim == 2
            else show.call("transpose", *self.args, self.axes)
        )


class Reshape(Unary):
    def numeric(self, *values: Value) -> Value:
        return values[0].reshape(self.shape)

    def text(self, show: Printer) -> str:
        return show.call("reshape", self.args[0], self.shape)


class Join(Affine):
    """The arguments' entries, end to end."""

    def __init__(self, args: Sequence[Expression]) -> None:
        super().__init__(tuple(args), (sum([arg.size for arg in args]),))

    def own_sign(self) -> tuple[bool, bool]:
        return all(arg.nonneg for arg in self.args), all(arg.nonpos for arg in self.args)

    def numeric(self, *values: Value) -> Value:
        return np.concatenate([value.ravel() for value in values])

    def offset(self, values: list[Value | None]) -> Value | None:
        if all(value is None for value in values):
            return None
        pairs = zip(values, self.args, strict=True)
        return self.numeric(*[np.zeros(arg.size) if value is None else dense(value) for value, arg in pairs])

    def linear(self, forms: Forms, values: Sequence[Value]) -> Form:
        return stack_forms([form or Form(arg.size) for form, arg in zip(forms, self.args, strict=True)])

    def text(self, show: Printer) -> str:
        return show.call("hstack", list(self.args))


def index(expr: Expression, key: Any) -> Expression:
    if isinstance(expr, Constant) and isinstance(expr.value, sp.csr_array):
        rows, columns = (*key, slice(None))[:2] if isinstance(key, tuple) else (key, slice(None))
        if isinstance(rows, slice) and isinstance(columns, slice):
            return Constant(expr.value[rows, columns])
    try:
        rows = positions(expr.shape, expr.size)[key]
    except IndexError as error:
        # An IndexError would end a loop over a scalar silently, with nothing done.
        kind = IndexError if expr.shape else TypeError
        raise kind(f"Cannot index {expr}, of shape {expr.shape}: {error}") from None
    return Take(expr, rows, key)


def transpose(expr: Any, axes: Sequence[int] | None = None) -> Expression:
    """The axes reversed, or put in the order `axes`."""
    arg = cast(expr)
    plain = list(range(arg.ndim))
    order = plain[::-1] if axes is None else [one_axis(axis, arg.shape) for axis in axes]
    if sorted(order) != plain:
        raise ValueError(f"axes {axes} is no ordering of the axes of shape {arg.shape}.")
    return arg if order == plain else Transpose(arg, tuple(order))


def reshape(expr: Any, shape: Any, order: str | None = None) -> Expression:
    """The same entries in another shape. The order is numpy's "C" unless "F" is asked for."""
    arg, wanted = cast(expr), as_shape(shape)
    if order not in (None, "C", "F"):
        raise ValueError(f"order is 'C' or 'F', not {order!r}.")
    known = math.prod([length for length in wanted if length != -1])
    if wanted.count(-1) == 1 and known:
        wanted = tuple([arg.size // known if length == -1 else length for length in wanted])
    if math.prod(wanted) != arg.size or min(wanted, default=0) < 0:
        raise ValueError(f"Cannot reshape {arg} from {arg.shape} to {as_shape(shape)}.")
    if wanted == arg.shape:
        return arg
    if order == "F":
        rows = positions(arg.shape, arg.size).reshape(wanted, order="F")
        return Take(arg, rows).named("reshape", arg, wanted, order="F")
    return Reshape((arg,), wanted)


def vec(X: Any, order: str | None = None) -> Expression:
    """The entries as a vector, column by column unless order="C"."""
    arg = cast(X)
    return reshape(arg, arg.size, order or "F").named("vec", arg, order=order)


def broadcast_to(expr: Any, shape: Any) -> Expression:
    """The expression repeated to fill `shape`."""
    arg, wanted = cast(expr), as_shape(shape)
    if arg.shape == wanted:
        return arg
    rows = np.broadcast_to(positions(arg.shape, arg.size), wanted)
    return Take(arg, rows).named("broadcast_to", arg, wanted)


def diag(expr: Any, k: int = 0) -> Expression:
    """A square matrix's k-th diagonal, or the matrix that has a vector there."""
    arg = cast(expr)
    if arg.is_vector():
        rows = np.diag(positions((arg.size,), arg.size) + 1, k)
        return Take(Join([Constant(0.0), arg]), rows).named("diag", arg, k=k or None)
    if arg.ndim != 2 or arg.shape[0] != arg.shape[1]:
        raise ValueError(f"diag takes a vector or a square matrix, not shape {arg.shape}.")
    return Take(arg, positions(arg.shape, arg.size).diagonal(k)).named("diag", arg, k=k or None)


def upper_tri(expr: Any) -> Expression:
    """The entries strictly above a square matrix's diagonal, row by row."""
    arg = square_matrix(expr, "upper_tri")
    return index(arg, np.triu_indices(arg.shape[0], 1)).named("upper_tri", arg)


def hstack(arg_list: Iterable[Any]) -> Expression:
    """Expressions side by side, as in numpy."""
    return _stacked("hstack", arg_list, np.hstack)


def vstack(arg_list: Iterable[Any]) -> Expression:
    """Expressions one below another, as in numpy."""
    return _stacked("vstack", arg_list, np.vstack)


def concatenate(arg_list: Iterable[Any], axis: int | None = 0) -> Expression:
    """Expressions joined along an existing axis."""
    return _stacked("concatenate", arg_list, lambda parts: np.concatenate(parts, axis))


def bmat(block_lists: Iterable[Iterable[Any]]) -> Expression:
    """A matrix from rows of blocks."""
    blocks = [[cast(block) for block in row] for row in block_lists]
    return vstack([hstack(row) for row in blocks]).named("bmat", blocks)


def square_matrix(expr: Any, name: str) -> Expression:
    arg = cast(expr)
    if arg.ndim != 2 or arg.shape[0] != arg.shape[1] or not arg.size:
        raise ValueError(f"{name} takes a square matrix, not shape {arg.shape}.")
    return arg


def _stacked(name: str, given: Iterable[Any], stack: Callable[[list[Indices]], Indices]) -> Expression:
    args = [cast(arg) for arg in given]
    if not args:
        raise ValueError(f"{name} needs at least one expression.")
    joined: Expression = Join(args)
    places, parts, start = positions(joined.shape, joined.size), [], 0
    for arg in args:
        parts.append(places[start : start + arg.size].reshape(arg.shape))
        start += arg.size
    try:
        rows = stack(parts)
    except ValueError:
        shapes = ", ".join(map(str, list(dict.fromkeys(arg.shape for arg in args))[:6]))
        raise ValueError(f"{name} cannot join shapes {shapes}.") from None
    joined = reshape(joined, rows.shape) if np.array_equal(rows.ravel(), places) else Take(joined, rows)
    return joined.named(name, args)
