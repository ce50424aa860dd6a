"""F Y Fᵀ in place of a matrix Y. The semidefinite cone stays, and log det changes by a constant."""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.firmness import by_firmness
from splitmodel.compiler.frames.base import Frame, Sighting
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.base import Function

SKEW = 1e-3  # nothing acts on the skew part, so it is shrunk until it holds nothing back
_UNREST = 4.0  # of an eigenvalue, over that of the entries in one row
_LARGEST_SECANT = 20.0


class MatrixFrame(Frame):
    """F = diag(`sizes`) · `axes`, for the matrix in the units that its neutral `steps` give."""

    patience = 0

    def __init__(self, piece: Piece, steps: Array, sizes: Array, axes: Array) -> None:
        self._piece, self.steps, self._turn = piece, steps, sizes[:, :, None] * axes
        units = np.diagonal(_matrices(steps), axis1=1, axis2=2) ** 0.25
        self._factors = (units * sizes)[:, :, None] * axes / units[:, None]
        self._inverses = units[:, :, None] * axes.swapaxes(1, 2) / (units * sizes)[:, None]

    @staticmethod
    def suits(function: Function) -> bool:
        return function.is_congruent

    @classmethod
    def plain(cls, piece: Piece, neutral: Array) -> MatrixFrame:
        side = math.isqrt(len(neutral))
        return cls(piece, neutral, np.ones((neutral.shape[1], side)), np.eye(side)[None])

    def enter(self, y: Array, groups: Indices | slice = slice(None)) -> Array:
        return congruent(self._factors[groups], y, SKEW)

    def leave(self, y: Array) -> Array:
        return congruent(self._inverses, y, 1 / SKEW)

    def force_enters(self, force: Array) -> Array:
        return congruent(self._inverses.swapaxes(1, 2), force, 1 / SKEW)

    def force_leaves(self, force: Array) -> Array:
        return congruent(self._factors.swapaxes(1, 2), force, SKEW)

    def turned(self, seen: Sighting) -> MatrixFrame:
        root = np.sqrt(seen.steps)
        if self._piece.function.is_set:  # the point and the force share their eigenvectors
            values, axes = spectrum(seen.point / root + seen.force * root)
            factors = by_firmness(values, None, 1.0, _UNREST * values.shape[1] * seen.unrest)
            # While nothing is firm yet, only a secant can mend bad units.
            moved, pulled = (
                np.square(axes @ _matrices(change)).sum(axis=2) + seen.unrest + 1e-300
                for change in (seen.move / root, seen.pull * root)
            )
            factors *= np.sqrt(np.clip(np.sqrt(moved / pulled), 1 / _LARGEST_SECANT, _LARGEST_SECANT))
        else:
            values, axes = spectrum(seen.point / root)
            curvature = self._piece.weight[:, None] / (values**2 + 1e-200)
            factors = by_firmness(np.full(values.shape, np.inf), curvature, 1.0, seen.unrest)
        factors *= (seen.steps[0] / self.steps[0])[:, None]
        _, sizes, axes = np.linalg.svd(factors[:, :, None] ** -0.25 * axes @ self._turn)
        sizes = np.clip(sizes, seen.highest[:, None] ** -0.25, seen.lowest[:, None] ** -0.25)
        return MatrixFrame(self._piece, self.steps, sizes, axes)


def _matrices(groups: Array) -> Array:
    side = math.isqrt(len(groups))
    return np.ascontiguousarray(groups.T).reshape(-1, side, side)


def spectrum(groups: Array) -> tuple[Array, Array]:
    """The eigenvalues of each symmetric part, and its eigenvectors as rows."""
    matrices = _matrices(groups)
    values, vectors = np.linalg.eigh(0.5 * (matrices + matrices.swapaxes(1, 2)))
    return values, vectors.swapaxes(1, 2)


def congruent(factors: Array, groups: Array, skew: float) -> Array:
    """F Y Fᵀ for the symmetric part Y of each group, plus a multiple of the rest."""
    matrices = _matrices(groups)
    mirrored = matrices.swapaxes(1, 2)
    image = (0.5 * factors) @ (matrices + mirrored) @ factors.swapaxes(1, 2)
    if not np.array_equal(matrices, mirrored):
        image += (0.5 * skew) * (matrices - mirrored)
    return image.reshape(groups.shape[::-1]).T
