"""Takes out a variable that a cost or a budget presses onto the largest of its floors.

That turns the textbook forms of a hinge or an ℓ1 loss back into one kink on each row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.reducing.ties import Recall, Removal, Slack
from splitmodel.compiler.collect.slots import Draft, Joined, Slot
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.calculus import Sum
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.functions.piecewise import Abs, Pos, Square, SquaredPos
from splitmodel.linear.forms import columns
from splitmodel.linear.forms.finish import coefficients
from splitmodel.linear.forms.form import Form, stack_forms


class _Cost(NamedTuple):
    """A largest floor h costs weight · function(h − start), where no function is the identity."""

    function: Function | None
    weight: Array
    start: Array | float = 0.0
    side: float = 0.0  # ±1 if that is spent from the upper or the lower bound of a linear row


def remove_pressed(slack: Slack, recall: Recall, widest_as_rows: int) -> Removal | None:
    """s = ±t costs more as it grows. Its floors are one line or two opposite ones, and maybe zero."""
    links, bounds, others = slack.links, slack.bounds, slack.others
    if not 1 <= len(links) <= 2 or len(bounds) > 1 or len(others) > 1:
        return None
    sign = 1.0 if np.isfinite(links[0].lower[0]) else -1.0
    sides = [(tie.lower, tie.upper) if sign > 0 else (-tie.upper, -tie.lower) for tie in links + bounds]
    if not all(np.isfinite(floor).all() and (ceiling == np.inf).all() for floor, ceiling in sides):
        return None
    # A bound far from zero would leave a large constant to cancel.
    if (bounds and sides[-1][0].any()) or (cost := _cost(slack, sign)) is None:
        return None
    if cost.side and len(cost.weight) <= widest_as_rows:
        return None
    lines, levels = [recall(Form.scaled, tie.line, sign) for tie in links], [side[0] for side in sides]
    if (kinks := _kinks(cost, lines, levels, recall)) is None or (cost.side and not kinks):
        return None

    pressing = others[0].source if others else f"the cost of {slack.name}"
    label = Joined((pressing, *[tie.draft.source for tie in links + bounds]))
    argument, weight = links[0].draft.slot.argument, cost.weight
    new = [
        Draft(Slot(argument, len(weight), label), function, line, level - cost.start, weight)
        for function, line, level in zip(kinks, lines, levels, strict=False)
    ]
    if cost.side:
        new = [_budget(new, others[0], cost.side, slack.span, recall)]

    def value(x: Array) -> Array:
        heights = [columns.times(line, x) + level for line, level in zip(lines, levels, strict=False)]
        least = 0.0 if bounds or isinstance(cost.function, SquaredPos) else -np.inf
        return sign * np.maximum(np.max(heights, axis=0), least)

    def enter_duals(found: Multipliers) -> None:
        """The pressure on s is shared among its floors."""
        shares, pressure = [found.of(draft.slot)[0] for draft in new] or [weight], weight
        if cost.side:
            pulls, is_fixed = found.of(new[0].slot)[:, 0], isinstance(new[0].function, Sublevel)
            price = found.of_level(new[0].slot) if is_fixed else -pulls[-1:]
            found.enter(others[0].slot, cost.side * price)
            shares = list(weight * pulls[: len(kinks) * len(weight)].reshape(len(kinks), -1))
            pressure = price * weight
        if len(shares) < len(links):
            pressure = np.abs(shares[0]) if isinstance(cost.function, SquaredPos) else pressure
            shares = [(pressure + shares[0]) / 2, (pressure - shares[0]) / 2]
        shares.append(0 * weight if others and not cost.side else pressure - sum(shares))
        for tie, share in zip(links + bounds, shares, strict=False):
            found.enter(tie.draft.slot, -sign * share / tie.coefficients)

    if new:
        return Removal(slack.span, new, value, enter_duals)
    tilt = columns.combined(lines[0], weight, len(slack.linear))
    return Removal(slack.span, new, value, enter_duals, tilt, float(weight @ levels[0]))


def _cost(slack: Slack, sign: float) -> _Cost | None:
    price, plain = sign * slack.linear[slack.span], Pos() if slack.bounds else None
    if not slack.others:
        return _Cost(plain, price) if (price > 0).all() else None
    (draft,) = slack.others
    if price.any() or draft.slot.role is not None:
        return None
    if isinstance(box := draft.function, Box) and draft.count == 1 and not draft.form.stages:
        side = 1.0 if box.lower[0] == -np.inf else -1.0
        weight = side * sign * coefficients(draft.form, len(slack.linear))[slack.span]
        is_one_sided = np.isinf(box.lower[0]) != np.isinf(box.upper[0])
        return _Cost(plain, weight, side=side) if is_one_sided and (weight > 0).all() else None
    if (split := columns.split_diagonal(draft.form, slack.span)) is None or split[1].entries:
        return None
    scale, own = sign * split[0], draft.weights
    start = -draft.offsets / scale
    if isinstance(draft.function, Square) and not start.any():
        return _Cost(SquaredPos(), own * scale**2)
    if isinstance(draft.function, Pos) and (scale > 0).all() and not (slack.bounds and (start < 0).any()):
        return _Cost(Pos(), own * scale, start)
    return None


def _kinks(cost: _Cost, lines: list[Form], levels: list[Array], recall: Recall) -> list[Function] | None:
    """Functions of the first floors, less the start, whose sum is the cost's function of the largest."""
    function = cost.function
    if len(lines) == 1:
        return [] if function is None else [function]
    if not recall(columns.are_opposite, *lines):
        return None
    if not (overlap := levels[0] + levels[1] - 2 * cost.start).any():
        return [Square() if isinstance(function, SquaredPos) else Abs()]
    return [function, function] if function is not None and (overlap <= 0).all() else None


def _budget(terms: list[Draft], row: Draft, side: float, span: slice, recall: Recall) -> Draft:
    """The set in which the sum of `terms` takes the place of the variable's part of `row`."""
    first, box = terms[0], row.function
    assert isinstance(box, Box) and first.weight is not None
    form = recall(_budget_rows, row.form, span.start, span.stop, side, *[term.form for term in terms])
    offset = np.concatenate([first.weight * term.offset for term in terms if term.offset is not None])
    total, level = Sum(first.function, len(offset)), box.upper if side > 0 else -box.lower
    slot = Slot(first.slot.argument, 1, first.source)
    if form.count == len(offset):
        return Draft(slot, Sublevel(total, level), form, offset)
    return Draft(slot, Epigraph(total), form, np.append(offset, level))


def _budget_rows(row: Form, start: int, stop: int, side: float, *lines: Form) -> Form:
    entries = coefficients(row, max(int(row.columns()[-1]) + 1, stop))
    parts = [columns.scaled(line, np.abs(entries[start:stop])) for line in lines]
    entries[start:stop] = 0.0
    return stack_forms([*parts, columns.one_row(-side * entries)] if entries.any() else parts)
