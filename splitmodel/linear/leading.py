"""The largest eigenpairs of a semidefinite matrix that changes little from one call to the next."""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array
from splitmodel.linear.factors import triangle

_SMALLEST = 40  # order; below it a full decomposition is as quick
_RESIDUAL = 2e-15  # of the largest eigenvalue, and so no worse than a full decomposition
_SPREAD = 1e5  # before a QR, a filter may magnify errors along larger vectors to so many times a smaller one
_ROUND = 12.0  # a QR and the small decomposition, in products with the basis
_FULL = 5.0  # the work that is worth trying, in products with the whole matrix


class Leading:
    """Refines the last call's vectors by Chebyshev filters, and proves that it has missed none.

    Where that fails or would not pay, it decomposes in full, so its past changes only the rounding.
    """

    def __init__(self) -> None:
        # The vectors, and the largest eigenvalue that they leave out as a share of the level.
        self._last: tuple[Array, float] | None = None

    def above(self, matrix: Array, level: float) -> tuple[Array, Array]:
        """The eigenvalues above a positive `level`, in increasing order, and their vectors in columns."""
        found = None if self._last is None else _refined(matrix, level, *self._last)
        if found is None or not _is_complete(matrix, level, *found):
            found = np.linalg.eigh(matrix)
            self._last = _worth_following(*found, level)
        elif self._last is not None:
            self._last = found[1], self._last[1]
        values, vectors = found
        first = values.searchsorted(level, side="right")
        return values[first:], vectors[:, first:]


def _growth(values: Array, rest: float | Array) -> Array:
    """The logarithm of the gain at these eigenvalues, for each degree of a filter for [0, rest]."""
    return np.arccosh(np.maximum(2 * values / rest - 1, 1 + 1e-12))


def _worth_following(values: Array, vectors: Array, level: float) -> tuple[Array, float] | None:
    """More vectors than are wanted widen the gap to the rest; this takes as many as make the least work."""
    order, wanted = len(values), max(int(np.count_nonzero(values > level)), 1)
    if order < _SMALLEST or wanted > order // 4:
        return None
    counts = np.arange(wanted, order // 4 + 1)
    rests = np.maximum(values[-1 - counts], 1e-3 * level)
    degrees = -0.7 * math.log(_RESIDUAL) / _growth(np.maximum(values[-wanted], level), rests)
    work = counts * (degrees + _ROUND)
    best = int(work.argmin())
    if not work[best] < _FULL * order:
        return None
    return vectors[:, -counts[best] :].copy(), min(1.03 * rests[best] / level, 1.0)


def _refined(matrix: Array, level: float, basis: Array, share: float) -> tuple[Array, Array] | None:
    rest, allowance = share * level, 1.5 * _FULL * len(matrix) / basis.shape[1]
    image = matrix.dot(basis)
    values = np.einsum("ij,ij->j", basis, image)
    miss = _miss(values, basis, image, level)
    while True:
        ends = values.min(where=values > level, initial=np.inf), values.max()
        slowest, fastest = _growth(np.array(ends), rest).tolist()
        needed = math.log(20 * miss / _RESIDUAL) / slowest
        if not needed + _ROUND <= allowance:
            return None
        degree = min(needed, math.log(_SPREAD / miss) / (fastest - slowest)) if fastest > slowest else needed
        allowance -= degree + _ROUND
        basis = np.linalg.qr(_filtered(matrix, basis, image, rest, math.ceil(degree)))[0]
        image = matrix.dot(basis)
        values, turn = np.linalg.eigh(basis.T.dot(image))
        basis, image = basis.dot(turn), image.dot(turn)
        if (miss := _miss(values, basis, image, level)) <= _RESIDUAL:
            return values, basis


def _miss(values: Array, basis: Array, image: Array, level: float) -> float:
    """The largest residual of the pairs above `level`, over the largest eigenvalue; never zero."""
    worst = np.abs(image - basis * values).max(where=values > level, initial=0.0)
    return max(float(worst / max(values.max(), level)), _RESIDUAL)


def _filtered(matrix: Array, basis: Array, image: Array, rest: float, degree: int) -> Array:
    """The Chebyshev polynomial that is at most one on [0, rest], of the matrix, times the basis."""
    before, now = basis, image * (2 / rest) - basis
    for _ in range(degree - 1):
        before, now = now, matrix.dot(now) * (4 / rest) - 2 * now - before
    return now


def _is_complete(matrix: Array, level: float, values: Array, vectors: Array) -> bool:
    """Whether the matrix, without those of the pairs that lie above `level`, has no eigenvalue there."""
    margin = (vectors * np.where(values > level, values, 0.0)).dot(vectors.T)
    margin -= matrix
    margin.flat[:: len(margin) + 1] += level
    return triangle(margin) is not None
