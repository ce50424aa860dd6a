"""Writes out matrix-free maps by their products with unit vectors, once a run has cost as much as that.

Only entries allow a factorisation, and so a metric that adapts.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model, Term
from splitmodel.linear.costs import CALL_COST, dense_cost, driver_cost, fits
from splitmodel.linear.forms.form import Block, Form
from splitmodel.linear.forms.kernels import MOST_ENTRIES
from splitmodel.linear.forms.written import written
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap

_CALLS_PER_PRODUCT = 25
_PRODUCTS_OF_GRADIENT, _PRODUCTS_OF_LIFTED = 2, 20  # in each iteration
_FACTORS = 4
_COPIES = 3
_FAITHFUL, _NOISE = 1e-10, 1e-3  # a row's relative error, and its least size beside the largest row
_ROUNDING = 1e-15  # of the largest entries of a row and a column, as an FFT leaves in place of zeros


def write_out(model: Model, allowance: float, memo: Memo) -> tuple[Model, float]:
    """The model with all its maps written out, if that is worth `allowance` iterations.

    Otherwise the model as it is, and the iterations that it would be worth.
    """
    hidden = {j: term for j, term in enumerate(model.terms) if term.map.is_opaque}
    read = {j: _columns_read(term.map) for j, term in hidden.items()}
    shapes = [(term.map.shape[0], len(read[j])) for j, term in hidden.items()]
    entries = sum(map(math.prod, shapes))
    if not 0 < entries <= MOST_ENTRIES or not fits(_COPIES * entries):
        return model, math.inf
    price, iteration = 0.0, driver_cost(model.size)
    for term, shape in zip(hidden.values(), shapes, strict=True):
        product = term.map.cost + _CALLS_PER_PRODUCT * CALL_COST
        price += min(shape) * product + _FACTORS * dense_cost(max(shape), min(shape))
        iteration += product * (_PRODUCTS_OF_GRADIENT if _is_gradient(term) else _PRODUCTS_OF_LIFTED)
    if price > allowance * iteration:
        return model, math.ceil(price / iteration)
    terms = list(model.terms)
    for j, term in hidden.items():
        inputs = [term.map, term.map.apply(_random(model.size))]  # since the user's operator may change
        terms[j] = replace(term, map=memo.get(("probed", j), inputs, partial(_probed, term.map, read[j])))
    copy = replace(model, terms=tuple(terms))
    return copy if is_faithful(copy, model) else model, math.inf


def is_faithful(copy: Model, model: Model) -> bool:
    """Whether the maps that were written out act as their operators do, which a rough adjoint would spoil."""
    pairs = zip(copy.terms, model.terms, strict=True)
    return all(own.map is term.map or _act_alike(own.map, term.map) for own, term in pairs)


def _act_alike(matrix: LinearMap, operator: LinearMap) -> bool:
    x = _random(matrix.shape[1])
    sizes, errors = np.sqrt(matrix.row_squares(x * x)), np.abs(matrix.apply(x) - operator.apply(x))
    return bool((errors <= _FAITHFUL * (sizes + _NOISE * sizes.max())).all())


def _is_gradient(term: Term) -> bool:
    return term.function.smooth and term.role != "prox"


def _columns_read(source: LinearMap) -> Indices:
    """Those that some random combination of the rows does not miss."""
    return np.flatnonzero(source.adjoint(_random(source.shape[0])))


def _probed(source: LinearMap, columns: Indices) -> DenseMap | SparseMap:
    rows, size = source.shape
    matrix = np.empty((rows, len(columns)))
    if rows < len(columns):
        for row in range(rows):
            matrix[row] = source.adjoint(_unit(row, rows))[columns]
    else:
        for place, column in enumerate(columns):
            matrix[:, place] = source.apply(_unit(column, size))
    sizes = np.abs(matrix)
    in_row, in_column = sizes.max(axis=1, initial=0.0), sizes.max(axis=0, initial=0.0)
    matrix[(sizes < _ROUNDING * in_row[:, None]) & (sizes < _ROUNDING * in_column)] = 0.0
    return written(Form(rows, None, (Block(matrix, columns),)), size)


def _random(length: int) -> Array:
    return np.random.default_rng(0).uniform(1, 2, length)


def _unit(place: int, length: int) -> Array:
    unit = np.zeros(length)
    unit[place] = 1.0
    return unit
