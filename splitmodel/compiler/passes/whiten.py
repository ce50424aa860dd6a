"""Lifts orthonormal combinations of long equations that nearly depend on each other, as moments do.

No diagonal metric can tell such rows apart. The judge still reads the rows as they were written.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.evidence import Mixture
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.passes.sort import Mapped
from splitmodel.functions.box import Box
from splitmodel.linear.balance import reciprocal
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.stack import take_rows

_FULL = 0.25  # the least share of the columns that the rows read, which their combinations fill in
_MOST_WORK = 2e9
_SAMPLE = 48  # rows that are looked at first
# Singular values over the largest: those that raise suspicion, that call for it, and that count as zero.
_SUSPECT, _DEPENDENT, _ROUNDING = (1e-7, 3e-2), 1e-2, 1e-10


def whiten(
    mapped: list[Mapped], natural: Callable[[], Array], memo: Memo
) -> tuple[list[Mapped], list[Mixture]]:
    """What to lift for `mapped`. The combinations are orthonormal in the `natural` metric."""
    kept, mixtures = [], []
    for rows in mapped:
        block, equations = _suspects(rows, memo)
        if block is None or (weights := _weights(block.matrix * np.sqrt(natural()[block.columns]))) is None:
            kept.append(rows)
            continue
        term, groups = rows.term, rows.groups
        assert (
            isinstance(term.function, Box)
            and isinstance(rows.map, DenseMap | SparseMap)
            and groups is not None
        )
        if len(others := np.setdiff1d(np.arange(len(groups)), equations)):
            kept.append(replace(rows, map=take_rows(rows.map, others), groups=groups[others]))
        mixtures.append(mixture := Mixture(rows.source, groups[equations], weights))
        offset, zeros = np.zeros((2, term.count))
        offset[mixture.places] = weights @ (term.offset - term.function.lower)[mixture.groups]
        combined = DenseMap(weights @ block.matrix, block.columns, block.shape[1])
        term = replace(term, function=Box(zeros, zeros), offset=offset)
        kept.append(Mapped(rows.source, term, combined, mixture.places))
    return kept, mixtures


def _suspects(rows: Mapped, memo: Memo) -> tuple[DenseMap | None, Indices]:
    """The long equations among the rows, if a sample of them is badly conditioned, and their places."""
    box, source = rows.term.function, rows.map
    if not (isinstance(box, Box) and isinstance(source, DenseMap | SparseMap)):
        return None, np.empty(0, dtype=np.intp)
    equations = np.broadcast_to(box.lower == box.upper, rows.term.count)[rows.groups].nonzero()[0]
    if len(equations) < 2:
        return None, equations
    if isinstance(source, SparseMap):
        lengths = source.by_row.lengths()[equations]
        equations = equations[lengths >= _FULL * lengths.max()]

    def look() -> DenseMap | None:
        if len(equations) < 2 or (block := _dense_rows(source, equations)) is None:
            return None
        sample = block.matrix[:_SAMPLE]
        sample = sample * _inverse_lengths(sample.T)
        sample *= _inverse_lengths(sample)[:, None]
        squares = np.linalg.eigvalsh(sample @ sample.T)
        least, most = np.square(_SUSPECT) * squares[-1]
        return block if ((least < squares) & (squares < most)).any() else None

    return memo.get(("suspect equations", rows.source), [source, equations], look), equations


def _weights(matrix: Array) -> Array | None:
    """Those of each combination. There are fewer than rows if some depend exactly."""
    scales = _inverse_lengths(matrix)
    vectors, values, _ = np.linalg.svd(matrix * scales[:, None], full_matrices=False)
    values = values[values > _ROUNDING * values[0]]
    if values[-1] > _DEPENDENT * values[0]:
        return None
    # Fixed signs let a warm start find the combinations as it left them.
    return (vectors[:, : len(values)] / np.copysign(values, vectors[0, : len(values)])).T * scales


def _dense_rows(source: DenseMap | SparseMap, rows: Indices) -> DenseMap | None:
    """None if they are too sparse, or too many."""
    count = len(rows)
    if isinstance(source, DenseMap):
        return cast(DenseMap, take_rows(source, rows)) if _is_in_reach(count, len(source.columns)) else None
    if source.entries < _FULL * count**2:
        return None
    lines = cast(SparseMap, take_rows(source, rows)).by_row
    is_read = np.bincount(lines.indices, minlength=source.shape[1]) > 0
    columns = is_read.nonzero()[0]
    if len(lines.data) < _FULL * count * len(columns) or not _is_in_reach(count, len(columns)):
        return None
    return DenseMap(lines.within(is_read).dense(), columns, source.shape[1])


def _is_in_reach(rows: int, columns: int) -> bool:
    return rows < columns <= _MOST_WORK / rows**2


def _inverse_lengths(rows: Array) -> Array:
    return np.sqrt(reciprocal(np.einsum("ij,ij->i", rows, rows)))
