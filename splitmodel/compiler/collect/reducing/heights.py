"""Takes out a variable that only bounds an atom from above and has a price, as in f(e) <= t."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.reducing.ties import Recall, Removal, Slack
from splitmodel.compiler.collect.slots import Draft, Joined, Slot
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.norms import Norm2
from splitmodel.linear.forms import columns
from splitmodel.linear.forms.form import Form


def remove_height(slack: Slack, recall: Recall) -> Removal | None:
    """Each group reads f(argument) <= coefficient · t + rest + level."""
    if slack.links or len(slack.others) != 1:
        return None
    (draft,), span = slack.others, slack.span
    count = span.stop - span.start
    if not (isinstance(draft.function, Epigraph) and draft.count == count):
        return None
    function = draft.function.function
    if not function.full_domain or function == Norm2(1):  # which knows nothing of its kink
        return None
    if (parts := recall(_parted, draft.form, span.start, span.stop)) is None:
        return None
    argument, coefficients, rest = parts
    offset, level = np.split(draft.offsets, [-count])
    weight, least = slack.linear[span] / coefficients, (function.minimum - level) / coefficients
    is_plain = not rest.entries and (coefficients > 0).all()
    are_idle = all(is_plain and ((tie.lower <= least) & (tie.upper == np.inf)).all() for tie in slack.bounds)
    if not (argument.entries and are_idle and (weight > 0).all()):
        return None
    label = Joined((f"the cost of {slack.name}", draft.source))
    new = Draft(Slot(draft.slot.argument, count, label), function, argument, offset, weight)

    def value(x: Array) -> Array:
        heights = function.value((columns.times(argument, x) + offset).reshape(-1, count))
        return (heights - columns.times(rest, x) - level) / coefficients

    def enter_duals(found: Multipliers) -> None:
        # A later removal may absorb an entrywise atom, whose constraint reads only the last row.
        pulls = found.of(new.slot) if function.width > 1 else np.zeros(count)
        found.enter(draft.slot, np.vstack([pulls, -weight]))
        for tie in slack.bounds:
            found.enter(tie.draft.slot, np.zeros(count))

    tilt = columns.combined(rest, -weight, len(slack.linear))
    return Removal(span, [new], value, enter_duals, tilt, -float(weight @ level))


def _parted(form: Form, start: int, stop: int) -> tuple[Form, Array, Form] | None:
    span = slice(start, stop)
    argument, last = map(form.take, np.split(np.arange(form.count), [start - stop]))
    if columns.reads(argument, span) or (split := columns.split_diagonal(last, span)) is None:
        return None
    return argument, *split
