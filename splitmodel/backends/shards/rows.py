"""Some rows of a loss, and the sums over them. This is all that ever touches sharded data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, dense
from splitmodel.functions.base import Function

# A block this small is still in the cache for its second product, so a gradient reads memory once.
_BLOCK_ENTRIES = 2**19
_FEWEST_ROWS = 32

Kernel = Callable[..., Array]


@dataclass(frozen=True, eq=False)
class Rows:
    """Σ weight ∘ loss(Σ_p scale_p ∘ (matrix_p V_p) + shift) over `count` rows, from row `start`.

    `arrays` holds the matrices, the scales, the shift and the weight. Each has two axes, and a single
    row stands for all. The V_p are stacked in one matrix V, with a column for each of `outputs`.
    """

    loss: Function
    arrays: tuple[Any, ...]
    outputs: int
    start: int
    count: int

    def filled(self, chunks: Sequence[Any]) -> Rows:
        """With the chunks in the places of the arrays that are None."""
        given = iter(chunks)
        arrays = [next(given) if array is None else array for array in self.arrays]
        return replace(self, arrays=tuple(map(_plain, arrays)))

    def blocks(self) -> Iterator[Rows]:
        matrices = self.arrays[: self._parts]
        length = max(_BLOCK_ENTRIES // max(sum(matrix.shape[1] for matrix in matrices), 8), _FEWEST_ROWS)
        if any(sp.issparse(matrix) for matrix in matrices):
            length = self.count  # slices of these would be copies
        for first in range(0, self.count, length):
            count = min(length, self.count - first)
            arrays = [a if a.shape[0] in (1, count) else a[first : first + count] for a in self.arrays]
            for p in range(self._parts):
                if arrays[p].shape[0] < count:
                    arrays[p] = np.repeat(arrays[p], count, axis=0)
            yield replace(self, arrays=tuple(arrays), start=self.start + first, count=count)

    def value(self, v: Array) -> Array:
        u = self._product(v) + self._shift
        return np.sum(self._weight * self.loss.value(u.reshape(1, -1)).reshape(u.shape))

    def gradient(self, v: Array) -> Array:
        return self._adjoint(self._slopes(v))

    def gradient_squares(self, v: Array) -> Array:
        """The squares of the rows' gradients, added up."""
        return self._column_squares(self._slopes(v) ** 2)

    def gram_times(self, v: Array) -> Array:
        return self._adjoint(self._weight * self._product(v))

    def gram(self) -> Array:
        """The weighted Gram matrix of each output, side by side."""
        grams = []
        for output in range(self.outputs):
            root = np.sqrt(self._column(self._weight, output))
            parts = [matrix * (root * self._column(scale, output)) for matrix, scale in self._pairs]
            grams.append(np.block([[dense(left.T @ right) for right in parts] for left in parts]))
        return np.array(grams)

    def survey(self) -> Array:
        """The Gram matrix's diagonal, then Σ weight ∘ shift² and Σ weight. It refuses NaN and inf."""
        weight = np.broadcast_to(self._weight, (self.count, self.outputs)).astype(float)
        sums = np.append(
            self._column_squares(weight), [np.sum(weight * self._shift * self._shift), weight.sum()]
        )
        if not np.isfinite(sums).all():
            rows = [int(bad.min()) for array in self.arrays if len(bad := _bad_rows(array))]
            if rows:
                raise ValueError(
                    f"The sharded data holds NaN or inf, for one in row {self.start + min(rows):,}. "
                    "Drop or fill those entries first."
                )
            raise ValueError("The squares of the sharded data overflow to inf. Rescale it.")
        return sums

    @property
    def _parts(self) -> int:
        return len(self.arrays) // 2 - 1

    @property
    def _pairs(self) -> Iterator[tuple[Any, Array]]:
        return zip(self.arrays[: self._parts], self.arrays[self._parts : -2], strict=True)

    @property
    def _shift(self) -> Array:
        return self.arrays[-2]

    @property
    def _weight(self) -> Array:
        return self.arrays[-1]

    def _product(self, v: Array) -> Array:
        stacked, end = v.reshape(-1, self.outputs), 0
        parts = [
            scale * (matrix @ stacked[end : (end := end + matrix.shape[1])]) for matrix, scale in self._pairs
        ]
        return sum(parts[1:], parts[0])

    def _slopes(self, v: Array) -> Array:
        u = self._product(v) + self._shift
        return self._weight * self.loss.gradient(u.reshape(1, -1)).reshape(u.shape)

    def _adjoint(self, y: Array) -> Array:
        return np.concatenate([matrix.T @ (scale * y) for matrix, scale in self._pairs])

    def _column_squares(self, y: Array) -> Array:
        return np.concatenate([_squared(matrix).T @ (y * scale * scale) for matrix, scale in self._pairs])

    def _column(self, array: Array, output: int) -> Array:
        return np.broadcast_to(array, (self.count, self.outputs))[:, output, None].astype(float)


def add_up(blocks: Sequence[Rows], kernel: Kernel, *args: Array) -> Any:
    return sum(kernel(block, *args) for block in blocks)


def _plain(chunk: Any) -> Any:
    if isinstance(chunk, np.ma.MaskedArray):
        return np.ma.filled(chunk.astype(float), np.nan)  # which `survey` refuses
    return sp.csr_array(chunk) if sp.issparse(chunk) else np.asarray(chunk)


def _squared(matrix: Any) -> Any:
    return matrix.astype(float).power(2) if sp.issparse(matrix) else np.square(matrix, dtype=float)


def _bad_rows(array: Any) -> Array:
    if sp.issparse(array):
        entries = array.tocoo()
        return entries.row[~np.isfinite(entries.data)]
    return np.flatnonzero(~np.isfinite(array).all(axis=1))
