"""The multipliers of Terms, sorted back to the slots that the Terms came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.batch import Batch
from splitmodel.compiler.collect.slots import Draft, Slot
from splitmodel.compiler.model import Term
from splitmodel.functions.base import Function
from splitmodel.functions.epigraph import Sublevel
from splitmodel.functions.multiplier import MultiplierSearch


class Multipliers:
    def __init__(
        self, terms: dict[Batch, Term], multipliers: Sequence[Array], point: Callable[[], Array]
    ) -> None:
        self._point = point
        self._found: dict[Slot, tuple[Draft, Term, Array, slice]] = {}
        self._entered: dict[Slot, Array] = {}
        self._of_levels: dict[Term, Array] = {}
        for (batch, term), multiplier in zip(terms.items(), multipliers, strict=True):
            grouped, start = np.reshape(multiplier, (-1, term.count)), 0
            for draft in batch:
                self._found[draft.slot] = draft, term, grouped, slice(start, start := start + draft.count)

    def enter(self, slot: Slot, multipliers: Array) -> None:
        """Those of a slot that is in no term."""
        self._entered[slot] = np.atleast_2d(multipliers)

    def of(self, slot: Slot) -> Array:
        """λ, with a group in each column."""
        if slot not in self._found:
            return self._entered.get(slot, np.zeros((1, 0)))  # a slot with no groups makes no term
        _, _, grouped, span = self._found[slot]
        return grouped[:, span]

    def of_level(self, slot: Slot) -> Array:
        """For f(v) <= level, the μ of each group such that λ is μ times a subgradient of f."""
        result = np.zeros(slot.count)
        if slot in self._found:
            draft, term, grouped, span = self._found[slot]
            if not isinstance(term.function, Sublevel):  # the level has become a constant height
                return -grouped[-1, span] * draft.rise
            if term not in self._of_levels:
                with np.errstate(all="ignore"):
                    self._of_levels[term] = _level_multiplier(
                        term.function, term.argument(self._point()), grouped
                    )
            result[slice(None) if draft.groups is None else draft.groups] = self._of_levels[term][span]
        return result


def _level_multiplier(sublevel: Sublevel, v: Array, normal: Array) -> Array:
    function, level = sublevel.function, sublevel.level
    length = np.linalg.norm(normal, axis=0)
    if not length.any():
        return length
    if function.degree and function.minimum == 0 and (level > 0).all():
        # Euler's identity: ⟨λ, v⟩ = μ · degree · f(v).
        return np.einsum("ij,ij->j", normal, v) / (function.degree * level)
    if function.smooth and (level > function.minimum).all():
        slope = np.linalg.norm(function.gradient(v), axis=0)
        if ((slope > 0) & (slope < np.inf)).all():
            return length / slope
    # λ is normal to the set at v, so a point along it projects back to v, by a prox whose step is μ.
    size = np.linalg.norm(v, axis=0)
    stretch = np.where(size > 0, size, 1.0) / np.where(length > 0, length, 1.0)
    return np.where(length > 0, _step_to_level(function, v + stretch * normal, level) / stretch, 0.0)


def _step_to_level(function: Function, outside: Array, level: Array) -> Array:
    """The least step whose prox takes each group down to its level."""
    if (level > function.minimum).all():
        search = MultiplierSearch(function)
        search(outside, np.broadcast_to(level, outside.shape[1]), 0.0)
        if len(search.multipliers):
            return search.multipliers
    # At a minimum with a kink, all longer steps do so too, and only bisection finds the least.
    low, high = np.full(outside.shape[1], -70.0), np.full(outside.shape[1], 70.0)
    for _ in range(42):
        middle = 0.5 * (low + high)
        reached = function.value(function.prox(outside, np.exp(middle))) <= level
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.exp(high)
