"""Linear rows that tie each entry of a variable t to the other variables, and what taking t out gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.slots import Draft
from splitmodel.functions.box import Box
from splitmodel.linear.forms.columns import scaled, split_diagonal
from splitmodel.linear.forms.form import Form

# Calls a function of forms and numbers, or gives what that gave for the last values of the Parameters.
Recall = Callable[..., Any]


class Tie(NamedTuple):
    """Rows of a Box, read as lower <= t − line(x) <= upper. They were `coefficients` times that."""

    draft: Draft
    coefficients: Array
    line: Form
    lower: Array
    upper: Array


class Slack(NamedTuple):
    """A variable with all the drafts that read it, and the costs of all the variables."""

    name: object
    span: slice
    links: list[Tie]
    bounds: list[Tie]  # whose lines are empty
    others: list[Draft]
    linear: Array
    lightest: float  # of the objective's prices and weights


@dataclass(frozen=True, eq=False)
class Removal:
    """`new` drafts take the place of all that read `span`, and its price becomes tilt · x + constant."""

    span: slice
    new: list[Draft]
    value: Callable[[Array], Array]  # of the variable, from the others
    enter_duals: Callable[[Multipliers], None]  # of the drafts that went, from those of the new ones
    tilt: Array | float = 0.0
    constant: float = 0.0


def as_slack(
    name: object, span: slice, readers: list[Draft], linear: Array, lightest: float, recall: Recall
) -> Slack:
    slack = Slack(name, span, [], [], [], linear, lightest)
    for draft in readers:
        box = draft.function
        if not isinstance(box, Box) or (solved := recall(_solved, draft.form, span.start, span.stop)) is None:
            slack.others.append(draft)
            continue
        coefficients, line = solved
        one, other, rising = box.lower / coefficients, box.upper / coefficients, coefficients > 0
        tie = Tie(draft, coefficients, line, np.where(rising, one, other), np.where(rising, other, one))
        (slack.links if line.entries else slack.bounds).append(tie)
    return slack


def scaled_by(form: Form, factors: bytes) -> Form:
    """They come as bytes, so that the same numbers recall the same form."""
    return scaled(form, np.frombuffer(factors))


def _solved(form: Form, start: int, stop: int) -> tuple[Array, Form] | None:
    split = split_diagonal(form, slice(start, stop))
    return None if split is None else (split[0], scaled(split[1], -1 / split[0]))
