"""Writes quadratic terms out as ½xᵀHx + tilt · x."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import reduce
from typing import cast

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices, dense
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Term
from splitmodel.compiler.passes.sort import Mapped
from splitmodel.functions.piecewise import Square
from splitmodel.functions.quadratic import Quadratic
from splitmodel.linear.forms.product_gram import ProductGram
from splitmodel.linear.forms.rows import distinct
from splitmodel.linear.gram import Gram
from splitmodel.linear.hessian import Hessian
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.packed import Packed, on_sets, stacked

_SCATTERED = 6  # forms that would fill less than one over this of their block
_MOST_SCATTERED = 6e6  # entries


def dense_columns(term: Term) -> Indices | None:
    """The columns on which the term's Hessian is dense, or None if it is better lifted than written out."""
    matrix, function = term.map, term.function
    if isinstance(function, Quadratic) and isinstance(matrix, SparseMap):
        return np.empty(0, dtype=np.intp) if _is_sparse_form(term) else distinct(matrix.by_row.indices)
    if not isinstance(matrix, DenseMap):
        return np.empty(0, dtype=np.intp) if term.gram and term.gram.is_small else None
    rows, columns = matrix.matrix.shape
    is_worth_it = isinstance(function, Square) and (columns <= 1.5 * rows or columns <= 200)
    return np.sort(matrix.columns) if is_worth_it or isinstance(function, Quadratic) else None


def all_dense_columns(quadratics: Sequence[Mapped]) -> Indices:
    return _union(list(_dense_parts(quadratics).values()))


def sparse_hessian(quadratics: Sequence[Mapped], memo: Memo | None = None) -> sp.csr_array | None:
    """Without a `memo`, the blocks of separate fits are only outlined."""
    parts = [weight * gram.written for weight, gram in _grams(quadratics)]
    if fits := _separate_fits(quadratics):
        blocks = [
            np.ones((len(own),) * 2) if memo is None else _dense_block(rows, own, memo)
            for rows, own in fits.items()
        ]
        parts.append(on_sets(blocks, list(fits.values()), quadratics[0].map.shape[1]))
    if forms := _sparse_forms(quadratics):
        matrices = [sp.csr_array(2 * rows.term.weight[0] * _form(rows.term)) for rows in forms]
        maps = stacked([cast(SparseMap, rows.map).by_row for rows in forms]).matrix()
        parts.append(sp.csr_array(maps.T) @ _along_diagonal(matrices) @ maps)
    return sp.csr_array(reduce(operator.add, parts)) if parts else None


def scattered_entries(quadratics: Sequence[Mapped]) -> int:
    """Those of the dense blocks that `sparse_hessian` would have to write."""
    forms = _sparse_forms(quadratics)
    orders = [rows.map.shape[0] for rows in forms if not _is_sparse_form(rows.term)]
    return sum(order**2 for order in (*orders, *map(len, _separate_fits(quadratics).values())))


def hessian_inputs(quadratics: Sequence[Mapped]) -> list[object]:
    """All that H depends on."""
    return [[rows.map, rows.term.weight, getattr(rows.term.function, "matrix", None)] for rows in quadratics]


def write_hessian(quadratics: Sequence[Mapped], ridge: Array, memo: Memo) -> Hessian:
    parts = _dense_parts(quadratics)
    columns = _union(list(parts.values()))
    block = np.zeros((len(columns), len(columns)))
    for rows, own in parts.items():
        if len(own) == len(columns):
            block += _dense_block(rows, own, memo)
        else:
            place = np.searchsorted(columns, own)
            block[np.ix_(place, place)] += _dense_block(rows, own, memo)
    grams = () if _sparse_forms(quadratics) or _separate_fits(quadratics) else _grams(quadratics)
    return Hessian(columns, block, sparse_hessian(quadratics, memo), ridge, grams)


def write_tilt(quadratics: Sequence[Mapped], size: int) -> Array:
    """The terms' gradient at x = 0."""
    return sum((rows.term.pull_at_zero for rows in quadratics), np.zeros(size))


def _dense_parts(quadratics: Sequence[Mapped]) -> dict[Mapped, Indices]:
    """The terms of the dense block, and their columns. Those on many separate parts of x stay out of it."""
    fits = _separate_fits(quadratics)
    found = {rows: dense_columns(rows.term) for rows in quadratics if rows not in fits}
    parts = {
        rows: own.astype(np.intp, copy=False) for rows, own in found.items() if own is not None and len(own)
    }
    forms = [own for rows, own in parts.items() if _is_form_of_sparse_rows(rows.term)]
    if _are_scattered(forms):
        return {rows: own for rows, own in parts.items() if not _is_form_of_sparse_rows(rows.term)}
    return parts


def _separate_fits(quadratics: Sequence[Mapped]) -> dict[Mapped, Indices]:
    """Dense least squares with their columns, if they are many and each has its own."""
    fits = {
        rows: np.sort(rows.map.columns)
        for rows in quadratics
        if isinstance(rows.map, DenseMap) and isinstance(rows.term.function, Square)
    }
    columns = list(fits.values())
    return fits if _are_scattered(columns) and sum(map(len, columns)) == len(_union(columns)) else {}


def _are_scattered(columns: list[Indices]) -> bool:
    entries = sum(len(own) ** 2 for own in columns)
    return len(columns) > 1 and entries <= min(len(_union(columns)) ** 2 / _SCATTERED, _MOST_SCATTERED)


def _sparse_forms(quadratics: Sequence[Mapped]) -> list[Mapped]:
    kept_dense = _dense_parts(quadratics)
    return [rows for rows in quadratics if _is_form_of_sparse_rows(rows.term) and rows not in kept_dense]


def _along_diagonal(matrices: list[sp.csr_array]) -> sp.csr_array:
    """As `sp.block_diag`, which goes through coordinates and is many times slower."""
    ends = np.cumsum([0] + [matrix.shape[0] for matrix in matrices]).tolist()
    return stacked(
        [
            Packed(m.data, m.indices + first, m.indptr, ends[-1])
            for m, first in zip(matrices, ends, strict=False)
        ]
    ).matrix()


def _union(columns: list[Indices]) -> Indices:
    return (
        columns[0] if len(columns) == 1 else np.unique(np.concatenate([np.empty(0, dtype=np.intp), *columns]))
    )


def _is_form_of_sparse_rows(term: Term) -> bool:
    return isinstance(term.function, Quadratic) and isinstance(term.map, SparseMap)


def _is_sparse_form(term: Term) -> bool:
    return isinstance(term.function, Quadratic) and (term.count > 1 or sp.issparse(term.function.matrix))


def _form(term: Term) -> Array | sp.csr_array:
    """The matrix of a batch of quadratic forms on all its rows, over the first weight."""
    assert isinstance(term.function, Quadratic)
    if term.count == 1:
        return term.function.matrix
    return sp.csr_array(sp.kron(term.function.matrix, sp.diags_array(term.weight / term.weight[0])))


def _grams(quadratics: Sequence[Mapped]) -> tuple[tuple[float, ProductGram], ...]:
    terms = [rows.term for rows in quadratics]
    return tuple((2 * term.weight[0], term.gram) for term in terms if term.gram and term.gram.is_small)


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
