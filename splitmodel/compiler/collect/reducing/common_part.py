"""Takes the one direction that the columns of a large dense loss share out of it: Ax = A'x + ut with t = m·x.

Positive data and strongly correlated features have one. It would keep every gradient step short, while
one equation costs the prox only a search for its multiplier.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.passes.roles import give_roles
from splitmodel.compiler.passes.sort import sort_terms
from splitmodel.compiler.recipe import Recipe
from splitmodel.functions.box import Box
from splitmodel.linear.maps import DenseMap
from splitmodel.linear.stack import selecting

_SHORTEST_SIDE = 200
_SAMPLE = 16  # rows
_COMMON = 0.25  # of the columns' squares, once they are alike
_LEAD = 4.0  # over the next direction, which would otherwise keep the steps as short
_LEAST_LEFT = 1e-8  # of a column's squares. One that would all but cancel stays whole


@dataclass(frozen=True, eq=False)
class CommonPart:
    """The solver's x ends with one more entry, which is `normal` · x."""

    normal: Array

    def restored(self, x: Array) -> Array:
        return x[: len(self.normal)]

    def reduced(self, own: Array, known: int) -> Array:
        return np.append(own, self.normal @ own)


def without_common_part(model: Model, domain: Sequence[Term]) -> tuple[Model, CommonPart] | None:
    """If one such loss has only entrywise terms beside it. The equation is the last term."""
    mixing = [term for term in model.terms if term.function.width > 1 or term.map.selection() is None]
    if domain or len(mixing) != 1 or not isinstance(source := mixing[0].map, DenseMap):
        return None
    loss, size = mixing[0], model.size + 1
    if min(source.matrix.shape) < _SHORTEST_SIDE or not loss.function.smooth or loss.function.width > 1:
        return None
    if (way := _likely_way(source)) is None or not _is_used_by_gradient(model):
        return None
    if (split := _split(source, way)) is None:
        return None
    matrix, shares = split
    columns, terms = np.append(source.columns, model.size), []
    for term in model.terms:
        selection = term.map.selection()
        wider = DenseMap(matrix, columns, size) if selection is None else selecting(*selection, size)
        terms.append(replace(term, map=wider))
    row, label = (
        DenseMap(np.append(shares, -1.0)[None], columns, size),
        "the common part of the loss's columns",
    )
    terms.append(Term(Box(np.zeros(1), np.zeros(1)), row, np.zeros(1), np.ones(1), (label,)))
    normal = np.bincount(source.columns, shares, model.size)
    return replace(model, size=size, terms=tuple(terms), linear=np.append(model.linear, 0.0)), CommonPart(
        normal
    )


def _likely_way(source: DenseMap) -> Array | None:
    """Weights of the columns that sum them to their common part, if a few rows show one."""
    sample = source.matrix[:: len(source.matrix) // _SAMPLE]
    scales = 1 / np.sqrt(np.einsum("ki,ki->i", sample, sample) + 1e-300)
    sample = sample * scales
    sample /= np.sqrt(np.einsum("ki,ki->k", sample, sample) + 1e-300)[:, None]
    gains, ways = np.linalg.eigh(np.nan_to_num(sample @ sample.T))
    return ways[:, -1] @ sample if gains[-1] > max(_COMMON * len(sample), _LEAD * gains[-2]) else None


def _is_used_by_gradient(model: Model) -> bool:
    """A factor does not mind the common part."""
    return bool(give_roles(sort_terms(model), model.size, Recipe.allowance, Memo(), True, False).gradients)


def _split(source: DenseMap, way: Array) -> tuple[Array, Array] | None:
    """A' with u as its last column, and m."""
    matrix, squares = source.matrix, source.column_squares()[source.columns]
    scales = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    common = matrix @ (way * scales)
    common *= np.sqrt(len(common) / common.dot(common))
    shares = common @ matrix / len(common)
    parts = len(common) * np.square(shares * scales)
    if not parts.mean() > _COMMON:
        return None
    shares[parts > 1 - _LEAST_LEFT] = 0.0
    rest = np.empty((len(matrix), len(shares) + 1), order="F" if matrix.flags.f_contiguous else "C")
    np.multiply(common[:, None], np.append(-shares, 1.0), out=rest)
    rest[:, :-1] += matrix
    return rest, shares
