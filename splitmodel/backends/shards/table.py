"""A loss's arrays, cut into shards along the row chunks of its first dask array."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel._extras import require
from splitmodel.backends.shards.rows import Kernel, Rows, add_up
from splitmodel.functions.base import Function


def is_dask_array(given: Any) -> bool:
    return hasattr(given, "__dask_graph__") and hasattr(given, "chunks")


class Table:
    """`arrays` are those of `Rows`, for all the rows. Any may be a dask array, and one at least is."""

    def __init__(self, loss: Function, arrays: Sequence[Any], count: int, outputs: int) -> None:
        self.loss, self.count, self.outputs = loss, count, outputs
        self.columns = sum(matrix.shape[1] for matrix in arrays[: len(arrays) // 2 - 1])
        # A single row stands for all, so each shard needs it whole.
        self._arrays = [a.compute() if is_dask_array(a) and a.shape[0] < count else a for a in arrays]
        remote = [array for array in self._arrays if is_dask_array(array)]
        lengths = tuple(length for length in remote[0].chunks[0] if length)
        self.remote = [array.rechunk((lengths, array.shape[1])) for array in remote]
        self._starts = [0, *accumulate(lengths)]

    def outline(self, shard: int) -> Rows:
        """One shard, with None for each chunk of `remote`."""
        start, stop = self._starts[shard : shard + 2]
        arrays = [None if is_dask_array(a) else a if a.shape[0] == 1 else a[start:stop] for a in self._arrays]
        return Rows(self.loss, tuple(arrays), self.outputs, start, stop - start)

    def reduce(self, kernel: Kernel, *args: Array) -> Array:
        """The kernel's sum over all rows, as one computation on Dask's current scheduler."""
        delayed = require("dask", "dask").delayed
        shards = zip(*(array.to_delayed().ravel() for array in self.remote), strict=True)
        parts = [
            delayed(partial(_on_shard, self.outline(shard), kernel, args))(*chunks)
            for shard, chunks in enumerate(shards)
        ]
        return delayed(sum)(parts).compute()


def _on_shard(outline: Rows, kernel: Kernel, args: Sequence[Array], *chunks: Any) -> Array:
    with np.errstate(all="ignore"):
        return add_up(list(outline.filled(chunks).blocks()), kernel, *args)
