"""Takes the mean out of each group of a soft maximum: f(v) = mean(v) + f(v − mean(v)).

The function has no curvature along that direction, so lifted rows that could move along it would hold the
iteration back.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from splitmodel.compiler.model import Model
from splitmodel.functions.log_sum_exp import LogSumExp
from splitmodel.linear.maps import DenseMap, SparseMap

_MOST_ENTRIES = 100_000  # centring fills a map in, and a larger one is mostly used by its gradient anyway
# Of a column's squares. One that centring would cancel stays, or its rounding would pass for data.
_LEAST_LEFT = 0.01


def centred(model: Model) -> Model:
    terms, linear = list(model.terms), model.linear
    for j, term in enumerate(terms):
        source, width = term.map, term.function.width
        if not isinstance(term.function, LogSumExp) or term.role or term.count < 2 or width < 2:
            continue
        if not isinstance(source, DenseMap | SparseMap) or source.selection() is not None:
            continue
        if source.shape[0] * model.size > _MOST_ENTRIES:
            continue
        matrix = source.matrix if isinstance(source, DenseMap) else source.by_row.dense()
        columns = source.columns if isinstance(source, DenseMap) else np.arange(model.size)
        groups = matrix.reshape(width, term.count, -1)
        means = groups.mean(axis=0)
        left, whole = (np.square(part).sum(axis=(0, 1)) for part in (groups - means, groups))
        means[:, ~(left > _LEAST_LEFT * whole)] = 0.0
        if not means.any():
            continue
        terms[j] = replace(term, map=DenseMap((groups - means).reshape(matrix.shape), columns, model.size))
        linear = linear.copy()
        linear[columns] += term.weight @ means
    return model if linear is model.linear else replace(model, terms=tuple(terms), linear=linear)
