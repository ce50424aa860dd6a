"""A form without stages, as a dense or a sparse matrix."""

from __future__ import annotations

import numpy as np

from splitmodel.linear.forms.form import Form, stack_forms
from splitmodel.linear.forms.mixed import as_mixed
from splitmodel.linear.forms.products import nearly_empty
from splitmodel.linear.forms.rows import ColumnRows, Rows, distinct
from splitmodel.linear.forms.separable import as_separable
from splitmodel.linear.maps import DenseMap, SparseMap

_WORTH_DENSE = 2_000  # entries


def written(given: Form, size: int) -> DenseMap | SparseMap:
    form = stack_forms([given])
    if form.blocks:
        matrix, columns = form.blocks[0].written(), form.blocks[0].columns
        if not nearly_empty(matrix):
            return DenseMap(matrix, columns.astype(np.intp), size)
        return SparseMap(Rows.of(matrix, columns).tidy().packed(size))
    if isinstance(form.sparse, ColumnRows):
        return SparseMap(form.sparse.columns(0, size), by_column=True)
    rows = form.rows().tidy()
    entries = len(rows.data)
    if rows.count > 1 and entries >= max(_WORTH_DENSE, 2 * rows.count):
        longest = int(rows.lengths().max())
        # The first few rows show most sparse matrices to be so, without a pass over the rest.
        if len(distinct(rows.indices[: 8 * longest])) <= 2 * longest:
            columns = distinct(rows.indices)
            if 2 * entries >= rows.count * len(columns):
                return DenseMap(rows.renumbered(columns).dense(len(columns)), columns.astype(np.intp), size)
    lines = rows.packed(size)
    return as_mixed(lines, given) or as_separable(lines) or SparseMap(lines)
