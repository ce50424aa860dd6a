"""Second derivatives of a smooth term in some of the unknowns, and what they cost."""

from __future__ import annotations

from functools import partial

import numpy as np

from splitmodel._arrays import Array, Indices, square_part
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Term
from splitmodel.functions.quadratic import Quadratic
from splitmodel.linear.costs import CALL_COST
from splitmodel.linear.gram import gram_on
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.stack import take_columns, widened

_NAME = "second derivatives"
_PRODUCT = 0.4  # a multiply-add in a Gram matrix that is built once
_GATHERED = 15.0  # an entry that is copied
_MOST_BLOCKS = 8
# Old entries serve up to this relative change of the rows' curvatures; less, where new ones are cheap.
_STALE, _DEAR = 0.05, 1e7


class TermHessian:
    def cost(self, columns: Indices) -> float:
        raise NotImplementedError

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        """A new matrix on increasing `columns`, where Lx + b is `argument`."""
        raise NotImplementedError


def term_hessian(term: Term, source: int, memo: Memo) -> TermHessian | None:
    """None where they are unknown. The entries of dense rows serve the next solve too."""
    if _has_dense_rows(term):
        return memo.get((_NAME, source), term.map, partial(_new_hessian, term))
    return _new_hessian(term)


def share_hessian(term: Term, source: int, part: Term, columns: Indices, memo: Memo) -> None:
    """Let `part`, which is the term on a working set, use the entries that earlier sets have paid for."""
    if _has_dense_rows(term):
        whole = term_hessian(term, source, memo)
        assert whole is not None
        memo.part.put((_NAME, source), part.map, _OfSomeColumns(whole, columns))


def _has_dense_rows(term: Term) -> bool:
    return term.function.has_bend and isinstance(term.map, DenseMap)


def _new_hessian(term: Term) -> TermHessian | None:
    function, source = term.function, term.map
    if isinstance(function, Quadratic):
        is_plain = term.count == 1 and isinstance(function.matrix, np.ndarray)
        selection = source.selection() if is_plain else None
        is_distinct = selection is not None and np.bincount(selection[0]).max() == 1
        return _OfForm(*selection, source.shape[1]) if selection and is_distinct else None
    if _has_dense_rows(term):
        assert isinstance(source, DenseMap)
        return _OfDenseRows(source)
    return _OfSparseRows(source) if function.has_bend and isinstance(source, SparseMap) else None


class _OfForm(TermHessian):
    """A dense quadratic form in multiples of distinct unknowns."""

    def __init__(self, columns: Indices, scales: Array, size: int) -> None:
        self._rows, self._scales = np.zeros(size, dtype=np.intp), np.zeros(size)
        self._rows[columns], self._scales[columns] = np.arange(len(columns)), scales

    def cost(self, columns: Indices) -> float:
        return 3 * _GATHERED * len(columns) ** 2

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        assert isinstance(term.function, Quadratic)
        rows, scales = self._rows[columns], self._scales[columns]
        return square_part(term.function.matrix, rows) * np.outer(2 * term.weight[0] * scales, scales)


class _OfSparseRows(TermHessian):
    def __init__(self, source: SparseMap) -> None:
        self._source = source

    def cost(self, columns: Indices) -> float:
        source, count = self._source, len(columns)
        per_row = source.entries / source.shape[0] * count / source.shape[1]
        each = min((_PRODUCT * count / 2 + _GATHERED) * count, 100 * (per_row + 1) ** 2)
        return each * source.shape[0] + 3 * source.cost + 40 * CALL_COST

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        return gram_on(self._source, columns, _row_curvatures(term, argument))


class _OfSomeColumns(TermHessian):
    def __init__(self, whole: TermHessian, columns: Indices) -> None:
        self._whole, self._columns = whole, columns

    def cost(self, columns: Indices) -> float:
        return self._whole.cost(self._columns[columns])

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        return self._whole.on(self._columns[columns], term, argument)


class _OfDenseRows(TermHessian):
    """Keeps its entries while the curvatures stay nearly the same, and adds columns as they are asked for."""

    def __init__(self, source: DenseMap) -> None:
        self._source = source
        self._forget(np.zeros(source.shape[0]))

    def cost(self, columns: Indices) -> float:
        return min(self._costs(columns))

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        weights, (anew, extended) = _row_curvatures(term, argument), self._costs(columns)
        stale = _STALE * min(anew / _DEAR, 1.0)
        if anew < extended or not np.abs(weights - self._weights).sum() <= stale * weights.sum():
            self._forget(weights)
        if len(fresh := columns[self._places[columns] < 0]):
            self._extend(fresh)
        return square_part(self._gram, self._places[columns])

    def _forget(self, weights: Array) -> None:
        self._weights, self._gram = weights, np.empty((0, 0))
        self._places = np.full(self._source.shape[1], -1)  # among the known columns, or −1
        self._blocks: list[Array] = []  # those columns, times the roots of the weights

    def _costs(self, columns: Indices) -> tuple[float, float]:
        rows, count, known = self._source.shape[0], len(columns), len(self._gram)
        fresh = np.count_nonzero(self._places[columns] < 0)
        anew = (_PRODUCT * count / 2 + _GATHERED) * count * rows
        extended = (_PRODUCT * (known + fresh / 2) + _GATHERED) * fresh * rows
        return anew, extended if known < 2 * count + 100 else np.inf

    def _extend(self, fresh: Indices) -> None:
        part, known = take_columns(self._source, fresh), len(self._gram)
        assert isinstance(part, DenseMap)
        block = widened(part) * np.sqrt(self._weights)[:, None]
        blocks = [*self._blocks, block]
        gram = np.empty((known + len(fresh),) * 2)
        gram[:known, :known] = self._gram
        gram[known:] = np.hstack([block.T @ other for other in blocks])
        gram[:known, known:] = gram[known:, :known].T
        self._blocks, self._gram = blocks if len(blocks) < _MOST_BLOCKS else [np.hstack(blocks)], gram
        self._places[fresh] = np.arange(known, len(gram))


def _row_curvatures(term: Term, argument: Array) -> Array:
    return term.weight * term.function.second_derivative(argument)[0]
