"""Takes out a variable that one square and one kink share, as outliers do. Together they are Huber's loss."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.reducing.ties import Recall, Removal, Slack, scaled_by
from splitmodel.compiler.collect.slots import Draft, Joined, Slot
from splitmodel.functions.piecewise import Huber, Square
from splitmodel.linear.forms import columns
from splitmodel.linear.forms.form import Form
from splitmodel.linear.maps import is_uniform

_FURTHEST = 10.0  # thresholds, by which a price may shift the loss; more would leave large terms to cancel


def outlier_counts(drafts: list[Draft]) -> set[int]:
    """The sizes that such a variable could have."""
    squares = {draft.count for draft in drafts if isinstance(draft.function, Square)}
    return squares.intersection(draft.count for draft in drafts if draft.function.slopes)


def remove_outliers(slack: Slack, recall: Recall) -> Removal | None:
    """For the kink's argument u, the least of w (e − ku)² + h|u| is w huber(e, h / 2w|k|).

    A further cost of mu is (m / k) e, and moves the centre of the square to m / 2wk.
    """
    if slack.links or slack.bounds or len(slack.others) != 2:
        return None
    span, (square, kink) = slack.span, sorted(slack.others, key=lambda draft: bool(draft.function.slopes))
    has_role = square.slot.role or kink.slot.role
    if has_role or not (isinstance(square.function, Square) and kink.function.slopes):
        return None
    parts = [recall(_parted, draft.form, span.start, span.stop) for draft in (square, kink)]
    if None in parts:
        return None
    (own, in_square), (scale, in_kink) = parts
    (left, right), ratios, price = kink.function.slopes, -own / scale, slack.linear[span] / scale
    stiffness, lean = 2 * square.weights * ratios, kink.weights * (left + right) / 2 + price
    thresholds, centre = kink.weights * (right - left) / (2 * np.abs(stiffness)), lean / stiffness
    offset, threshold = square.offsets + ratios * kink.offsets - centre, float(thresholds[0])
    if bool(in_square.entries) == bool(in_kink.entries) or not is_uniform(thresholds):
        return None
    if not (np.abs(centre).max() < _FURTHEST * threshold < np.inf and np.isfinite(offset).all()):
        return None
    form = in_square if in_square.entries else recall(scaled_by, in_kink, ratios.tobytes())
    slot = Slot(square.slot.argument, square.count, Joined((square.source, kink.source)))
    slope, size = lean / ratios, len(slack.linear)

    def value(x: Array) -> Array:
        residual = columns.times(form, x) + offset
        excess = (residual - residual.clip(-threshold, threshold)) / ratios
        return (excess - kink.offsets - columns.times(in_kink, x)) / scale + 0.0

    def enter_duals(found: Multipliers) -> None:
        found.enter(square.slot, pull := found.of(slot) + slope)
        found.enter(kink.slot, ratios * pull - price)

    new = Draft(slot, Huber(threshold), form, offset, square.weight)
    if not (lean.any() or price.any()):
        return Removal(span, [new], value, enter_duals)
    tilt = columns.combined(form, slope, size) - columns.combined(in_kink, price, size)
    constant = slope @ (offset + centre / 2) - price @ kink.offsets
    return Removal(span, [new], value, enter_duals, tilt, float(constant))


def _parted(form: Form, start: int, stop: int) -> tuple[Array, Form] | None:
    return columns.split_diagonal(form, slice(start, stop))
