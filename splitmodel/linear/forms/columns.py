"""Work on the columns of a form, which leaves its dense blocks uncopied."""

from __future__ import annotations

from copy import copy

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.forms.form import Block, Form, Stage
from splitmodel.linear.forms.rows import Rows
from splitmodel.linear.forms.staged import StagedMap, in_order
from splitmodel.linear.maps import is_uniform
from splitmodel.linear.packed import pointers


def within(columns: Indices, span: slice) -> Array:
    return (span.start <= columns) & (columns < span.stop)


def reads(form: Form, span: slice) -> bool:
    forms = [form, *[stage.inner for stage in in_order(form)]]
    parts = [block.columns for each in forms for block in each.blocks]
    parts += [each.sparse.indices for each in forms if each.sparse is not None]
    return any(within(columns, span).any() for columns in parts)


def split_diagonal(form: Form, span: slice) -> tuple[Array, Form] | None:
    """The coefficients and the rest, if row k reads column k of `span` and no other of them."""
    rows = form.sparse
    if (
        rows is None
        or form.count != span.stop - span.start
        or reads(Form(0, None, form.blocks, form.stages), span)
    ):
        return None
    is_own = within(rows.indices, span)
    order, coefficients = np.arange(form.count), rows.data[is_own]
    if len(coefficients) != form.count or not coefficients.all():
        return None
    if (rows.owners()[is_own] != order).any() or (rows.indices[is_own] != order + span.start).any():
        return None
    if is_own.all():
        return coefficients, Form(form.count, None, form.blocks, form.stages)
    lengths = rows.lengths() - 1
    rest = Rows(
        None if (lengths == 1).all() else pointers(lengths), rows.indices[~is_own], rows.data[~is_own]
    )
    return coefficients, Form(form.count, rest, form.blocks, form.stages)


def scaled(form: Form, factors: Array) -> Form:
    return form.scaled(float(factors[0]) if is_uniform(factors) else factors)


def one_row(entries: Array) -> Form:
    return Form(1, Rows.of(entries[None]))


def renumbered(form: Form, places: Indices) -> Form:
    """With unknown j moved to `places[j]`. The stages' outputs keep their columns."""
    stages: dict[Stage, Stage] = {}

    def moved(columns: Indices) -> Indices:
        return np.where(columns < len(places), places.take(columns, mode="clip"), columns)

    def rebuilt(old: Form) -> Form:
        blocks = tuple(Block(matrix, moved(columns), scale) for matrix, columns, scale in old.blocks)
        rows = old.sparse and Rows(
            old.sparse.indptr, moved(old.sparse.indices), old.sparse.data, old.sparse.settled
        )
        return Form(old.count, rows, blocks, frozenset(stages[stage] for stage in old.stages))

    for stage in in_order(form):
        stages[stage] = copy(stage)
        stages[stage].inner = rebuilt(stage.inner)
    return rebuilt(form)


def are_opposite(one: Form, other: Form) -> bool:
    """Whether their sum is known to be exactly zero."""
    if len(one.blocks) != len(other.blocks) or (one.sparse is None) != (other.sparse is None):
        return False
    for left, right in zip(one.blocks, other.blocks, strict=True):
        is_shared = left.matrix is right.matrix and not np.any(left.scale + right.scale)
        if not np.array_equal(left.columns, right.columns):
            return False
        if not is_shared and (left.written() + right.written()).any():
            return False
    if one.sparse is None or other.sparse is None:
        return True
    first, second = one.sparse.tidy(), other.sparse.tidy()
    pairs = (first.starts(), second.starts()), (first.indices, second.indices), (first.data, -second.data)
    return all(np.array_equal(*pair) for pair in pairs)


def times(form: Form, x: Array) -> Array:
    if form.stages:
        return StagedMap(form, len(x)).apply(x)
    product = np.zeros(form.count) if form.sparse is None else form.sparse.packed(len(x)).times(x)
    for matrix, columns, scale in form.blocks:
        product += scale * (matrix @ x[columns])
    return product


def combined(form: Form, weights: Array, size: int) -> Array:
    """The sum of the rows, each times its weight."""
    if form.stages:
        return StagedMap(form, size).adjoint(weights)
    total = np.zeros(size) if form.sparse is None else form.sparse.packed(size).combined(weights)
    for block in form.blocks:
        total[block.columns] += block.combined(weights)
    return total
