"""The means of many sparse features, such as words or categories, which intercepts take up in each product.

Together they give the Hessian one large eigenvalue, which keeps every gradient step short. The centred map
cannot be factored, so this is only for a loss that starts on its gradient.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.collect.reducing.features import Features
from splitmodel.compiler.model import Model
from splitmodel.linear.balance import reciprocal
from splitmodel.linear.centred import CentredMap
from splitmodel.linear.costs import dense_cost, driver_cost
from splitmodel.linear.maps import LinearMap, are_unread
from splitmodel.linear.stack import take_columns

_FEWEST_ENTRIES, _DEAR = 35_000, 3  # and the iterations that one factor costs at least
_MOST_INTERCEPTS = 100
_LEAD = 2.0  # of the means' eigenvalue over the others
_LEAST_LEFT = 1e-3  # of a column's squares. One that would all but cancel stays whole
_ROUNDING = 1e-9


@dataclass(eq=False)
class SparseMeans(Features):
    intercepts: Indices
    inputs: Indices
    owners: Indices
    pull: Array
    source: CentredMap
    means: Array
    are_far: bool = True

    @property
    def centred(self) -> tuple[list[LinearMap], Array]:
        return [self.source], self.means


def sparse_means(model: Model) -> tuple[int, SparseMeans] | None:
    """With the number of their term, if that is a smooth loss and all others read x directly."""
    j = max(range(len(model.terms)), key=lambda j: model.terms[j].map.sparse_entries, default=None)
    if j is None or not _is_dear(source := model.terms[j].map, 1) or not source.has_quick_columns:
        return None
    loss, others = model.terms[j], [term.map for k, term in enumerate(model.terms) if k != j]
    if not loss.function.smooth or loss.role == "prox" or any(other.selection() is None for other in others):
        return None
    free = are_unread(np.arange(model.size), others).nonzero()[0]
    if not 0 < len(free) <= _MOST_INTERCEPTS or not _is_dear(source, len(free)):
        return None
    features = _beside(source, free)
    return None if features is None else (j, features)


def _is_dear(source: LinearMap, copies: int) -> bool:
    factor = copies * dense_cost(0, min(source.shape) / copies)
    return source.sparse_entries > _FEWEST_ENTRIES and factor > _DEAR * (
        2 * source.cost + driver_cost(source.shape[1])
    )


def _beside(source: LinearMap, intercepts: Indices) -> SparseMeans | None:
    if (selection := take_columns(source, intercepts).selection()) is None:
        return None
    (owners, pull), squares = selection, source.column_squares()
    if not squares[intercepts].all() or (of_columns := _column_owners(source, owners, squares)) is None:
        return None
    lengths, scales = squares[intercepts][of_columns], reciprocal(squares)
    means = source.adjoint(pull) / lengths
    shares = lengths * means**2 * scales
    means[shares > 1 - _LEAST_LEFT] = 0.0
    # In columns of unit length the other eigenvalues are at least one, and their mean is columns over rows.
    lead = shares.sum() / len(intercepts)
    if lead < _LEAD * (1 + np.count_nonzero(squares) / len(pull)):
        return None
    used = means.nonzero()[0]
    counts = np.bincount(of_columns[used], minlength=len(intercepts))
    centred = CentredMap(source, intercepts, of_columns, means)
    if counts.min() < counts.max() or lead < _LEAD * _upper_eigenvalue(centred, scales):
        return None
    inputs = used[of_columns[used].argsort(kind="stable")].reshape(len(intercepts), -1)
    return SparseMeans(intercepts, inputs, owners, pull, centred, means[inputs])


def _column_owners(source: LinearMap, owners: Indices, squares: Array) -> Indices | None:
    """None if the rows of some column belong to several intercepts."""
    if not owners.any():
        return np.zeros(len(squares), dtype=np.intp)
    mean, mean_square = (source.column_squares(owners**power) * reciprocal(squares) for power in (1.0, 2.0))
    return None if (mean_square - mean**2).max() > _ROUNDING else np.rint(mean).astype(np.intp)


def _upper_eigenvalue(source: LinearMap, scales: Array) -> float:
    """Near the largest of L diag(scales) Lᵀ where many are, as in a convolution, and below it elsewhere."""
    first = source.apply(scales * source.adjoint(np.random.default_rng(0).standard_normal(source.shape[0])))
    second = source.apply(scales * source.adjoint(first))
    return float(second.dot(second) / first.dot(second))
