"""Joins a hinge and its mirror image, as in a quantile loss, so that they read their rows once."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from splitmodel.compiler.collect.reducing.ties import Recall
from splitmodel.compiler.collect.slots import Draft, Joined
from splitmodel.functions.piecewise import Pos, Slopes
from splitmodel.linear.forms.columns import are_opposite
from splitmodel.linear.maps import is_uniform

_MOST_HINGES = 50  # since every pair is tried


def join_hinges(drafts: list[Draft], recall: Recall) -> list[Draft]:
    hinges = [draft for draft in drafts if isinstance(draft.function, Pos) and draft.slot.role is None]
    for one, other in combinations(hinges if len(hinges) <= _MOST_HINGES else [], 2):
        if one.count != other.count or one not in drafts or other not in drafts:
            continue
        shifts = [0.0 if draft.offset is None else draft.offset for draft in (one, other)]
        weights = [np.ones(1) if draft.weight is None else draft.weight for draft in (one, other)]
        ratio = weights[1] / weights[0]
        may_join = not np.any(shifts[0] + shifts[1]) and is_uniform(ratio)
        if may_join and recall(are_opposite, one.form, other.form):
            label = Joined((one.source, other.source))
            joined = replace(one, function=Slopes(-float(ratio[0]), 1.0), label=label)
            drafts = [joined if draft is one else draft for draft in drafts if draft is not other]
    return drafts
