"""A dask array as a leaf. It is neither copied nor computed."""

from __future__ import annotations

import math
from typing import Any

from splitmodel.modelling.data import Value, check_kind
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.printing import Printer


class Shards(Expression):
    sharded = True

    def __init__(self, array: Any) -> None:
        check_kind(array.dtype, "The dask array")
        if any(math.isnan(length) for length in array.shape):
            raise ValueError(
                "The dask array has chunks of unknown size. Call its compute_chunk_sizes() first."
            )
        if array.ndim > 2 or not array.size:
            raise ValueError(
                f"A dask array must be a vector or a matrix with entries, not of shape {array.shape}."
            )
        self.array = array
        self.shape, self.size = tuple(map(int, array.shape)), int(array.size)

    @property
    def value(self) -> Value:
        return self.array.astype(float)  # arithmetic on small integers would wrap around

    def find_sign(self) -> None:
        """This reads all the data, so is done only where convexity depends on it."""
        counts = (self.array < 0).any() + 2 * (self.array > 0).any()
        has_positive, has_negative = divmod(int(counts.compute()), 2)
        self.nonneg, self.nonpos = not has_negative, not has_positive

    def text(self, show: Printer) -> str:
        return f"<dask {'×'.join(map(str, self.shape))}{'-vector' if self.ndim == 1 else ' matrix'}>"
