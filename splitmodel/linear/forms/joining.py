"""Writes AV + BW and A(V + W) as one matrix times one matrix of unknowns.

Working sets, the polish, intercepts and a factor for each column of the result all need that shape.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.forms.form import Form, Stage, add_forms
from splitmodel.linear.forms.kernels import Along, Matrix, Repeated
from splitmodel.linear.forms.rows import Rows, distinct
from splitmodel.linear.maps import is_uniform

_MOST_SUMMANDS = 3  # of one product, whose matrix is stored once for each


class _Product(NamedTuple):
    kernel: Matrix
    sides: tuple[int, int]  # the copies before and after
    outputs: Rows  # the one that each row of the form reads
    unknowns: Indices  # by summand, and then as the inputs lie
    scales: Array


def joined(form: Form) -> Form:
    """The form with one stage, if each row reads the same output of several that have the same shape."""
    stages = sorted(form.stages, key=lambda stage: stage.first)
    if form.blocks or (rows := form.sparse) is None or not all(map(_is_of_unknowns, stages)):
        return form
    if sum(stage.inner.entries / stage.inner.count for stage in stages) <= 1:
        return form
    products = [product for stage in stages if (product := _product(stage, rows))]
    if len(products) < len(stages) or not all(_are_alike(products[0], other) for other in products[1:]):
        return form
    first = products[0]
    ratios = [product.outputs.data[0] / first.outputs.data[0] for product in products]
    unknowns = _side_by_side([product.unknowns for product in products])
    scales = _side_by_side([ratio * product.scales for ratio, product in zip(ratios, products, strict=True)])
    if len(distinct(unknowns)) < len(unknowns):
        return form
    stage = Stage(Along(_kernel(products), *first.sides), Form(len(unknowns), Rows(None, unknowns, scales)))
    outputs = Rows(None, stage.first + first.outputs.indices, first.outputs.data)
    whole = Form(form.count, outputs, (), frozenset([stage]))
    rest = Rows(rows.indptr, rows.indices, rows.data * (rows.indices < stages[0].first)).tidy()
    return add_forms([whole, Form(form.count, rest)]) if rest.entries else whole


def _is_of_unknowns(stage: Stage) -> bool:
    operator, inner = stage.operator, stage.inner
    is_product = isinstance(operator, Along) and isinstance(operator.kernel, Matrix) and operator.copies > 1
    return is_product and not (inner.blocks or inner.stages)


def _product(stage: Stage, rows: Rows) -> _Product | None:
    operator, inner = stage.operator, stage.inner.rows()
    assert isinstance(operator, Along) and isinstance(operator.kernel, Matrix)
    summands = inner.entries // inner.count
    is_own = (stage.first <= rows.indices) & (rows.indices < stage.first + stage.count)
    outputs = Rows(None, rows.indices[is_own] - stage.first, rows.data[is_own])
    if not (0 < summands <= _MOST_SUMMANDS and (inner.lengths() == summands).all() and inner.data.all()):
        return None
    if not (np.array_equal(rows.owners()[is_own], np.arange(rows.count)) and outputs.data.all()):
        return None
    sides = operator.before, operator.after
    unknowns, scales = (
        np.moveaxis(part.reshape(sides[0], -1, sides[1], summands), -1, 0)
        for part in (inner.indices, inner.data)
    )
    return _Product(operator.kernel, sides, outputs, unknowns, scales)


def _are_alike(one: _Product, other: _Product) -> bool:
    kinds = [(each.sides, each.kernel.shape[0], each.kernel.is_dense) for each in (one, other)]
    reads_the_same = kinds[0] == kinds[1] and np.array_equal(one.outputs.indices, other.outputs.indices)
    return reads_the_same and is_uniform(other.outputs.data / one.outputs.data)


def _side_by_side(parts: list[Array]) -> Array:
    return np.concatenate([summand for part in parts for summand in part], axis=1).ravel()


def _kernel(products: list[_Product]) -> Matrix:
    matrices = [product.kernel.matrix for product in products for _ in product.unknowns]
    whole = np.hstack(matrices) if products[0].kernel.is_dense else sp.hstack(matrices, format="csr")
    return Repeated(whole, products[0].kernel) if len(products) == 1 else Matrix(whole)
