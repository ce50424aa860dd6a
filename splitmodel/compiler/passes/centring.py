"""Takes the mean out of each group of a lifted soft maximum: f(v) = mean(v) + f(v − mean(v)).

The function has no curvature along that direction, so lifted rows that could move along it would hold the
iteration back.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from splitmodel.compiler.memo import Memo
from splitmodel.compiler.passes.sort import Mapped
from splitmodel.functions.log_sum_exp import LogSumExp
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap

# Centring fills a map in. Beyond the first size it may do so only where a factor would be dense anyway.
_FEW_ENTRIES, _MOST_ENTRIES, _MOST_FILL = 100_000, 20_000_000, 16
_MOST_OF_PRODUCT = 3_000_000  # beyond which a factor for each class gains more
# Of a column's squares. One that centring would cancel stays, or its rounding would pass for data.
_LEAST_LEFT = 0.01
_NEGLIGIBLE = 1e-12  # likewise; the collector has centred such a column already


def centred(lifted: list[Mapped], memo: Memo) -> tuple[list[Mapped], dict[int, DenseMap]]:
    """What to lift instead, and for each term that has changed, the map from x to the means taken out."""
    kept, means = [], {}
    for rows in lifted:
        term, source = rows.term, rows.map
        if isinstance(term.function, LogSumExp) and min(term.count, term.function.width) > 1:
            parts = memo.get(
                ("centred", rows.source), [source, term.count], partial(_split, source, term.count)
            )
            if parts is not None:
                rows, means[rows.source] = replace(rows, map=parts[0]), parts[1]
        kept.append(rows)
    return kept, means


def _split(source: LinearMap, count: int) -> tuple[DenseMap, DenseMap] | None:
    rows, size = source.shape
    if isinstance(source, StagedMap) and source.product and rows * size > _MOST_OF_PRODUCT:
        return None
    if (written := source.explicit()) is None or written.selection() is not None:
        return None
    if rows * size > max(_FEW_ENTRIES, min(_MOST_FILL * written.entries, _MOST_ENTRIES)):
        return None
    matrix = written.by_row.dense() if isinstance(written, SparseMap) else written.matrix
    columns = np.arange(size) if isinstance(written, SparseMap) else written.columns
    groups = matrix.reshape(-1, count, len(columns))
    means = groups.mean(axis=0)
    shares, whole = len(groups) * np.square(means).sum(axis=0), written.column_squares()[columns]
    means *= (_NEGLIGIBLE * whole < shares) & (shares < (1 - _LEAST_LEFT) * whole)
    if not means.any():
        return None
    return DenseMap((groups - means).reshape(matrix.shape), columns, size), DenseMap(means, columns, size)
