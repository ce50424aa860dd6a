"""Solvers for positive definite systems, each for one kind of structure.

Large dense work goes through numpy alone: scipy has its own BLAS threads, and the two pools contend.
A solver need only be close, since its callers correct the previous solution rather than start anew.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from splitmodel._arrays import Array, Indices

Solve = Callable[[Array], Array]

_SHIFTS = (0.0, 1e-15, 1e-13, 1e-11, 1e-8, 1e-5, 1e-2)  # of the diagonal, where rounding breaks definiteness


def cholesky(matrix: Array) -> Solve:
    """Overwrites the diagonal of `matrix` if it has to be shifted."""
    diagonal = matrix.diagonal().copy()
    for shift in _SHIFTS:
        if shift:
            np.fill_diagonal(matrix, diagonal + shift * np.abs(diagonal))
        try:
            upper = np.linalg.cholesky(matrix).T
        except np.linalg.LinAlgError:
            continue
        return lambda r: _triangular_solves(upper, r)
    return _failed


def orthogonal(rows: Array) -> Solve:
    """Solves rowsᵀ rows from a QR factor, which keeps the digits that forming the product would lose."""
    if not np.isfinite(rows).all():
        return _failed
    upper = np.asfortranarray(np.linalg.qr(rows, mode="r"))
    return lambda r: _triangular_solves(upper, r)


def _triangular_solves(upper: Array, r: Array) -> Array:
    if r.ndim == 1:
        return blas.dtrsv(upper, blas.dtrsv(upper, r, trans=1), overwrite_x=1)
    return lapack.dpotrs(upper, r)[0]


def pencil(fixed: Array, varying: Array) -> Callable[[float], Solve]:
    """Solvers of fixed + γ·varying for every γ, from one eigendecomposition."""
    if np.count_nonzero(fixed) == len(fixed):
        root = 1 / np.sqrt(fixed.diagonal())
        values, vectors = np.linalg.eigh(varying * root * root[:, None])
        basis = vectors * root[:, None]
    else:
        whiten = np.linalg.inv(np.linalg.cholesky(fixed))
        values, vectors = np.linalg.eigh(whiten @ varying @ whiten.T)
        basis = whiten.T @ vectors
    # Eigenvalues lost in rounding are rounded up, so that corrections never overshoot.
    values = np.maximum(values, 0.0) + 1e-15 * values[-1]

    def at(gamma: float) -> Solve:
        damping = 1 / (1 + gamma * values)
        return lambda r: basis @ (damping * (r @ basis))

    return at


def diagonal(entries: Array) -> Solve:
    inverse = 1 / entries
    return lambda r: r * (inverse if r.ndim == 1 else inverse[:, None])


def banded(band: Array, order: Indices, place: Indices) -> Solve:
    """For the lower `band` of a matrix whose rows were taken in `order`, of which `place` is the inverse."""
    main = band[0].copy()
    for shift in _SHIFTS:
        band[0] = main * (1 + shift)
        factor, failed = lapack.dpbtrf(band, lower=1)
        if not failed:
            return lambda r: lapack.dpbtrs(factor, r[order], lower=1)[0][place]
    return _failed


def sparse_lu(matrix: sp.sparray) -> Solve:
    from scipy.sparse.linalg import splu

    for shift in _SHIFTS:
        shifted = sp.csc_array(matrix + sp.diags_array(shift * matrix.diagonal()) if shift else matrix)
        try:
            factor = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:
            continue
        return factor.solve
    return _failed


def conjugate_gradients(product: Solve, diagonal: Array, tolerance: float = 1e-3, steps: int = 300) -> Solve:
    """Jacobi-preconditioned, to a relative accuracy that corrections turn into geometric convergence."""

    def solve(r: Array) -> Array:
        x = np.zeros_like(r)
        direction = r / diagonal
        energy = r @ direction
        enough = tolerance**2 * energy
        for _ in range(steps):
            if not energy > enough:
                break
            image = product(direction)
            length = energy / (direction @ image)
            x += length * direction
            r = r - length * image
            scaled = r / diagonal
            energy, before = r @ scaled, energy
            direction = scaled + energy / before * direction
        return x if np.isfinite(energy) else _failed(r)

    return solve


class Woodbury:
    """Solves K₀ + Uᵀ diag(1/give) U, from solvers of K₀ and of diag(give) + U K₀⁻¹ Uᵀ.

    U is the `rows` of a larger map.
    """

    def __init__(
        self, base: Solve, inner: Solve, wide: Array | sp.sparray, rows: Indices | slice, give: Array
    ):
        self._base, self._inner, self._wide, self._transpose, self._give = base, inner, wide, wide.T, give
        self.rows = rows

    def __call__(self, r: Array) -> Array:
        return self.split(r, np.zeros(len(self._give)))[0]

    def split(self, r: Array, pull: Array) -> tuple[Array, Array]:
        """x for the right side r + Uᵀpull, and pull − Ux/give. Their sum would lose r to a large pull."""
        force = self._inner(self._give * pull - self._wide @ self._base(r))
        return self._base(r + self._transpose @ force), force


def _failed(r: Array) -> Array:
    """The matrix overflowed; the NaN reaches the driver, which reports it."""
    return np.full_like(r, np.nan)
