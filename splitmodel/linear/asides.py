"""Which rows and columns might be set aside, so that the rest of the normal equations stays sparse."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array
from splitmodel.linear.packed import Packed
from splitmodel.linear.stack import Stack

_SHORT = 24  # entries of a line that is never long
_OUTLYING, _CROWDED = 3, 8  # times the median of the long lines, or of all
_ACROSS = 0.5  # entries of the long rows for each column, if they are totals along an axis
_IN_MOST, _MOST_ASIDE = 0.25, 0.6  # shares of the rows


def asides(stack: Stack, forced: Array, hessian: sp.csr_array | None) -> list[tuple[Array, Array]]:
    """Masks of rows and of columns, which include the `forced` ones.

    The likelier pairs come first, so that the others are dropped before they are priced in full.
    """
    rows, columns = stack.shape
    no_rows = np.zeros(rows, dtype=bool)
    in_row, in_column = stack.counts(~no_rows, ~forced)
    long_rows, long_columns = _long(in_row, columns), _long(in_column, rows)
    choices = []
    if long_rows.any() or long_columns.any():
        border = long_columns | forced
        in_rest = stack.counts(~no_rows, ~border)[0]
        choices += [
            (_long(in_rest, columns), border),
            (long_rows, _long(stack.counts(~long_rows, ~forced)[1], rows) | forced),
            # As a total or a baseline does beside a convolution.
            (
                _stand_out(in_row, long_rows, _OUTLYING),
                _stand_out(in_column, long_columns, _OUTLYING) | forced,
            ),
        ]
        if long_columns.any():
            choices.append((in_rest > 1, border))  # as the equations beside max(x) do
    if (crowded := _stand_out(in_column, in_column > 0, _CROWDED)).any():
        choices.append((no_rows, crowded | forced))  # as the periods of a panel do beside its members
    touched = forced | (in_column > 0)
    if hessian is not None:
        touched |= np.diff(hessian.indptr) > 0
    choices += [(in_row > 1, forced), (no_rows, forced), (no_rows, touched)]
    return list({wide.tobytes() + border.tobytes(): (wide, border) for wide, border in choices}.values())


def _long(counts: Array, length: int) -> Array:
    mean = counts.sum() / max(len(counts), 1)
    return counts > max(_SHORT, min(length / 40, 5 * math.sqrt(length), 30 * mean))


def _stand_out(counts: Array, among: Array, factor: float) -> Array:
    if not (is_long := among & (counts > _SHORT)).any():
        return is_long
    return is_long & (counts > factor * np.median(counts[among]))


def transposed_asides(rows: Packed, in_column: Array) -> tuple[Array, Array] | None:
    """Masks of their columns and of the rows, without which the others are likely to fall into small groups.

    So do the totals along one axis of a matrix, as in a transport or an allocation.
    """
    lengths, is_crowded = rows.lengths(), in_column > _IN_MOST * rows.lines
    is_aside = lengths > 2 * np.median(lengths)
    if lengths[is_aside].sum() < _ACROSS * len(in_column):
        is_aside = _is_behind(rows, is_crowded)
    if is_aside.mean() > _MOST_ASIDE:
        return None
    if is_crowded.any():
        is_crowded &= rows.pattern().combined(1.0 - is_aside) > 1
    return is_crowded, is_aside


def _is_behind(rows: Packed, is_ignored: Array) -> Array:
    """A mask of the rows that share a column with a shorter one, or with an earlier one of their length."""
    ranks = rows.lengths().argsort(kind="stable").argsort().repeat(rows.lengths())
    first = np.where(is_ignored, -1, rows.lines)
    np.minimum.at(first, rows.indices, ranks)
    leaders = first[rows.indices]
    return np.logical_or.reduceat((leaders >= 0) & (leaders < ranks), rows.indptr[:-1])
