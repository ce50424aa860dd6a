"""Solves with parts of one positive definite matrix, as an active-set method asks for them in turn."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices, square_part
from splitmodel.linear.factors import Cholesky, Solve, banded, cholesky

_DAMPING = 1e-13  # of the diagonal
_LARGE = 150  # order, from which a new factor costs more than a border for the old one
_WIDEST_BORDER = 0.15  # of the order
_LEAST_PIVOT = 1e-7  # of its diagonal entry; a border would lose the digits of a weaker factor


class _Base(NamedTuple):
    """A factor that later solves may borrow."""

    coordinates: Indices
    factor: Cholesky
    sizes: Array  # the roots of the matrix's diagonal


class Subsystems:
    """`matrix` is the damped part on the increasing `coordinates`, which may change between solves.

    A sparse one is factored as a band.
    """

    def __init__(self, coordinates: Indices, matrix: Array | sp.csr_array) -> None:
        self._base: _Base | None = None
        self._last: tuple[Indices, Solve] | None = None
        self.move_to(coordinates, matrix)

    def move_to(self, coordinates: Indices, matrix: Array | sp.csr_array) -> None:
        """Overwrites `matrix`."""
        self.coordinates, self.damping = coordinates, _DAMPING * matrix.diagonal()
        self.matrix = with_diagonal(matrix, self.damping)
        if sp.issparse(matrix):
            self._base, self._lower = None, sp.tril(self.matrix)

    def solver(self, places: Indices) -> Solve:
        """For the rows and columns of `matrix` at those increasing places."""
        wanted = self.coordinates[places]
        if self._last is None or not np.array_equal(wanted, self._last[0]):
            borrowed = None if self._base is None else self._borrowed(self._base, places)
            self._last = wanted, borrowed or self._factor(places)
        return self._last[1]

    def _factor(self, places: Indices) -> Solve:
        if sp.issparse(self.matrix):
            return banded(_band_of(self._lower, places), slice(None), slice(None))
        part = self.matrix if len(places) == len(self.matrix) else square_part(self.matrix, places)
        self._base, factor = None, cholesky(part)
        if len(part) >= _LARGE and isinstance(factor, Cholesky):
            sizes = np.sqrt(part.diagonal())
            if (factor.lower.diagonal() / sizes).min() ** 2 > _LEAST_PIVOT:
                self._base = _Base(self.coordinates[places], factor, sizes)
        return factor

    def _borrowed(self, base: _Base, places: Indices) -> Solve | None:
        """Its factor, bordered by the coordinates that came, and by equations that pin those that left."""
        (factored, factor, sizes), wanted = base, self.coordinates[places]
        slots = np.minimum(factored.searchsorted(wanted), len(factored) - 1)
        is_old = factored[slots] == wanted
        slots, new, is_gone = slots[is_old], places[~is_old], np.ones(len(factored), dtype=bool)
        is_gone[slots] = False
        gone, count = is_gone.nonzero()[0], len(new)
        if count + len(gone) > _WIDEST_BORDER * len(factored):
            return None

        units = 1 / np.sqrt(self.matrix.diagonal()[new])
        rows, border = self.matrix[new] * units[:, None], np.zeros((len(factored), count + len(gone)))
        border[slots, :count] = rows[:, places[is_old]].T
        border[gone, count + np.arange(len(gone))] = sizes[gone]
        border = factor.forward(border)
        corner = -border.T.dot(border)
        corner[:count, :count] += rows[:, new] * units

        def solve(r: Array) -> Array:
            old, x = np.zeros(len(factored)), np.empty(len(r))
            old[slots] = r[is_old]
            half = factor.forward(old)
            right = -half.dot(border)
            right[:count] += r[~is_old] * units
            outer = inverse.dot(right)
            x[is_old], x[~is_old] = factor.backward(half - border.dot(outer))[slots], outer[:count] * units
            return x

        with suppress(np.linalg.LinAlgError):
            inverse = np.linalg.inv(corner)
            return solve
        return None


def with_diagonal(matrix: Array | sp.csr_array, added: Array) -> Array | sp.csr_array:
    """In place, if it is dense."""
    if not isinstance(matrix, np.ndarray):
        return matrix + sp.diags_array(added, format="csr") if added.any() else matrix
    matrix.flat[:: len(matrix) + 1] += added
    return matrix


def _band_of(lower: sp.coo_array, places: Indices) -> Array:
    """Those rows and columns of a triangle, in LAPACK's storage."""
    numbers = np.full(lower.shape[0], -1)
    numbers[places] = np.arange(len(places))
    rows, columns = numbers[lower.row], numbers[lower.col]
    kept = ((rows >= 0) & (columns >= 0)).nonzero()[0]
    depths = (rows - columns)[kept]
    band = np.zeros((depths.max(initial=0) + 1, len(places)), order="F")
    band[depths, columns[kept]] = lower.data[kept]
    return band
