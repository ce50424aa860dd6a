"""From a form to the LinearMap that suits it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.forms.form import Block, Form, Stage, stack_forms
from splitmodel.linear.forms.kernels import MOST_ENTRIES
from splitmodel.linear.forms.products import nearly_empty
from splitmodel.linear.forms.rows import ColumnRows, Rows, distinct
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap, as_slice

_WORTH_DENSE = 2_000  # entries


def finish(form: Form, size: int) -> LinearMap:
    """The form as a map on `size` unknowns; the same object each time that it is asked for."""
    if form.finished is None:
        form.finished = StagedMap(form, size) if form.stages else _written(form, size)
    return form.finished


def coefficients(form: Form, size: int) -> Array:
    """The one row of a form, as a vector."""
    if form.stages:
        return StagedMap(form, size).adjoint(np.ones(1))
    row = np.zeros(size) if form.sparse is None else form.sparse.dense(size)[0]
    for block in form.blocks:
        row[block.columns] += block.written()[0]
    return row


def _written(form: Form, size: int) -> DenseMap | SparseMap:
    form = stack_forms([form])
    if form.blocks:
        matrix, columns = form.blocks[0].written(), form.blocks[0].columns
        if not nearly_empty(matrix):
            return DenseMap(matrix, columns.astype(np.intp), size)
        return SparseMap(Rows.of(matrix, columns).tidy().packed(size))
    if isinstance(form.sparse, ColumnRows):
        return SparseMap(form.sparse.columns(0, size), by_column=True)
    rows = form.rows().tidy()
    entries = len(rows.data)
    if rows.count > 1 and entries >= max(_WORTH_DENSE, 2 * rows.count):
        longest = int(rows.lengths().max())
        # The first few rows show most sparse matrices to be so, without a pass over the rest.
        if len(distinct(rows.indices[: 8 * longest])) <= 2 * longest:
            columns = distinct(rows.indices)
            if 2 * entries >= rows.count * len(columns):
                return DenseMap(rows.renumbered(columns).dense(len(columns)), columns.astype(np.intp), size)
    return SparseMap(rows.packed(size))


class _Step(NamedTuple):
    reads: Indices | slice
    mix: DenseMap | SparseMap
    operator: LinearMap | None
    writes: slice


class StagedMap(LinearMap):
    """A composition kept as a list of steps, each of which appends its outputs to the unknowns."""

    def __init__(self, form: Form, size: int) -> None:
        self.shape = (form.count, size)
        stages = _in_order(form)
        firsts = np.array([0] + [stage.first for stage in stages])
        places = np.cumsum([0, size] + [stage.count for stage in stages] + [form.count])
        self._length = int(places[-1])
        self._steps = []
        for number, (inner, operator) in enumerate([(s.inner, s.operator) for s in stages] + [(form, None)]):
            columns = inner.columns()
            owner = firsts.searchsorted(columns, side="right") - 1
            sparse = None if inner.sparse is None else inner.sparse.renumbered(columns)
            blocks = tuple(Block(b.matrix, columns.searchsorted(b.columns), b.scale) for b in inner.blocks)
            mix = _written(Form(inner.count, sparse, blocks), len(columns))
            reads = as_slice(columns - firsts[owner] + places[owner])
            self._steps.append(_Step(reads, mix, operator, slice(places[number + 1], places[number + 2])))

    def apply(self, x: Array) -> Array:
        tape = np.empty(self._length)
        tape[: len(x)] = x
        for reads, mix, operator, writes in self._steps:
            mixed = mix.apply(tape[reads])
            tape[writes] = mixed if operator is None else operator.apply(mixed)
        return tape[self._steps[-1].writes].copy()

    def adjoint(self, y: Array) -> Array:
        tape = np.zeros(self._length)
        tape[self._steps[-1].writes] = y
        for reads, mix, operator, writes in reversed(self._steps):
            tape[reads] += mix.adjoint(tape[writes] if operator is None else operator.adjoint(tape[writes]))
        return tape[: self.shape[1]].copy()

    @property
    def cost(self) -> float:
        return sum(step.mix.cost + (step.operator.cost if step.operator else 0.0) for step in self._steps)

    def explicit(self) -> DenseMap | SparseMap | None:
        return self._explicit

    @cached_property
    def _explicit(self) -> DenseMap | SparseMap | None:
        size = self.shape[1]
        known = sp.eye_array(size, format="csr")
        for reads, mix, operator, _ in self._steps:
            factors = [mix] if operator is None else [mix, operator.explicit()]
            product = known[reads]
            for factor in factors:
                if factor is None:
                    return None
                matrix = _sparse(factor)
                if _most_entries(matrix, product) > MOST_ENTRIES:
                    return None
                product = matrix @ product
            known = sp.vstack([known, product], format="csr")
        return _written(Form(self.shape[0], Rows.of(product)), size)


def _in_order(form: Form) -> list[Stage]:
    found, waiting = set(form.stages), list(form.stages)
    while waiting:
        fresh = waiting.pop().inner.stages - found
        found |= fresh
        waiting.extend(fresh)
    return sorted(found, key=lambda stage: stage.first)


def _sparse(factor: DenseMap | SparseMap) -> sp.csr_array:
    if isinstance(factor, SparseMap):
        return factor.matrix
    return Rows.of(factor.matrix, factor.columns).matrix(factor.shape[1])


def _most_entries(left: sp.csr_array, right: sp.csr_array) -> int:
    products = int(
        np.diff(right.indptr).astype(np.int64) @ np.bincount(left.indices, minlength=left.shape[1])
    )
    return min(products, left.shape[0] * len(distinct(right.indices)))
