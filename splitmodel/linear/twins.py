"""Sparse rows that read the same columns, as those of AX do. Their Gram matrix is a sum of dense products."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.packed import Packed, pair_count

_MANY_PAIRS, _MANY_PARTNERS = 2e5, 8
_LEAST_SAVING = 4.0
_MOST_PLACES = 3e7  # which are all listed


def has_many_pairs(lengths: Array) -> bool:
    """Of entries that share a line. Fewer are listed in the time that a search for twins would take."""
    return bool(pair_count(lengths) >= max(_MANY_PAIRS, _MANY_PARTNERS * lengths.sum()))


def are_worth_blocks(places: float, pairs: float) -> bool:
    """For lines with so many `pairs`, whose sets' products have so many `places`."""
    return places <= min(pairs / _LEAST_SAVING, _MOST_PLACES)


class Twins(NamedTuple):
    """The sets of lines that read the same columns."""

    firsts: Indices  # a line of each set
    sets: Indices  # that of each line
    sizes: Indices

    @classmethod
    def of(cls, lines: Packed) -> Twins:
        """By two sums of random whole numbers, which are exact in any order."""
        pattern = lines.pattern()
        probes = np.random.default_rng(0).integers(2**53 // (lines.width + 1), size=(2, lines.width))
        one, other = (pattern.times(probe.astype(float)) for probe in probes)
        found = np.unique(one + 1j * other, return_index=True, return_inverse=True, return_counts=True)
        return cls(*found[1:])


class TwinBlocks:
    """Sets of one shape are multiplied in one call. The products lie at the places (`rows`, `columns`)."""

    def __init__(self, lines: Packed, twins: Twins) -> None:
        if not (matrix := lines.matrix()).has_sorted_indices:
            lines = Packed.of(matrix.sorted_indices())
        order, starts = twins.sets.argsort(kind="stable"), twins.sizes.cumsum() - twins.sizes
        shapes = twins.sizes.astype(np.int64) * (lines.width + 1) + lines.lengths()[twins.firsts]
        self._batches, places = [], []
        for shape in np.unique(shapes):
            size, length = divmod(int(shape), lines.width + 1)
            members = order[starts[shapes == shape][:, None] + np.arange(size)]
            entries = lines.indptr[members][:, :, None] + np.arange(length)
            read = lines.indices[entries[:, 0]].astype(np.intp)
            self._batches.append((members, lines.data[entries]))
            places.append(np.broadcast_arrays(read[:, :, None], read[:, None]))
        self.rows, self.columns = (np.concatenate([pair[side].ravel() for pair in places]) for side in (0, 1))

    def products(self, weights: Array) -> Array:
        parts = (
            (values * weights[members, None]).swapaxes(1, 2) @ values for members, values in self._batches
        )
        return np.concatenate([part.ravel() for part in parts])
