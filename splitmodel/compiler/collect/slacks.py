"""Rules that remove a variable which only stands for an expression in the others.

An equality defines it, or its cost presses it onto the largest of some floors, as in the textbook forms of
the support vector machine and of ℓ1 regression. Without it a model keeps its dense blocks and its kinks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.slots import Draft, Joined, Slot
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.norms import Norm2
from splitmodel.functions.piecewise import Abs, Pos, Square, SquaredPos
from splitmodel.linear.forms import columns
from splitmodel.linear.forms.form import Form
from splitmodel.linear.maps import is_uniform

# Calls a function of forms and numbers, or gives what that gave for the last values of the Parameters.
Recall = Callable[..., Any]


class Tie(NamedTuple):
    """Rows of a Box, read as lower <= t − line(x) <= upper. They were `coefficients` times that."""

    draft: Draft
    coefficients: Array
    line: Form
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Removal:
    """`new` drafts take the place of all that read `span`, and its price becomes tilt · x + constant."""

    span: slice
    new: list[Draft]
    value: Callable[[Array], Array]  # of the variable, from the others
    enter_duals: Callable[[Multipliers], None]  # of the drafts that went, from those of the new ones
    tilt: Array | float = 0.0
    constant: float = 0.0


def remove(span: slice, readers: list[Draft], linear: Array, name: object, recall: Recall) -> Removal | None:
    """`readers` are all the drafts that read the variable."""
    ties = [tie for draft in readers if (tie := _tie(draft, span, recall)) is not None]
    links = [tie for tie in ties if tie.line.entries]
    if len(links) == 1 and (links[0].lower == links[0].upper).all():
        own = [draft for draft in readers if draft is not links[0].draft]
        return _defined(span, links[0], own, linear, recall)
    others = [draft for draft in readers if all(draft is not tie.draft for tie in ties)]
    return _pressed(span, ties, others, linear, name, recall) if links and len(others) <= 1 else None


def _tie(draft: Draft, span: slice, recall: Recall) -> Tie | None:
    box = draft.function
    if not isinstance(box, Box) or (solved := recall(_solved, draft.form, span.start, span.stop)) is None:
        return None
    coefficients, line = solved
    one, other, rising = box.lower / coefficients, box.upper / coefficients, coefficients > 0
    return Tie(draft, coefficients, line, np.where(rising, one, other), np.where(rising, other, one))


def _solved(form: Form, start: int, stop: int) -> tuple[Array, Form] | None:
    if (split := columns.split_diagonal(form, slice(start, stop))) is None:
        return None
    coefficients, rest = split
    return coefficients, rest.scaled(
        -1 / (float(coefficients[0]) if is_uniform(coefficients) else coefficients)
    )


def _defined(span: slice, link: Tie, own: list[Draft], linear: Array, recall: Recall) -> Removal | None:
    """t = line(x) + level."""
    line, level, price = link.line, link.lower, linear[span].copy()
    bounds = [tie for draft in own if (tie := _tie(draft, span, recall)) is not None]
    terms = [draft for draft in own if all(draft is not tie.draft for tie in bounds)]
    if not np.isfinite(level).all() or not all(_may_read_line(draft, span) for draft in terms):
        return None
    if len(terms) + bool(bounds) > 1 and not line.selects():
        return None  # each would need its own copy of the rows
    new, entries = [], []
    for draft in own:
        rows = draft.form.sparse
        assert rows is not None
        entries.append((draft.slot, rows.indices - span.start, rows.data))
        shift = rows.data * level[rows.indices - span.start]
        moved = replace(draft, form=recall(_through, draft.form, line, span.start))
        moved.label = Joined((draft.source, link.draft.source))
        if isinstance(box := draft.function, Box):
            moved.function = Box(box.lower - shift, box.upper - shift)
        else:
            moved.offset = shift if draft.offset is None else draft.offset + shift
        new.append(moved)

    def value(x: Array) -> Array:
        t = columns.times(line, x) + level
        for tie in bounds:
            t = np.minimum(np.maximum(t, tie.lower), tie.upper)
        return t

    def enter_duals(found: Multipliers) -> None:
        pulls = (
            np.bincount(places, scale * found.of(slot).ravel(), len(price)) for slot, places, scale in entries
        )
        found.enter(link.draft.slot, -sum(pulls, price) / link.coefficients)

    tilt = columns.combined(line, price, len(linear)) if price.any() else 0.0
    return Removal(span, new, value, enter_duals, tilt, float(price @ level))


def _may_read_line(draft: Draft, span: slice) -> bool:
    """Whether the term reads only the variable, and promises nothing exact about its entries."""
    function, rows = draft.function, draft.form.sparse
    if rows is None or not draft.form.selects() or rows.indices.min() < span.start:
        return False
    gives_zeros = isinstance(function, Abs | Norm2) and (draft.offset is None or not draft.offset.all())
    is_plain = function.full_domain and function.has_prox and function.trusted and draft.slot.role is None
    return (
        is_plain
        and not gives_zeros
        and rows.indices.max() < span.stop
        and rows.count <= span.stop - span.start
    )


def _through(selection: Form, line: Form, start: int) -> Form:
    rows = selection.sparse
    assert rows is not None
    return line.take(rows.indices - start).scaled(float(rows.data[0]) if is_uniform(rows.data) else rows.data)


def _pressed(
    span: slice, ties: list[Tie], others: list[Draft], linear: Array, name: object, recall: Recall
) -> Removal | None:
    """s = ±t costs more as it grows, and so is the largest of its floors line(x) + level."""
    sign = 1.0 if np.isfinite(ties[0].lower[0]) else -1.0
    sides = [(tie.lower, tie.upper) if sign > 0 else (-tie.upper, -tie.lower) for tie in ties]
    if not all(np.isfinite(floor).all() and (ceiling == np.inf).all() for floor, ceiling in sides):
        return None
    floors = [
        (tie, recall(Form.scaled, tie.line, sign), side[0]) for tie, side in zip(ties, sides, strict=True)
    ]
    grounds = [(tie, level) for tie, line, level in floors if not line.entries]
    floors = [floor for floor in floors if floor[1].entries]
    # A floor far from zero would leave a large constant to cancel.
    if len(grounds) > 1 or len(floors) > 2 or any(level.any() for _, level in grounds):
        return None
    if (cost := _cost(span, sign, linear[span], others, bool(grounds))) is None:
        return None
    function, weight, start = cost
    lines, levels = [line for _, line, _ in floors], [level for _, _, level in floors]
    label = Joined((others[0].source if others else f"the cost of {name}", *[t.draft.source for t in ties]))

    def draft(function: Function, k: int) -> Draft:
        slot = Slot(ties[0].draft.slot.argument, len(weight), label)
        return Draft(slot, function, lines[k], levels[k] - start, weight)

    if len(floors) == 1:
        new = [] if function is None else [draft(function, 0)]
    elif not recall(columns.are_opposite, *lines):
        return None
    elif not (gap := levels[0] + levels[1] - 2 * start).any():
        new = [draft(Square() if isinstance(function, SquaredPos) else Abs(), 0)]
    elif function is not None and (gap <= 0).all():  # at most one of the two is above the start
        new = [draft(function, 0), draft(function, 1)]
    else:
        return None

    def value(x: Array) -> Array:
        heights = [columns.times(line, x) + level for line, level in zip(lines, levels, strict=True)]
        least = 0.0 if grounds or isinstance(function, SquaredPos) else -np.inf
        return sign * np.maximum(np.max(heights, axis=0), least)

    def enter_duals(found: Multipliers) -> None:
        shares = [found.of(each.slot)[0] for each in new] or [weight]
        if len(shares) < len(floors):
            total = np.abs(shares[0]) if isinstance(function, SquaredPos) else weight
            shares = [(total + shares[0]) / 2, (total - shares[0]) / 2]
        for (tie, _, _), share in zip(floors, shares, strict=True):
            found.enter(tie.draft.slot, -sign * share / tie.coefficients)
        for tie, _ in grounds:
            share = np.zeros(len(weight)) if others else weight - sum(shares)
            found.enter(tie.draft.slot, -sign * share / tie.coefficients)

    if new:
        return Removal(span, new, value, enter_duals)
    tilt = columns.combined(lines[0], weight, len(linear))
    return Removal(span, new, value, enter_duals, tilt, float(weight @ levels[0]))


def _cost(
    span: slice, sign: float, price: Array, others: list[Draft], is_grounded: bool
) -> tuple[Function | None, Array, Array | float] | None:
    """f, weight and start such that a largest floor h costs weight · f(h − start). None is the identity."""
    if not others:
        return (Pos() if is_grounded else None, sign * price, 0.0) if (sign * price > 0).all() else None
    (draft,) = others
    split = columns.split_diagonal(draft.form, span)
    if price.any() or split is None or split[1].entries or draft.slot.role is not None:
        return None
    scale, weight = sign * split[0], 1.0 if draft.weight is None else draft.weight
    start = np.zeros(len(scale)) if draft.offset is None else -draft.offset / scale
    if isinstance(draft.function, Square) and not start.any():
        return SquaredPos(), weight * scale**2, start
    if isinstance(draft.function, Pos) and (scale > 0).all() and not (is_grounded and (start < 0).any()):
        return Pos(), weight * scale, start
    return None
