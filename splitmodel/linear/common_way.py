"""A glance at a dense matrix for one direction that its columns share."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array

COMMON = 0.25  # of the columns' squares, once they are alike
_SHORTEST_SIDE = 200
_SAMPLE = 16  # rows
_LEAD = 4.0  # over the next direction


def common_way(matrix: Array, copies: int = 1) -> Array | None:
    """Weights of the columns that sum them to their common part, if a few rows show one.

    A small matrix is better factored, unless many `copies` of it would be.
    """
    if min(matrix.shape) < max(_SHORTEST_SIDE / copies, 2 * _SAMPLE):
        return None
    sample = matrix[:: len(matrix) // _SAMPLE]
    scales = 1 / np.sqrt(np.einsum("ki,ki->i", sample, sample) + 1e-300)
    sample = sample * scales
    sample /= np.sqrt(np.einsum("ki,ki->k", sample, sample) + 1e-300)[:, None]
    gains, ways = np.linalg.eigh(np.nan_to_num(sample @ sample.T))
    return ways[:, -1] @ sample if gains[-1] > max(COMMON * len(sample), _LEAD * gains[-2]) else None
