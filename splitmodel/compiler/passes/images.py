"""Whether the lifted rows are the edges and the blurs of one image, so that the DCT can serve them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Term
from splitmodel.functions.base import Function
from splitmodel.linear.grid import FEW_ROWS, Grid, find_grid
from splitmodel.linear.lattice import Lattice
from splitmodel.linear.maps import LinearMap
from splitmodel.linear.stack import Stack

_DEAR_BESIDE_KINKS = 1.5e9  # of a lattice's factor
_LEVEL = 0.01  # of the entries' squares


def owners(terms: Sequence[Term]) -> list[int]:
    """For each term its own place, but for a domain that of its cost.

    Where a weight is zero, as for a Poisson count, the row of a cost is left to such a term.
    """
    costs = {term.sources: j for j, term in enumerate(terms) if term.function.nonneg_rows and term.sources}
    return [costs.get(term.sources, j) if term.function.is_set else j for j, term in enumerate(terms)]


def usable_lattice(
    stack: Stack, terms: Sequence[Term], maps: Sequence[LinearMap], is_rough: bool, memo: Memo
) -> tuple[Lattice, Grid | None] | None:
    """That of a stack of those terms' rows, if the DCT solves it, or `is_rough` and preconditions it.

    Rows with a bound or a kink of their own gain so much from a step of their own that they prefer factors.
    """
    parts: dict[int, list[LinearMap]] = {}
    for owner, source in zip(places := owners(terms), maps, strict=True):
        parts.setdefault(owner, []).append(source)
    found = memo.get("lattice", [maps, places], lambda: find_grid(stack, list(parts.values())))
    if found is None or found[1] is not None:
        return found
    tall = [(terms[j].function, maps[j]) for j in parts if maps[j].shape[0] > FEW_ROWS]
    if found[0].factor_cost < _DEAR_BESIDE_KINKS and any(_is_kinked_fit(*block) for block in tall):
        return None
    return found if is_rough and not any(_has_corners(*block) for block in tall) else None


def _has_corners(function: Function, source: LinearMap) -> bool:
    """Whether it is a set other than one round ball."""
    return function.is_set and (function.piecewise_quadratic or function.width < source.shape[0])


def _is_kinked_fit(function: Function, source: LinearMap) -> bool:
    """Whether it has kinks on rows that see the image's level, unlike differences of any order."""
    if not function.is_broken_line:
        return False
    ones = np.ones(source.shape[1])
    return bool(np.square(source.apply(ones)).sum() > _LEVEL * source.column_squares().sum())
