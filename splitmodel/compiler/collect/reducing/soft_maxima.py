"""Takes far means out of the groups of a dense soft maximum: f(v) = mean(v) + f(v − mean(v)).

In a choice or survival model the means then cancel against the linear cost. Left in, they would pass for
curvature and for force, in the metric and in the verdict alike.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Model
from splitmodel.functions.log_sum_exp import LogSumExp
from splitmodel.linear.forms.rows import ROUNDING
from splitmodel.linear.maps import DenseMap

_FAR = 0.8  # the share of some column's squares that its means must hold


class Leveller:
    """Gives the same maps as the last time if it is given the same, so that their factors stay too."""

    def __init__(self) -> None:
        self._parts: dict[tuple[DenseMap, int], tuple[DenseMap, Array] | None] = {}

    def level(self, model: Model) -> Model:
        keys = {
            j: (term.map, term.count)
            for j, term in enumerate(model.terms)
            if isinstance(term.function, LogSumExp) and term.function.width > 1
            if isinstance(term.map, DenseMap)
        }
        self._parts = {key: self._parts[key] if key in self._parts else _split(*key) for key in keys.values()}
        if not any(self._parts.values()):
            return model
        terms, linear, sizes, count = list(model.terms), model.linear.copy(), np.zeros(model.size), 0
        for j, key in keys.items():
            if parts := self._parts[key]:
                (source, means), weight = parts, terms[j].weight
                terms[j], count = replace(terms[j], map=source), count + source.shape[0]
                linear[source.columns] += weight @ means
                sizes[source.columns] += weight @ np.abs(means)
        linear[np.abs(linear) < ROUNDING * count * sizes] = 0.0
        return replace(model, terms=tuple(terms), linear=linear)


def _split(source: DenseMap, count: int) -> tuple[DenseMap, Array] | None:
    groups = source.matrix.reshape(-1, count, len(source.columns))
    shares = np.square(groups.sum(axis=0)).sum(axis=0) / len(groups)
    if not (shares > _FAR * source.column_squares()[source.columns]).any():
        return None
    rest = groups - groups[0]  # so that a column which is constant in each group leaves exact zeros
    rest -= (means := rest.mean(axis=0))
    return DenseMap(rest.reshape(source.matrix.shape), source.columns, source.shape[1]), means + groups[0]
