"""From a form to the LinearMap that suits it."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.linear.forms.form import Form
from splitmodel.linear.forms.products import without_idle_outputs
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.forms.written import written
from splitmodel.linear.maps import LinearMap


def finish(form: Form, size: int, is_constraint: bool = False, is_smooth: bool = False) -> LinearMap:
    """The form as a map on `size` unknowns; the same object each time that it is asked for.

    A constraint is analysed row by row, so it is written out wherever there is room. A smooth term
    may need nothing but products.
    """
    if form.finished is None:
        needed = without_idle_outputs(form)
        form.finished = StagedMap(needed, size) if needed.stages else written(needed, size)
    source = form.finished
    if isinstance(source, StagedMap) and (is_constraint or not source.has_single_paths):
        return source if is_smooth and source.outruns_entries else source.compact or source
    return source


def coefficients(form: Form, size: int) -> Array:
    """The one row of a form, as a vector."""
    if form.stages:
        return StagedMap(form, size).lone_row()
    row = np.zeros(size) if form.sparse is None else form.sparse.summed(size)
    for block in form.blocks:
        row[block.columns] += block.written()[0]
    return row
