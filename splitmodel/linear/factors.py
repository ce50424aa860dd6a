"""Solvers for positive definite systems, each for one kind of structure.

Large dense work goes through numpy: scipy has its own BLAS threads, and the two pools contend.
A solver need only be close, since its callers correct the previous solution rather than start anew.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from splitmodel._arrays import Array, Indices
from splitmodel.linear.maps import LinearMap
from splitmodel.linear.threads import one_scipy_thread

Solve = Callable[[Array], Array]

SHIFTS = (0.0, 1e-15, 1e-13, 1e-11, 1e-8, 1e-5, 1e-2)  # of the diagonal, where rounding breaks definiteness
_PANEL, _PANELS_FROM = 64, 600
_LONG_BAND = 300
NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_DROPPED = 1e-11  # of a unit diagonal, by a factor of low rank
_UNTHREADED = 120  # the largest order that scipy factors on one thread
_SAFE_INVERSE = 10.0  # a product with a larger one, in natural units, loses digits unless it is refined


def cholesky(matrix: Array, scales: Array | None = None) -> Solve:
    """Overwrites the diagonal if it has to be shifted, by a share of itself or of what it cancelled from."""
    diagonal = matrix.diagonal().copy()
    for shift in SHIFTS:
        if shift:
            np.fill_diagonal(matrix, diagonal + shift * np.abs(diagonal if scales is None else scales))
        if (lower := triangle(matrix)) is not None:
            return Cholesky(lower)
    return failed_solve


def triangle(matrix: Array) -> Array | None:
    """The lower Cholesky factor, or None if there is none. Its upper part is arbitrary.

    Threads only slow a small factor down. On a large one, panels are up to twice as fast as numpy's routine.
    """
    order, is_single = len(matrix), matrix.dtype == np.float32
    potrf, trtri = (lapack.spotrf, lapack.strtri) if is_single else (lapack.dpotrf, lapack.dtrtri)
    if order < _PANELS_FROM:
        with one_scipy_thread(order > _UNTHREADED):
            lower, failed = potrf(matrix.T, lower=1, clean=0)
        return None if failed else lower
    upper = np.empty((order, order), np.float32 if is_single else float)
    for start in range(0, order, _PANEL):
        stop = min(start + _PANEL, order)
        panel = upper[:start, start:stop].T @ upper[:start, start:]
        np.subtract(matrix[start:stop, start:], panel, out=panel)
        corner, failed = potrf(panel[:, : stop - start].T, lower=1)
        if failed:
            return None
        upper[start:stop, start:stop] = corner.T
        if stop < order:
            inverse = trtri(corner, lower=1)[0]
            rest, solved = panel[:, _PANEL:], upper[start:stop, stop:]
            np.matmul(inverse, rest, out=solved)
            if np.abs(inverse * np.sqrt(panel.diagonal())).max() > _SAFE_INVERSE:
                solved += inverse @ (rest - corner @ solved)
    return upper.T


def square_root(matrix: Array) -> Array | None:
    """F with FᵀF = matrix, and as many rows as its rank. None if the matrix is not semidefinite."""
    units = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
    inverse = np.divide(1.0, units, out=np.zeros(len(units)), where=units > 0)
    scaled = matrix * np.outer(inverse, inverse)
    with one_scipy_thread(len(matrix) > _UNTHREADED):
        upper, pivots, rank, _ = lapack.dpstrf(scaled)
    root = np.triu(upper[:rank])[:, np.argsort(pivots)]
    is_whole = rank == len(units) or np.abs(root.T @ root - scaled).max() < _DROPPED
    return root * units if is_whole and not matrix[units == 0].any() else None


def orthogonal(rows: Array) -> Solve:
    """Solves rowsᵀ rows from a QR factor, which keeps the digits that forming the product would lose."""
    if not np.isfinite(rows).all():
        return failed_solve
    return Cholesky(np.transpose(np.linalg.qr(rows, mode="r")))


class Cholesky:
    """Solves LLᵀ, for a lower triangle L in either order."""

    def __init__(self, lower: Array) -> None:
        self.lower = lower
        self._stored, self._is_lower = (lower, 1) if lower.flags.f_contiguous else (lower.T, 0)

    def __call__(self, r: Array) -> Array:
        if not r.size:
            return r
        if r.ndim == 2 or len(r) <= _PANEL:
            return lapack.dpotrs(self._stored, r, self._is_lower)[0]
        return self.backward(self.forward(r))

    def forward(self, r: Array) -> Array:
        """L⁻¹r."""
        if r.ndim == 1:
            return blas.dtrsv(self._stored, r, lower=self._is_lower, trans=1 - self._is_lower)
        with one_scipy_thread():
            return blas.dtrsm(1.0, self._stored, r, lower=self._is_lower, trans_a=1 - self._is_lower)

    def backward(self, r: Array) -> Array:
        """L⁻ᵀr, which overwrites r."""
        return blas.dtrsv(self._stored, r, lower=self._is_lower, trans=self._is_lower, overwrite_x=1)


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


def banded(band: Array, order: Indices | slice, place: Indices | slice) -> Solve:
    """For the lower `band` of a matrix whose rows were taken in `order`, of which `place` is the inverse."""
    main = band[0].copy()
    for shift in SHIFTS:
        band[0] = main * (1 + shift)
        *factor, failed = lapack.dpttrf(band[0], band[1, :-1]) if len(band) == 2 else lapack.dpbtrf(band, 1)
        if not failed:
            break
    else:
        return failed_solve
    if len(band) > 2 and len(main) >= _LONG_BAND:
        return Band(factor[0], order, place)
    solve = partial(lapack.dpttrs, *factor) if len(band) == 2 else partial(lapack.dpbtrs, *factor, lower=1)
    return lambda r: solve(r[order])[0][place]


class Band:
    """Solves LLᵀ for a long band. A unit diagonal spares the division that each row would wait for."""

    def __init__(self, lower: Array, order: Indices | slice, place: Indices | slice) -> None:
        self._unit, self._scales, self._order, self._place = lower / lower[0], 1 / lower[0], order, place
        self._squares, self._solve = self._scales**2, partial(blas.dtbsv, len(lower) - 1, lower=1, diag=1)

    def __call__(self, r: Array) -> Array:
        if r.ndim == 2:
            return self.backward(self.forward(r))
        half = self._solve(self._unit, r[self._order])
        half *= self._squares
        return self._solve(self._unit, half, trans=1, overwrite_x=1)[self._place]

    def forward(self, r: Array) -> Array:
        """L⁻¹r, in the band's order."""
        half = lapack.dtbtrs(self._unit, r.T[..., self._order].T, "L", "N", "U")[0]
        np.multiply(half.T, self._scales, out=half.T)
        return half

    def backward(self, half: Array) -> Array:
        """The rest of the solve."""
        return lapack.dtbtrs(self._unit, (half.T * self._scales).T, "L", "T", "U", 1)[0][self._place]


class RowsAside:
    """Solves K₀ + Uᵀ diag(1/give) U, where U is the `rows` of a larger map."""

    def __init__(self, rows: Indices | slice, give: Array) -> None:
        self.rows, self._give = rows, give

    def __call__(self, r: Array) -> Array:
        return self.split(r, np.zeros(len(self._give)))[0]

    def split(self, r: Array, pull: Array) -> tuple[Array, Array]:
        """x for the right side r + Uᵀpull, and pull − Ux/give. Their sum would lose r to a large pull."""
        raise NotImplementedError


class Woodbury(RowsAside):
    """From solvers of K₀ and of diag(give) + U K₀⁻¹ Uᵀ."""

    def __init__(self, base: Solve, inner: Solve, wide: LinearMap, rows: Indices | slice, give: Array):
        super().__init__(rows, give)
        self._base, self._inner, self._wide = base, inner, wide

    def split(self, r: Array, pull: Array) -> tuple[Array, Array]:
        force = self._inner(self._give * pull - self._wide.apply(self._base(r)))
        return self._base(r + self._wide.adjoint(force)), force


class NestedWoodbury(Woodbury):
    """Where K₀ is diagonal, and the inner solver sets some of U's columns aside.

    It gives their part of x itself, which the usual sum would lose beside a tiny entry of K₀.
    """

    def split(self, r: Array, pull: Array) -> tuple[Array, Array]:
        inner, near = self._inner, self._base(r)
        assert isinstance(inner, RowsAside)
        own = -near[inner.rows]
        near[inner.rows] = 0.0
        force, rest = inner.split(self._give * pull - self._wide.apply(near), own)
        x = self._base(r + self._wide.adjoint(force))
        x[inner.rows] = -rest
        return x, force


def failed_solve(r: Array) -> Array:
    """The matrix overflowed; the NaN reaches the driver, which reports it."""
    return np.full_like(r, np.nan)
