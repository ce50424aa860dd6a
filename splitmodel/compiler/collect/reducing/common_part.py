"""Takes the one direction that the columns of a large dense loss share out of it: Ax = A'x + ut with t = m·x.

Positive data and strongly correlated features have one. It would keep every gradient step short, while
an equation for each column of x costs little.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.passes.contradiction import hard_bounds
from splitmodel.compiler.passes.roles import BESIDE_LIFTED, give_roles
from splitmodel.compiler.passes.sleepers import find_sleepers
from splitmodel.compiler.passes.sort import Sorted, sort_terms
from splitmodel.compiler.recipe import Recipe
from splitmodel.functions.box import Box
from splitmodel.linear.common_way import COMMON, common_way
from splitmodel.linear.forms.form import Form
from splitmodel.linear.forms.kernels import Along, Matrix
from splitmodel.linear.forms.rows import Rows
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.forms.written import written
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap

_MOST_COPIES = 100
_LEAST_LEFT = 1e-8  # of a column's squares. One that would all but cancel stays whole
_LABEL = "the common part of the loss's columns"


@dataclass(frozen=True, eq=False)
class CommonPart:
    """The solver's x ends with one more entry for each row of `inputs`, which is that row of `shares` · x."""

    size: int  # without those
    inputs: Indices
    shares: Array

    def restored(self, x: Array) -> Array:
        return x[: self.size]

    def reduced(self, own: Array, known: int) -> Array:
        return np.append(own, np.einsum("ij,ij->i", self.shares, own[self.inputs]))

    def equations(self) -> Term:
        count, size = len(self.inputs), self.size + len(self.inputs)
        columns = np.column_stack([self.inputs, np.arange(self.size, size)])
        rows, zeros = Rows.regular(columns, np.column_stack([self.shares, -np.ones(count)])), np.zeros(count)
        return Term(Box(zeros, zeros), written(Form(count, rows), size), zeros, np.ones(count), (_LABEL,))


def without_common_part(model: Model, forms: Sequence[Form]) -> tuple[Model, CommonPart] | None:
    """That of the dearest term. `forms` are the first of each term. The equations come last."""
    j = max(range(len(forms)), key=lambda j: model.terms[j].map.cost, default=0)
    if not forms or not model.terms[j].function.smooth:
        return None
    source, others = model.terms[j].map, [term.map for k, term in enumerate(model.terms) if k != j]
    matrix, copies = _matrix(source)
    if matrix is None:
        return None
    if not all(isinstance(other, DenseMap | SparseMap) for other in others):
        return None
    if (way := common_way(matrix, copies)) is None or not _would_gain(model, j):
        return None
    if (split := _split(matrix, way)) is None:
        return None
    if isinstance(source, DenseMap):
        loss: LinearMap = DenseMap(split[0], np.append(source.columns, model.size), model.size + 1)
        part = CommonPart(model.size, source.columns[None], split[1][None])
    else:
        assert isinstance(source, StagedMap)
        loss, part = _of_product(forms[j], model.size, *split)
    size = loss.shape[1]
    terms = [
        replace(term, map=loss if k == j else _wider(term.map, size)) for k, term in enumerate(model.terms)
    ]
    linear = np.pad(model.linear, (0, size - model.size))
    return replace(model, size=size, terms=(*terms, part.equations()), linear=linear), part


def _matrix(source: LinearMap) -> tuple[Array | None, int]:
    """A dense one, and its number of copies."""
    if isinstance(source, StagedMap) and (product := source.product) and product.copies <= _MOST_COPIES:
        assert isinstance(product.kernel, Matrix)
        return product.kernel.matrix, product.copies
    return source.matrix if isinstance(source, DenseMap) else None, 1


def _of_product(form: Form, size: int, matrix: Array, shares: Array) -> tuple[StagedMap, CommonPart]:
    (stage,) = map(copy, form.stages)
    product, inner = stage.operator, stage.inner.rows().tidy()
    assert isinstance(product, Along)
    places, shape = product.inputs_by_copy(), (product.before, -1, product.after)
    columns, scales = (
        np.concatenate([old.reshape(shape), new.reshape(shape)], axis=1).ravel()
        for old, new in ((inner.indices, size + np.arange(len(places))), (inner.data, np.ones(len(places))))
    )
    stage.operator = Along(Matrix(matrix), product.before, product.after)
    stage.inner = Form(len(columns), Rows(None, columns, scales))
    loss = StagedMap(Form(form.count, form.sparse, form.blocks, frozenset([stage])), size + len(places))
    return loss, CommonPart(size, inner.indices[places], shares * inner.data[places])


def _wider(source: LinearMap, size: int) -> LinearMap:
    if isinstance(source, DenseMap):
        return DenseMap(source.matrix, source.columns, size)
    assert isinstance(source, SparseMap)
    return SparseMap(source.by_row._replace(width=size))


def _would_gain(model: Model, source: int) -> bool:
    """A factor does not mind the common part, and a lone constraint would lose its place in the prox."""
    terms = sort_terms(model)
    if sum(rows.map.shape[0] for rows in terms.mapped) == 1:
        return False
    has_classes = model.terms[source].function.width > 1
    if has_classes and not _suits_classes(model.terms[source], terms):
        return False
    is_screened = find_sleepers(model, terms, hard_bounds(terms, model.size)) is not None
    allowance = BESIDE_LIFTED if has_classes else Recipe.allowance
    roles = give_roles(terms, model.size, 0.0 if is_screened else allowance, Memo(), True, False)
    return any(rows.source == source for rows in roles.gradients)


def _suits_classes(loss: Term, terms: Sorted) -> bool:
    """A soft maximum is flat along each feature's classes. Among mere kinks, only the polish crosses that."""
    is_kinked = any(piece.is_separable or piece.function.is_set for piece in terms.direct)
    return isinstance(loss.map, StagedMap) and bool(terms.squares or terms.mapped or not is_kinked)


def _split(matrix: Array, way: Array) -> tuple[Array, Array] | None:
    """A' with u as its last column, and m."""
    squares = np.einsum("ki,ki->i", matrix, matrix)
    scales = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    common = matrix @ (way * scales)
    common *= np.sqrt(len(common) / common.dot(common))
    shares = common @ matrix / len(common)
    parts = len(common) * np.square(shares * scales)
    if not parts.mean() > COMMON:
        return None
    shares[parts > 1 - _LEAST_LEFT] = 0.0
    rest = np.empty((len(matrix), len(shares) + 1), order="F" if matrix.flags.f_contiguous else "C")
    np.multiply(common[:, None], np.append(-shares, 1.0), out=rest)
    rest[:, :-1] += matrix
    return rest, shares
