"""A matrix or an operator times a form: multiplied out, unless that would blow up."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array
from splitmodel.linear.forms.form import Block, Form, add_forms, wasteful
from splitmodel.linear.forms.kernels import Along, Kernel, Matrix
from splitmodel.linear.forms.rows import ColumnRows, Rows, distinct
from splitmodel.linear.maps import SPARSE_ENTRY, SparseMap, as_slice
from splitmodel.linear.packed import Packed

_SMALL = 20_000  # entries below which a dense product beats making a scipy matrix
_TINY = 12  # rows and columns; the zeros of such a matrix are dropped later, with those of its neighbours


def matrix_times(matrix: Array | sp.csr_array, form: Form) -> Form:
    if not isinstance(matrix, np.ndarray):
        return rows_times(Rows.of(matrix), form)
    count, inner = matrix.shape
    sparse = form.sparse
    if count == 1 and not form.blocks and (inner <= 8 or sparse is None or sparse.indptr is not None):
        return rows_times(Rows(np.array([0, inner]), np.arange(inner), matrix[0]), form)
    is_tiny = max(count, inner) <= _TINY and sparse is not None and sparse.indptr is None and not form.blocks
    if not is_tiny and nearly_empty(matrix):
        return rows_times(Rows.of(matrix), form)
    columns = None if sparse is None else distinct(sparse.indices)
    width = sum([len(block.columns) for block in form.blocks]) + (0 if columns is None else len(columns))
    if wasteful(count * width, matrix.size + form.entries):
        return form.staged(Along(Matrix(matrix)))
    blocks = [_times_block(matrix, block) for block in form.blocks]
    if sparse is not None and columns is not None:
        if sparse.indptr is None and len(columns) == inner:
            blocks.append(_on_selection(matrix, sparse))
        elif inner * len(columns) <= _SMALL:
            blocks.append(Block(matrix @ sparse.renumbered(columns).dense(len(columns)), columns))
        else:
            blocks.append(Block(matrix @ sparse.renumbered(columns).matrix(len(columns)), columns))
    return Form(count, None, tuple(blocks), form.stages)


def columns_times(transpose: sp.csr_array, form: Form) -> Form:
    """For a sparse matrix that is stored by column. Times a plain variable, it stays so."""
    inner = form.sparse
    is_plain = inner is not None and form.selects() and (inner.data == 1).all()
    if inner is not None and is_plain and isinstance(span := as_slice(inner.indices), slice):
        return Form(transpose.shape[1], ColumnRows(Packed.of(transpose), span.start))
    return matrix_times(sp.csr_array(transpose.T), form)


def rows_times(rows: Rows, form: Form) -> Form:
    entries = rows.count * sum([len(block.columns) for block in form.blocks])
    if form.sparse is not None:
        entries += form.sparse.entries_in(rows.indices)
    if wasteful(entries, len(rows.data) + form.entries + rows.count):
        return form.staged(SparseMap(rows.tidy().packed(form.count)))
    blocks: tuple[Block, ...] = ()
    if form.blocks:
        small = rows.count == 1 or rows.count * form.count <= _SMALL // 10
        matrix = rows.dense(form.count) if small else rows.matrix(form.count)
        blocks = tuple(_times_block(matrix, block) for block in form.blocks)
    return Form(rows.count, None if form.sparse is None else rows.times(form.sparse), blocks, form.stages)


def kernel_times(kernel: Kernel, form: Form, before: int = 1, after: int = 1) -> Form:
    """`kernel` applied along the middle axis of the form's rows, read as a (before, ·, after) array."""
    copies = before * after
    if copies == 1 and isinstance(kernel, Matrix):
        return matrix_times(kernel.matrix, form)
    operator = Along(kernel, before, after)
    if (folded := _folded(operator, form)) is not None:
        return kernel_times(*folded, before, after)
    if operator.outruns_copies or not operator.is_compact:
        return form.staged(operator)
    return rows_times(operator.rows(), form)


def _folded(outer: Along, form: Form) -> tuple[Matrix, Form] | None:
    """AB and X, if the form is BX along the same axis, and AB is about as small as the two together."""
    if len(form.stages) != 1 or form.blocks or (rows := form.sparse) is None or rows.indptr is not None:
        return None
    (stage,) = form.stages
    inner = stage.operator
    if not (isinstance(inner, Along) and inner.before == outer.before and inner.after == outer.after):
        return None
    left, right = outer.kernel, inner.kernel
    if not (isinstance(left, Matrix) and isinstance(right, Matrix) and (left.is_dense or right.is_dense)):
        return None
    is_whole = np.array_equal(rows.indices, stage.first + np.arange(stage.count)) and (rows.data == 1).all()
    is_small = left.shape[0] * right.shape[1] <= 2 * (left.stored + right.stored)
    return (Matrix(left.matrix @ right.matrix), stage.inner) if is_whole and is_small else None


def without_idle_outputs(form: Form) -> Form:
    """The form multiplied out, if it reads only a few entries of a dense product, as diag(AX) does."""
    if len(form.stages) != 1 or form.blocks or (rows := form.sparse) is None:
        return form
    (stage,) = form.stages
    if not (isinstance(operator := stage.operator, Along) and operator.kernel.is_dense):
        return form
    is_output = rows.indices >= stage.first
    if SPARSE_ENTRY * np.count_nonzero(is_output) * operator.kernel.shape[1] > operator.cost:
        return form
    reads, rest = (
        Rows(rows.indptr, np.where(part, rows.indices - first, 0), rows.data * part).tidy()
        for part, first in ((is_output, stage.first), (~is_output, 0))
    )
    outputs = distinct(reads.indices)
    product = rows_times(reads.renumbered(outputs).times(operator.rows(outputs)), stage.inner)
    return without_idle_outputs(add_forms([product, Form(form.count, rest)]))


def nearly_empty(matrix: Array) -> bool:
    """Whether a dense matrix is better kept sparse. A few rows settle it for ordinary data."""
    sample = matrix[:: 1 + len(matrix) // 8]
    if np.count_nonzero(sample) > max(len(sample), 0.15 * sample.size):
        return False
    return bool(np.count_nonzero(matrix) <= max(len(matrix), 0.1 * matrix.size))


def _times_block(matrix: Array | sp.csr_array, block: Block) -> Block:
    if isinstance(matrix, np.ndarray) and len(matrix) == 1:
        return Block(block.combined(matrix[0])[None], block.columns)
    return Block(_scale_columns(matrix, block.scale) @ block.matrix, block.columns)


def _scale_columns(matrix: Array | sp.csr_array, scale: float | Array) -> Array | sp.csr_array:
    if not isinstance(scale, np.ndarray):
        return matrix if scale == 1 else matrix * scale
    return matrix * scale if isinstance(matrix, np.ndarray) else matrix @ sp.diags_array(scale)


def _on_selection(matrix: Array, selection: Rows) -> Block:
    first = float(selection.data[0])
    if np.count_nonzero(selection.data != first):
        return Block(matrix * selection.data, selection.indices)
    return Block(matrix, selection.indices, first)
