"""Joins costs with different kinks on the same rows, as tiered prices have, so that they share one prox."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from splitmodel.compiler.collect.reducing.ties import Recall
from splitmodel.compiler.collect.slots import Draft, Joined
from splitmodel.functions.base import Function
from splitmodel.functions.kinks import Kinks
from splitmodel.functions.piecewise import Slopes
from splitmodel.linear.forms.columns import are_opposite
from splitmodel.linear.forms.form import Form
from splitmodel.linear.maps import is_uniform

_FEWEST_ROWS = 16


def join_tiers(drafts: list[Draft], pinned: list[Draft], recall: Recall) -> list[Draft]:
    """The `pinned` drafts stay, since duals are read from their multipliers."""
    costs = [draft for draft in drafts if _has_one_kink(draft) and draft not in pinned]
    counts = Counter([draft.count for draft in costs])
    groups: dict[Hashable, dict[Draft, float]] = {}
    for draft in costs:
        if counts[draft.count] > 1:
            signs = groups.setdefault(_mark(draft.form), {draft: 1.0})
            if sign := recall(_sign, next(iter(signs)).form, draft.form):
                signs[draft] = sign
    for signs in (signs for signs in groups.values() if len(signs) > 1):
        first, joined = next(iter(signs)), _joined(signs)
        drafts = [
            joined if draft is first else draft for draft in drafts if draft is first or draft not in signs
        ]
    return drafts


def _mark(form: Form) -> Hashable:
    """What equal and opposite forms have in common, which is quick to find and seldom shared by others."""
    dense = [
        (block.columns[0], abs(block.matrix.flat[0] * np.ravel(block.scale)[0])) for block in form.blocks
    ]
    return form.count, form.entries, 0 if form.sparse is None else int(form.sparse.indices.sum()), *dense


def _has_one_kink(draft: Draft) -> bool:
    if (slopes := draft.function.slopes) is None or draft.slot.role is not None:
        return False
    return slopes[0] <= 0 <= slopes[1] and draft.count >= _FEWEST_ROWS


def _sign(one: Form, other: Form) -> float:
    """That which takes one to the other, or zero."""
    if one is other or are_opposite(one.scaled(-1.0), other):
        return 1.0
    return -1.0 if are_opposite(one, other) else 0.0


def _joined(signs: dict[Draft, float]) -> Draft:
    offsets = np.array([sign * draft.offsets for draft, sign in signs.items()])
    sides = np.array([sorted(sign * np.array(draft.function.slopes)) for draft, sign in signs.items()])
    left, right = sides.T[:, :, None] * np.array([draft.weights for draft in signs])
    weight = (right - left).sum(axis=0) / 2
    offset = offsets[offsets.any(axis=1).argmax()]  # the units are read from it
    places, left, right = offset - offsets, left / weight, right / weight
    function: Function = Kinks(places, left, right)
    if not places.any() and is_uniform(falling := left.sum(axis=0)):  # which more passes know
        function = Slopes(float(falling[0]), float(right[:, 0].sum()))
    label = Joined(tuple(draft.source for draft in signs))
    return replace(next(iter(signs)), function=function, offset=offset, weight=weight, label=label)
