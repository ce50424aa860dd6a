"""A form with stages, as a map that applies them in turn."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.forms.form import Block, Form, Stage, wasteful
from splitmodel.linear.forms.kernels import MOST_ENTRIES, Along
from splitmodel.linear.forms.product_gram import ProductGram, product_gram
from splitmodel.linear.forms.rows import ROUNDING, Rows, distinct
from splitmodel.linear.forms.written import written
from splitmodel.linear.maps import SPARSE_ENTRY, DenseMap, LinearMap, Outline, SparseMap, as_slice
from splitmodel.linear.packed import Packed, grouped, pointers
from splitmodel.linear.stack import take_columns

_SMALL = 100_000  # entries
_LEAD, _SLOW = 8, 5e6  # a ratio of the costs of two products, and a cost

_Product = Callable[[LinearMap, Array], Array]


class _Step(NamedTuple):
    reads: Indices | slice
    mix: DenseMap | SparseMap
    operator: LinearMap | None
    writes: slice


class StagedMap(LinearMap):
    """A composition kept as a list of steps, each of which appends its outputs to the unknowns."""

    def __init__(self, form: Form, size: int) -> None:
        self.shape = (form.count, size)
        stages = in_order(form)
        firsts = np.array([0] + [stage.first for stage in stages])
        places = np.cumsum([0, size] + [stage.count for stage in stages] + [form.count])
        self._length = int(places[-1])
        self._gram: tuple[Array, ProductGram | None] | None = None  # the last, with its weights
        self._steps = []
        for number, (inner, operator) in enumerate([(s.inner, s.operator) for s in stages] + [(form, None)]):
            columns = inner.columns()
            owner = firsts.searchsorted(columns, side="right") - 1
            sparse = None if inner.sparse is None else inner.sparse.renumbered(columns)
            blocks = tuple(Block(b.matrix, columns.searchsorted(b.columns), b.scale) for b in inner.blocks)
            mix = written(Form(inner.count, sparse, blocks), len(columns))
            reads = as_slice(columns - firsts[owner] + places[owner])
            self._steps.append(_Step(reads, mix, operator, slice(places[number + 1], places[number + 2])))

    def apply(self, x: Array) -> Array:
        return self._forward(x, lambda part, v: part.apply(v))

    def adjoint(self, y: Array) -> Array:
        return self._backward(y, lambda part, v: part.adjoint(v))

    def lone_row(self) -> Array:
        """Without the rounding left by steps that cancel, as in sum(x − mean(x))."""
        tape, sizes = np.zeros((2, self._length))
        tape[-1] = 1.0
        for reads, mix, operator, writes in reversed(self._steps):
            part = mix.adjoint(tape[writes] if operator is None else operator.adjoint(tape[writes]))
            sizes[reads] += np.abs(part)
            total = tape[reads] + part
            tape[reads] = np.where(np.abs(total) < ROUNDING * self._length * sizes[reads], 0.0, total)
        return tape[: self.shape[1]].copy()

    def column_squares(self, row_weights: Array | None = None) -> Array:
        if not self.has_single_paths:
            return super().column_squares(row_weights)
        weights = np.ones(self.shape[0]) if row_weights is None else row_weights
        return self._backward(weights, lambda part, v: part.column_squares(v))

    def row_squares(self, column_weights: Array) -> Array:
        if not self.has_single_paths:
            return super().row_squares(column_weights)
        return self._forward(column_weights, lambda part, v: part.row_squares(v))

    def gram(self, weights: Array) -> ProductGram | None:
        """Lᵀ diag(weights) L, if all the outputs of a dense product can share one Gram matrix."""
        if self._gram is None or not np.array_equal(self._gram[0], weights):
            (count, size), product, found = self.shape, self.product, None
            if product is not None and product.copies > 1 and count == product.shape[0]:
                found = product_gram(product, self._inputs, self._reads(np.arange(count)), weights, size)
            self._gram = weights, found
        return self._gram[1]

    @cached_property
    def has_quick_parts(self) -> bool:
        """Whether it is a dense matrix times a matrix of unknowns, with at most sparse rows added."""
        operator = self._steps[0].operator
        return isinstance(operator, Along) and operator.kernel.is_dense and self.has_single_paths

    @property
    def product(self) -> Along | None:
        """That of a map with quick parts."""
        operator = self._steps[0].operator
        return operator if self.has_quick_parts and isinstance(operator, Along) else None

    @cached_property
    def sparse_product(self) -> Along | None:
        """That of a sparse matrix with a matrix of unknowns, if at most sparse rows are added."""
        operator = self._steps[0].operator
        return (
            operator
            if isinstance(operator, Along) and operator.sparse_entries and self.has_single_paths
            else None
        )

    @property
    def has_quick_columns(self) -> bool:
        return self.sparse_product is not None

    def sparse_columns(self, columns: Indices) -> SparseMap:
        (unknowns, scales), product, size = self._inputs, self.sparse_product, self.shape[1]
        assert product is not None
        inputs, factors = np.zeros(size, dtype=np.intp), np.zeros(size)
        inputs[unknowns], factors[unknowns] = np.arange(len(unknowns)), scales
        is_input = factors[columns] != 0
        own = columns[is_input]
        outputs = product.columns(inputs[own]).scaled(factors[own])
        outputs = outputs._replace(indptr=outputs.indptr[pointers(is_input)])
        of_unknowns, of_outputs = self._last_by_column
        lines = outputs.matrix() @ of_outputs
        if of_unknowns.nnz:
            lines += of_unknowns[columns]
        return SparseMap(lines, by_column=True)

    @cached_property
    def _last_by_column(self) -> tuple[sp.csr_array, sp.csr_array]:
        """The rows of the last step that read each unknown, and each output of the first step."""
        inner, outer = self._steps
        assert isinstance(outer.mix, SparseMap)
        lines = outer.mix.by_row
        places = self._places[outer.reads].astype(lines.indices.dtype)
        turned = lines._replace(indices=places[lines.indices], width=inner.writes.stop).transposed().matrix()
        return turned[: self.shape[1]], turned[self.shape[1] :]

    @cached_property
    def rows_by_copy(self) -> list[Indices]:
        """Of a map with quick parts: the rows that each copy of the matrix gives. Any others come last."""
        product, (row, read, _) = self.product, self._reads(np.arange(self.shape[0]))
        assert product is not None
        copies, is_product = np.full(self.shape[0], product.copies), read >= self.shape[1]
        outputs = read[is_product] - self.shape[1]
        copies[row[is_product]] = product.located(outputs, product.kernel.shape[0])[1]
        order, starts = grouped(copies, product.copies + 1)
        return [rows for rows in np.split(order, starts[1:-1]) if len(rows)]

    @cached_property
    def inputs_by_copy(self) -> Indices:
        """Of either product: the unknowns of each copy of the matrix, a column for each feature."""
        product = self.product or self.sparse_product
        assert product is not None
        return self._inputs[0][product.inputs_by_copy()]

    @cached_property
    def _inputs(self) -> tuple[Indices, Array]:
        """The unknown and the scale of each input of the product."""
        inner = self._steps[0]
        selection = inner.mix.selection()
        assert selection is not None
        return self._places[inner.reads][selection[0]], selection[1]

    def narrowed(self, columns: Indices) -> LinearMap:
        """Either product on some increasing columns. For a dense one they hold one or more whole features."""
        product = self.product or self.sparse_product
        assert product is not None
        is_kept = np.zeros(self.shape[1], dtype=bool)
        is_kept[columns] = True
        by_copy = is_kept[self.inputs_by_copy]
        if (by_copy == by_copy[0]).all() and by_copy.any():
            narrow = product.on_features(by_copy[0].nonzero()[0])
            if narrow.kernel.is_dense or narrow.outruns_copies:
                return self._with_product(narrow, columns)
        return self.sparse_columns(columns)

    def _with_product(self, narrow: Along, columns: Indices) -> StagedMap:
        outer, size = self._steps[1], self.shape[1]
        assert isinstance(outer.mix, SparseMap)
        places = np.full(self._length, -1)
        places[columns] = np.arange(len(columns))
        kept = (places[self._inputs[0]] >= 0).nonzero()[0]
        stage = Stage(
            narrow, Form(len(kept), Rows(None, places[self._inputs[0][kept]], self._inputs[1][kept]))
        )
        places[size : size + stage.count] = stage.first + np.arange(stage.count)
        reads = places[outer.reads]
        lines = outer.mix.by_row.within(reads >= 0)
        rows = Rows(lines.indptr, reads[reads >= 0][lines.indices], lines.data)
        return StagedMap(Form(self.shape[0], rows, (), frozenset([stage])), len(columns))

    def outline(self) -> Outline | None:
        """An output of the product reads the first input of its copy, which is tied to the others."""
        if (product := self.product) is None:
            return self._explicit.outline() if self.sparse_product and self._explicit else None
        inputs, (count, size) = self.inputs_by_copy, self.shape
        row, read, values = self._reads(np.arange(count))
        is_product = read >= size
        read[is_product] = inputs[product.located(read[is_product] - size, product.kernel.shape[0])[1], 0]
        lengths = np.bincount(row, minlength=count)
        rows = Packed(values, read, pointers(lengths, read.dtype), size)
        lengths[row[is_product]] += inputs.shape[1] - 1
        return Outline(lengths, rows, Packed.even(inputs.ravel(), len(inputs), size))

    def _reads(self, rows: Indices) -> tuple[Indices, Indices, Array]:
        """For each entry of the last step in those rows: its row among them, what it reads, and its value."""
        outer = self._steps[-1]
        assert isinstance(outer.mix, SparseMap)
        lines = outer.mix.by_row.take(rows)
        return lines.owners(), self._places[outer.reads][lines.indices], lines.data

    @cached_property
    def _places(self) -> Indices:
        return np.arange(self._length)

    def part(self, rows: Indices, columns: Indices) -> DenseMap:
        """Those rows as a map of those columns, both increasing, without writing out the others."""
        product, (unknowns, scales) = self.product, self._inputs
        assert product is not None
        places, (row, read, values) = np.full(self.shape[1], -1), self._reads(rows)
        places[columns] = np.arange(len(columns))
        is_product = read >= self.shape[1]
        inputs = places[unknowns]
        used, block = product.part(read[is_product] - self.shape[1], (inputs >= 0).nonzero()[0])
        block *= values[is_product, None]
        block *= scales[used]

        is_added = ~is_product & (places.take(read, mode="clip") >= 0)
        added = places[read[is_added]]
        if not len(added) and len(block) == len(rows):
            return DenseMap(block, inputs[used], len(columns))
        reached = np.union1d(inputs[used], added)
        matrix = np.zeros((len(rows), len(reached)))
        matrix[np.ix_(row[is_product], reached.searchsorted(inputs[used]))] = block
        matrix[row[is_added], reached.searchsorted(added)] = values[is_added]
        return DenseMap(matrix, reached, len(columns))

    def added_columns(self, columns: Indices) -> DenseMap | SparseMap | None:
        """The map on some increasing columns, if only the last step reads them, as it does intercepts."""
        is_wanted = np.zeros(self._length, dtype=bool)
        is_wanted[columns] = True
        *inner, outer = self._steps
        places = is_wanted[outer.reads].nonzero()[0]
        if len(places) < len(columns) or any(is_wanted[step.reads].any() for step in inner):
            return None
        return take_columns(outer.mix, places)

    def _forward(self, x: Array, through: _Product) -> Array:
        tape = np.empty(self._length)
        tape[: len(x)] = x
        for (reads, mix, operator, writes), is_idle in zip(self._steps, self._idle, strict=True):
            mixed = tape[reads] if is_idle else through(mix, tape[reads])
            tape[writes] = mixed if operator is None else through(operator, mixed)
        return tape[self._steps[-1].writes].copy()

    def _backward(self, y: Array, through: _Product) -> Array:
        tape = np.zeros(self._length)
        tape[self._steps[-1].writes] = y
        for (reads, mix, operator, writes), is_idle in zip(self._steps[::-1], self._idle[::-1], strict=True):
            mixed = tape[writes] if operator is None else through(operator, tape[writes])
            tape[reads] += mixed if is_idle else through(mix, mixed)
        return tape[: self.shape[1]].copy()

    @cached_property
    def _idle(self) -> list[bool]:
        """For each step, whether its mix is the identity."""
        return [_is_identity(step.mix) for step in self._steps]

    @cached_property
    def compact(self) -> DenseMap | SparseMap | None:
        """The map written out, if its steps were kept apart for speed alone, and not for room."""
        operators = [step.operator for step in self._steps[:-1]]
        fit = (isinstance(op, Along) and op.copies > 1 and op.is_compact for op in operators)
        return self._multiplied(wasteful) if all(fit) else None

    @cached_property
    def outruns_entries(self) -> bool:
        """Whether its products are far quicker than they would be if it were written out."""
        written = min(SPARSE_ENTRY * self.unwritten_entries, self.shape[0] * self.shape[1])
        return written > max(_LEAD * self.cost, _SLOW)

    @cached_property
    def has_single_paths(self) -> bool:
        """Whether each entry is one product of the steps' entries, as in AX + b, so that squares multiply."""
        if len(self._steps) != 2:
            return False
        inner, outer = self._steps
        if inner.mix.selection() is None or inner.mix.shape[0] != inner.mix.shape[1]:
            return False
        is_involved = np.zeros(self._length)
        is_involved[inner.reads] = is_involved[inner.writes] = 1.0
        if not isinstance(outer.mix, SparseMap):
            return False
        return bool(outer.mix.by_row.pattern().times(is_involved[outer.reads]).max(initial=0) <= 1)

    @property
    def cost(self) -> float:
        return sum(step.mix.cost + (step.operator.cost if step.operator else 0.0) for step in self._steps)

    @property
    def sparse_entries(self) -> float:
        return sum(step.operator.sparse_entries for step in self._steps if step.operator)

    @property
    def unwritten_entries(self) -> float:
        if vars(self).get("_explicit") is not None:
            return 0.0
        own = sum(step.operator.unwritten_entries for step in self._steps if step.operator)
        return own if own in (0, np.inf) or self.has_single_paths else max(own, self._paths)

    @cached_property
    def _paths(self) -> float:
        """About its entries, where steps multiply their numbers, as in AXB."""
        lengths = np.ones(self._length)
        for reads, mix, operator, writes in self._steps:
            read = lengths[reads]
            mixed = mix.by_row.pattern().times(read) if isinstance(mix, SparseMap) else read.sum()
            if operator is not None:
                mixed = np.mean(mixed) * max(operator.unwritten_entries / operator.shape[0], 1.0)
            lengths[writes] = np.minimum(mixed, self.shape[1])
        return float(lengths[self._steps[-1].writes].sum())

    def explicit(self) -> DenseMap | SparseMap | None:
        return self._explicit

    @cached_property
    def _explicit(self) -> DenseMap | SparseMap | None:
        if self.has_quick_columns and self.sparse_entries <= MOST_ENTRIES:
            return SparseMap(self.sparse_columns(np.arange(self.shape[1])).by_row)
        return self._multiplied(lambda entries, _: entries > MOST_ENTRIES)

    def _multiplied(self, is_too_large: Callable[[float, float], bool]) -> DenseMap | SparseMap | None:
        """None if a product `is_too_large`, going by its entries and those of its factors."""
        size = self.shape[1]
        known = sp.eye_array(size, format="csr")
        for reads, mix, operator, _ in self._steps:
            factors = [mix] if operator is None else [mix, operator.explicit()]
            product = known[reads]
            for factor in factors:
                if factor is None:
                    return None
                matrix = _sparse(factor)
                if is_too_large(_most_entries(matrix, product), matrix.nnz + product.nnz):
                    return None
                product = matrix @ product
            if operator is not None or mix is not self._steps[-1].mix:
                known = sp.vstack([known, product], format="csr")
        if _SMALL < product.nnz >= product.shape[0] * size / 2:  # which spares sorting the entries
            return DenseMap(product.toarray(), np.arange(size), size)
        return written(Form(self.shape[0], Rows.of(product)), size)


def in_order(form: Form) -> list[Stage]:
    found, waiting = set(form.stages), list(form.stages)
    while waiting:
        fresh = waiting.pop().inner.stages - found
        found |= fresh
        waiting.extend(fresh)
    return sorted(found, key=lambda stage: stage.first)


def _is_identity(source: LinearMap) -> bool:
    selection = source.selection() if source.shape[0] == source.shape[1] else None
    return (
        selection is not None
        and isinstance(as_slice(selection[0]), slice)
        and bool((selection[1] == 1).all())
    )


def _sparse(factor: DenseMap | SparseMap) -> sp.csr_array:
    if isinstance(factor, SparseMap):
        return factor.matrix
    return Rows.of(factor.matrix, factor.columns).matrix(factor.shape[1])


def _most_entries(left: sp.csr_array, right: sp.csr_array) -> int:
    products = int(
        np.diff(right.indptr).astype(np.int64) @ np.bincount(left.indices, minlength=left.shape[1])
    )
    return min(products, left.shape[0] * len(distinct(right.indices)))
