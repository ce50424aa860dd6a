"""Second derivatives of a smooth term in some of the unknowns, and what they cost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices, square_part
from splitmodel.compiler.model import Term
from splitmodel.functions.quadratic import Quadratic
from splitmodel.linear.gram import gram_on
from splitmodel.linear.layout import CALL_COST
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.stack import take_columns

_PRODUCT = 0.4  # a multiply-add in a Gram matrix that is built once
_GATHERED = 15.0  # an entry that is copied
_STALE = 0.05  # the relative change of the rows' curvatures up to which old entries still serve


class TermHessian:
    def cost(self, columns: Indices) -> float:
        raise NotImplementedError

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        """A new matrix on increasing `columns`, where Lx + b is `argument`."""
        raise NotImplementedError


def term_hessian(term: Term) -> TermHessian | None:
    """None where they are unknown. It serves every term with the same map and kind of function."""
    function, source = term.function, term.map
    if isinstance(function, Quadratic):
        is_plain = term.count == 1 and isinstance(function.matrix, np.ndarray)
        selection = source.selection() if is_plain else None
        is_distinct = selection is not None and np.bincount(selection[0]).max() == 1
        return _OfForm(*selection, source.shape[1]) if selection and is_distinct else None
    if function.has_bend and isinstance(source, DenseMap):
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


class _Entries(NamedTuple):
    columns: Indices  # in any order
    weights: Array
    gram: Array


class _OfDenseRows(TermHessian):
    """Keeps its entries while the curvatures stay nearly the same, and adds columns as they are asked for."""

    def __init__(self, source: DenseMap) -> None:
        self._source = source
        self._known = _Entries(np.empty(0, dtype=np.intp), np.zeros(source.shape[0]), np.empty((0, 0)))

    def cost(self, columns: Indices) -> float:
        return min(self._costs(columns))

    def on(self, columns: Indices, term: Term, argument: Array) -> Array:
        weights, (anew, extended) = _row_curvatures(term, argument), self._costs(columns)
        if anew <= extended or not np.abs(weights - self._known.weights).sum() <= _STALE * weights.sum():
            self._known = _Entries(columns, weights, gram_on(self._source, columns, weights))
        elif len(fresh := columns[self._places(columns) < 0]):
            self._known = self._extended(fresh)
        return square_part(self._known.gram, self._places(columns))

    def _places(self, columns: Indices) -> Indices:
        """Among the known columns, or −1."""
        places = np.full(self._source.shape[1], -1)
        places[self._known.columns] = np.arange(len(self._known.columns))
        return places[columns]

    def _costs(self, columns: Indices) -> tuple[float, float]:
        source, count, fresh = self._source, len(columns), np.count_nonzero(self._places(columns) < 0)
        anew = (_PRODUCT * count / 2 + _GATHERED) * count * source.shape[0]
        is_roomy = len(self._known.columns) < 2 * count + 100
        return anew, (_PRODUCT * fresh + 2 * bool(fresh)) * source.cost if is_roomy else np.inf

    def _extended(self, fresh: Indices) -> _Entries:
        source, (known, weights, gram) = self._source, self._known
        part, columns = take_columns(source, fresh), np.concatenate([known, fresh])
        assert isinstance(part, DenseMap)
        lines = np.zeros((len(fresh), source.shape[1]))
        lines[np.ix_(part.columns, source.columns)] = (part.matrix.T * weights) @ source.matrix
        lines = lines[:, columns]
        return _Entries(columns, weights, np.block([[gram, lines[:, : len(known)].T], [lines]]))


def _row_curvatures(term: Term, argument: Array) -> Array:
    return term.weight * term.function.second_derivative(argument)[0]
