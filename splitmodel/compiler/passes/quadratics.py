"""Writes quadratic terms out as ½xᵀHx + tilt · x."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices, dense
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Term
from splitmodel.compiler.passes.sort import Mapped
from splitmodel.functions.piecewise import Square
from splitmodel.functions.quadratic import Quadratic
from splitmodel.linear.forms.rows import distinct
from splitmodel.linear.gram import Gram
from splitmodel.linear.hessian import Hessian
from splitmodel.linear.maps import DenseMap, SparseMap, is_uniform


def dense_columns(term: Term) -> Indices | None:
    """The columns on which the term's Hessian is dense, or None if it is better lifted than written out."""
    matrix, function = term.map, term.function
    if isinstance(function, Quadratic) and isinstance(matrix, SparseMap):
        return np.empty(0, dtype=np.intp) if _is_sparse_form(term) else distinct(matrix.by_row.indices)
    if not isinstance(matrix, DenseMap):
        return np.empty(0, dtype=np.intp) if _has_quick_hessian(term) else None
    rows, columns = matrix.matrix.shape
    is_worth_it = isinstance(function, Square) and (columns <= 1.5 * rows or columns <= 200)
    return np.sort(matrix.columns) if is_worth_it or isinstance(function, Quadratic) else None


def all_dense_columns(quadratics: Sequence[Mapped]) -> Indices:
    columns = [found for rows in quadratics if (found := dense_columns(rows.term)) is not None]
    if len(columns) == 1:
        return columns[0].astype(np.intp, copy=False)
    return np.unique(np.concatenate([np.empty(0, dtype=np.intp), *columns]))


def sparse_hessian(quadratics: Sequence[Mapped]) -> sp.csr_array | None:
    total = None
    for rows in quadratics:
        matrix = rows.map
        if _is_sparse_form(rows.term) and isinstance(matrix, SparseMap):
            part = 2 * rows.term.weight[0] * (matrix.matrix.T @ _form(rows.term) @ matrix.matrix)
        elif _has_quick_hessian(rows.term):
            part = 2 * rows.term.weight[0] * matrix.gram()
        else:
            continue
        total = part if total is None else total + part
    return None if total is None else sp.csr_array(total)


def hessian_inputs(quadratics: Sequence[Mapped]) -> list[object]:
    """All that H depends on."""
    return [[rows.map, rows.term.weight, getattr(rows.term.function, "matrix", None)] for rows in quadratics]


def write_hessian(quadratics: Sequence[Mapped], ridge: Array, memo: Memo) -> Hessian:
    columns = all_dense_columns(quadratics)
    block = np.zeros((len(columns), len(columns)))
    for rows in quadratics:
        own = all_dense_columns([rows])
        if len(own) == len(columns):
            block += _dense_block(rows, own, memo) if len(own) else 0.0
        elif len(own):
            place = np.searchsorted(columns, own)
            block[np.ix_(place, place)] += _dense_block(rows, own, memo)
    return Hessian(columns, block, sparse_hessian(quadratics), ridge)


def write_tilt(quadratics: Sequence[Mapped], size: int) -> Array:
    """The terms' gradient at x = 0."""
    return sum((rows.term.pull_at_zero for rows in quadratics), np.zeros(size))


def _is_sparse_form(term: Term) -> bool:
    return isinstance(term.function, Quadratic) and (term.count > 1 or sp.issparse(term.function.matrix))


def _form(term: Term) -> Array | sp.csr_array:
    """The matrix of a batch of quadratic forms on all its rows, over the first weight."""
    assert isinstance(term.function, Quadratic)
    if term.count == 1:
        return term.function.matrix
    return sp.csr_array(sp.kron(term.function.matrix, sp.diags_array(term.weight / term.weight[0])))


def _has_quick_hessian(term: Term) -> bool:
    return isinstance(term.function, Square) and term.map.has_quick_gram and is_uniform(term.weight)


def _dense_block(rows: Mapped, columns: Indices, memo: Memo) -> Array:
    term, source = rows.term, rows.map
    assert isinstance(source, DenseMap | SparseMap)
    if isinstance(source, SparseMap):
        matrix = source.matrix[:, columns]
    elif np.array_equal(source.columns, columns):
        matrix = source.matrix
    else:
        matrix = source.matrix[:, np.argsort(source.columns)]
    if isinstance(term.function, Quadratic):
        return 2 * term.weight[0] * dense(matrix.T @ (matrix.T @ _form(term)).T)
    assert isinstance(matrix, np.ndarray)
    pattern = term.weight / term.weight[0]
    gram = memo.get(("gram", rows.source), [source, pattern], lambda: Gram(matrix).dense(pattern))
    return 2 * term.weight[0] * gram
