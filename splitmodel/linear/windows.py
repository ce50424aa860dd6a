"""Long rows within a band, as those of a convolution. Neighbours are multiplied as one dense block."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dsyrk

from splitmodel._arrays import Array, Indices
from splitmodel.linear.costs import BLOCKED, CALL_COST
from splitmodel.linear.packed import Packed, grouped

_SHORTEST_STRIDE = 32
_PER_LISTED_PAIR = 5.0  # of entries that share a row, with its share of making the list


def windows_cost(rows: int, columns: int, bandwidth: int) -> float:
    """Of one Gram matrix."""
    width = (stride := _stride(bandwidth)) + bandwidth
    return rows * width * (8 + BLOCKED * width / 2) + columns / stride * (4 * CALL_COST + 5 * width**2)


def are_worth_windows(lines: Packed, bandwidth: int) -> bool:
    lengths = lines.lengths().astype(float)
    cost = windows_cost(int(np.count_nonzero(lengths)), lines.width, bandwidth)
    return cost < _PER_LISTED_PAIR * float(lengths @ lengths)


class Windows:
    """A window holds the rows that begin within one stride, when column i is moved to `place[i]`."""

    def __init__(self, lines: Packed, place: Indices, bandwidth: int) -> None:
        self._size, self._bandwidth, self._stride = lines.width, bandwidth, _stride(bandwidth)
        used, moved = lines.lengths().nonzero()[0], place[lines.indices]
        windows = np.minimum.reduceat(moved, lines.indptr[used]) // self._stride
        order, self._bounds = grouped(windows, 1)
        self._rows = used[order]
        width = self._stride + bandwidth
        starts = order.argsort() * width - windows * self._stride
        self._values = np.zeros((len(used), width))
        self._values.reshape(-1)[starts.repeat(lines.lengths()[used]) + moved] = lines.data

    def band(self, weights: Array) -> Array:
        """The lower band of the Gram matrix, in LAPACK's storage."""
        width, depth = self._values.shape[1], self._bandwidth + 1
        scaled = self._values * np.sqrt(weights[self._rows])[:, None]
        band, room = np.zeros((self._size + width, depth)), np.zeros(width * (width + 1))
        # Two views of one triangle: as a matrix, and with each column starting at the diagonal.
        product, skewed = room[:-width].reshape(width, width).T, room.reshape(width, -1)[:, :depth]
        for window in np.diff(self._bounds).nonzero()[0].tolist():
            block = scaled[self._bounds[window] : self._bounds[window + 1]]
            dsyrk(1.0, block.T, c=product, lower=1, overwrite_c=1)
            band[window * self._stride :][:width] += skewed
        return band[: self._size].T


def _stride(bandwidth: int) -> int:
    return max(bandwidth // 2, _SHORTEST_STRIDE)
