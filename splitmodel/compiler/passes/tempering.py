"""Scales down costs that outweigh the others by far, for the purpose of finding the model's units.

A prohibitive penalty acts as a constraint. Once it is met, the forces are those of the light terms.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Model, Term
from splitmodel.compiler.passes.magnitudes import is_curved

_WIDE, _ROUNDING = 1e5, 1e15  # ratios of a cost to the next lighter one
_TEMPERED = 1e3


def tempered(model: Model) -> tuple[Model, float]:
    """With the factor on its heavy costs, which is 1 if it has none."""
    costs = [np.abs(model.linear), *map(_costs, model.terms)]
    levels = np.unique(np.concatenate(costs))
    levels = levels[levels > 0]
    ratios = levels[1:] / levels[:-1]
    if not len(wide := np.flatnonzero(ratios > _WIDE)) or ratios[wide[-1]] > _ROUNDING:
        return model, 1.0
    factor = _TEMPERED / float(ratios[wide[-1]])
    linear, *others = (np.where(each > levels[wide[-1]], factor, 1.0) for each in costs)
    terms = [replace(term, weight=term.weight * own) for term, own in zip(model.terms, others, strict=True)]
    return replace(model, terms=tuple(terms), linear=model.linear * linear), factor


def _costs(term: Term) -> Array:
    """Of each group as it is written, whether its weight stands outside the function or inside."""
    if term.function.is_set or not term.count:
        return np.zeros(term.count)
    squares = term.map.row_squares(np.ones(term.map.shape[1])).reshape(-1, term.count).max(axis=0)
    return term.weight * (squares if is_curved(term) else np.sqrt(squares))
