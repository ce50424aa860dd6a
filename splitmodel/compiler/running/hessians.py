"""Second derivatives of a smooth term in some of the unknowns, and what they cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices, square_part
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Term
from splitmodel.functions.log_sum_exp import LogSumExp
from splitmodel.functions.quadratic import Quadratic
from splitmodel.linear.centred import CentredMap
from splitmodel.linear.costs import CALL_COST
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.gram import Gram, add_gram, gram_on
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap
from splitmodel.linear.stack import take_columns, take_rows, widened

_NAME = "second derivatives"
_PRODUCT = 0.4  # a multiply-add in a Gram matrix that is built once
_GATHERED = 15.0  # an entry that is copied
_SPARE = 1.5  # the room that is made, over what is needed
_PER_PART, _PER_ROW = 60 * CALL_COST, 200.0  # of finding some rows' entries
_MOST_CLASSES, _TRACE = 100, 1e-5
_FEW_ROWS = 0.15  # of all
# Old entries serve up to this relative change of the rows' curvatures; less, where new ones are cheap.
_STALE, _DEAR = 0.05, 1e7


class TermHessian:
    keeps_entries = False  # whether further columns cost only their own

    def cost(self, columns: Indices) -> float:
        raise NotImplementedError

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        """A new matrix on increasing `columns`, where Lx + b is `argument`."""
        raise NotImplementedError

    @property
    def envelope(self) -> Indices | None:
        """For each column, one beyond which none shares a row with it. None unless `sparse_on` is offered."""
        return None

    def sparse_on(self, columns: Indices, term: Term, argument: Array) -> sp.sparray:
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
    if isinstance(source, CentredMap):
        of_base = _new_hessian(replace(term, map=source.base))
        return None if of_base is None else _OfCentred(source, of_base)
    if isinstance(function, Quadratic):
        is_plain = term.count == 1 and isinstance(function.matrix, np.ndarray)
        selection = source.selection() if is_plain else None
        is_distinct = selection is not None and np.bincount(selection[0]).max() == 1
        return _OfForm(*selection, source.shape[1]) if selection and is_distinct else None
    has_parts = isinstance(source, StagedMap) and source.has_quick_parts
    if isinstance(function, LogSumExp):
        is_readable = has_parts or source.has_quick_columns
        return _OfSoftMaxima(term) if is_readable and function.width <= _MOST_CLASSES else None
    if has_parts and function.has_bend:
        assert isinstance(source, StagedMap)
        return _OfOutputs(source) if len(source.rows_by_copy) <= _MOST_CLASSES else None
    if _has_dense_rows(term):
        assert isinstance(source, DenseMap)
        return _OfDenseRows(source)
    return _OfSparseRows(source) if function.has_bend and source.has_quick_columns else None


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
    def __init__(self, source: LinearMap) -> None:
        self._source = source

    def cost(self, columns: Indices) -> float:
        source, count = self._source, len(columns)
        per_row = source.sparse_entries / source.shape[0] * count / source.shape[1]
        each = min((_PRODUCT * count / 2 + _GATHERED) * count, 100 * (per_row + 1) ** 2)
        return each * source.shape[0] + 3 * source.cost + 40 * CALL_COST

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        return gram_on(self._source, columns, _row_curvatures(term, argument))

    @cached_property
    def envelope(self) -> Indices | None:
        if not isinstance(self._source, SparseMap):
            return None
        lines, envelope = self._source.by_row, np.arange(self._source.shape[1])
        starts = lines.indptr[:-1][lines.lengths() > 0]
        np.maximum.at(envelope, *(end.reduceat(lines.indices, starts) for end in (np.minimum, np.maximum)))
        return np.maximum.accumulate(envelope)

    def sparse_on(self, columns: Indices, term: Term, argument: Array) -> sp.sparray:
        part = take_columns(self._source, columns)
        assert isinstance(part, SparseMap)
        return Gram(part.by_row).sparse(_row_curvatures(term, argument))


class _OfCentred(TermHessian):
    def __init__(self, source: CentredMap, of_base: TermHessian) -> None:
        self._source, self._of_base = source, of_base

    def cost(self, columns: Indices) -> float:
        return self._of_base.cost(columns) + _GATHERED * len(columns) ** 2

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        base = replace(term, map=self._source.base)
        return self._source.square(columns, lambda wider: self._of_base.on(wider, base, argument))


class _OfOutputs(TermHessian):
    """An entrywise loss of a matrix product, one output after another."""

    def __init__(self, source: StagedMap) -> None:
        self._source = source

    def cost(self, columns: Indices) -> float:
        rows, outputs = self._source.shape[0], len(self._source.rows_by_copy)
        each = len(columns) / outputs
        return rows * ((_PRODUCT * each / 2 + 3 * _GATHERED) * each + _PER_ROW) + outputs * _PER_PART

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        return gram_on(self._source, columns, _row_curvatures(term, argument))


class _OfSoftMaxima(TermHessian):
    """Each group has diag(p) − ppᵀ. One class after another, since each usually reads few of the columns."""

    def __init__(self, term: Term) -> None:
        self._term = term

    def cost(self, columns: Indices) -> float:
        term, count = self._term, len(columns)
        width = term.function.width
        copies = 1 + (width if isinstance(term.map, DenseMap) else 1 / width)
        products = (copies * _PRODUCT * count / 2 + (3 + copies) * _GATHERED) * count * term.count
        return products + width * (_PER_PART + _PER_ROW * term.count)

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        shares, roots = term.function.gradient(argument), np.sqrt(term.weight)
        matrix, means = np.zeros((len(columns),) * 2), np.zeros((len(columns), term.count))
        for place, part in enumerate(_classes(term, columns)):
            root = np.sqrt(shares[place])
            means[part.columns] += add_gram(matrix, part, roots * root) * root
        # Raising a whole group bends nothing, and a trace of curvature keeps the steps from drifting so.
        means *= np.sqrt(1 - _TRACE * (1 - np.square(shares).sum(axis=0)))
        return matrix - means @ means.T


def _classes(term: Term, columns: Indices) -> Iterator[DenseMap]:
    """For each place in a group, its rows as a map of those columns."""
    source, places = term.map, np.arange(term.map.shape[0]).reshape(-1, term.count)
    if isinstance(source, StagedMap) and source.has_quick_parts:
        yield from (source.part(rows, columns) for rows in places)
        return
    narrow = take_columns(source, columns)
    for part in (take_rows(narrow, rows) for rows in places):
        if isinstance(part, SparseMap):
            is_read = np.bincount(part.by_row.indices, minlength=len(columns)) > 0
            part = DenseMap(part.by_row.within(is_read).dense(), is_read.nonzero()[0], len(columns))
        yield part


class _OfSomeColumns(TermHessian):
    keeps_entries = True

    def __init__(self, whole: TermHessian, columns: Indices) -> None:
        self._whole, self._columns = whole, columns

    def cost(self, columns: Indices) -> float:
        return self._whole.cost(self._columns[columns])

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        return self._whole.on(self._columns[columns], term, argument)


class _OfDenseRows(TermHessian):
    """Keeps its entries while the curvatures stay nearly the same, and adds columns as they are asked for."""

    keeps_entries = True

    def __init__(self, source: DenseMap) -> None:
        self._source = source
        # The known columns times the roots of the weights, as rows, and their products; with room for more.
        self._scaled, self._gram = np.empty((0, source.shape[0])), np.empty((0, 0))
        self._forget(np.zeros(source.shape[0]))

    def cost(self, columns: Indices) -> float:
        return min(self._costs(columns))

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        weights, (anew, extended) = _row_curvatures(term, argument), self._costs(columns)
        stale = _STALE * min(anew / _DEAR, 1.0)
        changes = weights - self._weights
        if anew < extended:
            self._forget(weights)
        elif np.count_nonzero(changes) < _FEW_ROWS * len(changes):
            self._reweigh(weights, changes.nonzero()[0])
        elif not np.abs(changes).sum() <= stale * weights.sum():
            self._forget(weights)
        if len(fresh := columns[self._places[columns] < 0]):
            self._extend(fresh)
        return square_part(self._gram, self._places[columns])

    def _forget(self, weights: Array) -> None:
        self._weights, self._known = weights, np.zeros(0, np.intp)
        self._places = np.full(self._source.shape[1], -1)  # among the known columns, or −1

    def _reweigh(self, weights: Array, rows: Indices) -> None:
        """Exactly, as when a few rows of a Huber loss have crossed its corner."""
        if len(rows) and (known := len(self._known)):
            source = self._source
            part = widened(DenseMap(source.matrix[rows], source.columns, source.shape[1])).T[self._known]
            self._gram[:known, :known] += (part * (weights - self._weights)[rows]) @ part.T
            self._scaled[:known, rows] = part * np.sqrt(weights[rows])
        self._weights = weights

    def _costs(self, columns: Indices) -> tuple[float, float]:
        rows, count, known = self._source.shape[0], len(columns), len(self._known)
        fresh = np.count_nonzero(self._places[columns] < 0)
        anew = (_PRODUCT * count / 2 + _GATHERED) * count * rows
        extended = (_PRODUCT * (known + fresh / 2) + _GATHERED) * fresh * rows
        return anew, extended if known < 2 * count + 100 else np.inf

    def _extend(self, fresh: Indices) -> None:
        part, known = take_columns(self._source, fresh), len(self._known)
        assert isinstance(part, DenseMap)
        if (total := known + len(fresh)) > len(self._gram):
            self._make_room(min(int(_SPARE * total), self._source.shape[1]))
        new, gram = slice(known, total), self._gram
        block = np.multiply(widened(part).T, np.sqrt(self._weights), out=self._scaled[new])
        gram[new, :total] = block @ self._scaled[:total].T
        gram[:known, new] = gram[new, :known].T
        self._known, self._places[fresh] = np.concatenate([self._known, fresh]), np.arange(known, total)

    def _make_room(self, columns: int) -> None:
        scaled, gram, known = self._scaled, self._gram, len(self._known)
        self._scaled, self._gram = np.empty((columns, scaled.shape[1])), np.empty((columns, columns))
        self._scaled[:known], self._gram[:known, :known] = scaled[:known], gram[:known, :known]


def _row_curvatures(term: Term, argument: Array) -> Array:
    return term.weight * term.function.second_derivative(argument)[0]
