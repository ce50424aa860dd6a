"""Takes out a variable that an equality defines, as a residual is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.reducing.ties import Recall, Removal, Slack
from splitmodel.compiler.collect.slots import Draft, Joined
from splitmodel.functions.box import Box
from splitmodel.functions.norms import Norm2
from splitmodel.functions.piecewise import Abs
from splitmodel.functions.quadratic import Quadratic
from splitmodel.linear.forms import columns
from splitmodel.linear.forms.form import Form

_HEAVY = 1e5  # times the lightest cost
_DEARER = 5.0  # times the prices that it would be added to


def remove_defined(slack: Slack, recall: Recall) -> Removal | None:
    """t = line(x) + level."""
    if len(slack.links) != 1:
        return None
    span, (link,) = slack.span, slack.links
    line, level, price = link.line, link.lower, slack.linear[span].copy()
    if (level != link.upper).any() or not np.isfinite(level).all():
        return None
    if not all(_may_read_line(draft, span) for draft in slack.others):
        return None
    if len(slack.others) + bool(slack.bounds) > 1 and not line.selects():
        return None  # each would need its own copy of the rows
    tilt = columns.combined(line, price, len(slack.linear)) if price.any() else np.zeros(len(slack.linear))
    if slack.bounds and _swamps(slack, tilt):
        return None  # spread over x, the price would swamp the other costs, even where t ends at zero

    new, entries = [], []
    for draft in slack.others + [tie.draft for tie in slack.bounds]:
        rows = draft.form.sparse
        assert rows is not None
        entries.append((draft.slot, rows.indices - span.start, rows.data))
        shift = rows.data * level[rows.indices - span.start]
        moved = replace(draft, form=recall(_through, draft.form, line, span.start))
        moved.label = Joined((draft.source, link.draft.source))
        if isinstance(box := draft.function, Box):
            moved.function = Box(box.lower - shift, box.upper - shift)
        else:
            moved.offset = draft.offsets + shift
        new.append(moved)

    def value(x: Array) -> Array:
        t = columns.times(line, x) + level
        for tie in slack.bounds:
            t = np.minimum(np.maximum(t, tie.lower), tie.upper)
        return t

    def enter_duals(found: Multipliers) -> None:
        force = price.copy()
        for slot, places, scale in entries:
            force += np.bincount(places, scale * found.of(slot).ravel(), len(price))
        found.enter(link.draft.slot, -force / link.coefficients)

    return Removal(span, new, value, enter_duals, tilt, float(price @ level))


def _swamps(slack: Slack, tilt: Array) -> bool:
    if np.abs(slack.linear[slack.span]).max() > _HEAVY * slack.lightest:
        return True
    is_shared = (tilt != 0) & (slack.linear != 0)
    return bool(is_shared.any() and np.median(np.abs(tilt[is_shared] / slack.linear[is_shared])) > _DEARER)


def _may_read_line(draft: Draft, span: slice) -> bool:
    """Whether the term reads only the variable, and promises nothing exact about its entries."""
    function, rows = draft.function, draft.form.sparse
    if rows is None or not draft.form.selects() or rows.count > span.stop - span.start:
        return False
    if isinstance(function, Quadratic):
        return False  # its Hessian would fill in
    gives_zeros = isinstance(function, Abs | Norm2) and (draft.offset is None or not draft.offset.all())
    is_plain = function.full_domain and function.has_prox and function.trusted and draft.slot.role is None
    return is_plain and not gives_zeros and bool(columns.within(rows.indices, span).all())


def _through(selection: Form, line: Form, start: int) -> Form:
    assert selection.sparse is not None
    return columns.scaled(line.take(selection.sparse.indices - start), selection.sparse.data)
