"""Joins a hinge and its mirror image, as in a quantile or ε-insensitive loss, to read their rows once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.reducing.ties import Recall, Removal, scaled_by
from splitmodel.compiler.collect.slots import Draft, Joined, Slot
from splitmodel.functions.piecewise import Pos, Slopes, Tube
from splitmodel.linear.forms.columns import are_opposite

_MOST_HINGES = 50  # since every pair is tried
_ROUNDING = 1e-15
_NARROWEST = 1e-9  # of its distance from zero: a tube whose width may be rounding


class _Pair(NamedTuple):
    one: Draft
    other: Draft
    ratio: float  # of the other's weights to those of the first
    radius: Array  # half the way between their kinks


def join_hinges(drafts: list[Draft], recall: Recall) -> list[Draft]:
    """Those whose kinks meet."""
    for one, other, ratio, radius in _pairs(drafts):
        if (
            one in drafts
            and other in drafts
            and not radius.any()
            and recall(are_opposite, one.form, other.form)
        ):
            joined = replace(one, function=Slopes(-ratio, 1.0), label=Joined((one.source, other.source)))
            drafts = [joined if draft is one else draft for draft in drafts if draft is not other]
    return drafts


def find_tube(drafts: list[Draft], recall: Recall) -> tuple[list[Draft], Removal] | None:
    """Two with room between their kinks, and what takes their place. It removes no unknown."""
    for pair in _pairs([draft for draft in drafts if draft.groups is None]):
        one, other = pair[:2]
        is_wide = (pair.radius > _NARROWEST * np.abs(one.offsets)).all()
        if is_wide and recall(are_opposite, one.form, other.form):
            return [one, other], _tube(pair, recall)
    return None


def _pairs(drafts: list[Draft]) -> Iterator[_Pair]:
    hinges = [draft for draft in drafts if isinstance(draft.function, Pos) and draft.slot.role is None]
    for one, other in combinations(hinges if len(hinges) <= _MOST_HINGES else [], 2):
        if not one.count == other.count > 0:
            continue
        if np.ptp(ratios := other.weights / one.weights) <= _ROUNDING * ratios[0]:
            yield _Pair(one, other, float(ratios[0]), (one.offsets + other.offsets) / -2)


def _tube(pair: _Pair, recall: Recall) -> Removal:
    one, other, ratio, radius = pair
    if np.ptp(radius) < _NARROWEST * radius[0]:  # they differ by rounding, and even weights are cheaper
        radius = np.full(one.count, radius[0])
    slot = Slot(one.slot.argument, one.count, Joined((one.source, other.source)))
    form = recall(scaled_by, one.form, (1 / radius).tobytes())
    new = Draft(slot, Tube(ratio), form, one.offsets / radius + 1, one.weights * radius)

    def enter_duals(found: Multipliers) -> None:
        pull = found.of(slot) / radius
        found.enter(one.slot, np.maximum(pull, 0.0))
        found.enter(other.slot, np.maximum(-pull, 0.0))

    return Removal(slice(0, 0), [new], lambda x: x[:0], enter_duals)
