"""Symmetry and definiteness of data, up to the rounding of float32."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array
from splitmodel.linear.factors import triangle
from splitmodel.modelling.data import Value

_LARGE = 300
_ROUNDING = 1e-6  # of an entry, relative to its row's and column's diagonal entries


def symmetric_part(matrix: Value) -> Value:
    half = matrix + matrix.T
    half *= 0.5
    return half if isinstance(half, np.ndarray) else sp.csr_array(half)


def symmetrised(matrix: Value) -> Value | None:
    """The matrix made exactly symmetric, or None if it misses by more than rounding."""
    if isinstance(matrix, np.ndarray):
        if np.array_equal(matrix, matrix.T):
            return matrix
    elif not (matrix != matrix.T).nnz:
        return matrix
    roots = np.sqrt(np.abs(matrix.diagonal()))
    gap = abs(matrix - matrix.T) - 10 * _ROUNDING * abs(matrix)
    if isinstance(gap, np.ndarray):
        excess = gap - 10 * _ROUNDING * np.outer(roots, roots)
    else:
        gap = gap.tocoo()
        excess = gap.data - 10 * _ROUNDING * roots[gap.row] * roots[gap.col]
    return symmetric_part(matrix) if excess.max() <= 1e-14 * abs(matrix).max() else None


def semidefinite(matrix: Value) -> Value | None:
    """A symmetric matrix if it is PSD, a PSD one beside it if it misses by rounding, and otherwise None."""
    diagonal = matrix.diagonal()
    size, largest = len(diagonal), diagonal.max(initial=0.0)
    if largest == 0:
        return matrix if size == 0 or abs(matrix).max() == 0 else None
    # Shifts in proportion to the diagonal make the test blind to the units of each row.
    scale = np.maximum(diagonal, 1e-9 * largest)
    if _is_plainly_positive(matrix, scale) or _positive(matrix, 1e-14 * (size + 100) * scale):
        return matrix
    shift = _ROUNDING * math.sqrt(size) * scale
    if not _positive(matrix, shift):
        return None
    if not isinstance(matrix, np.ndarray):
        least = _ROUNDING * np.maximum(diagonal, 1e-18 * largest)
        shift = next(each for each in (least / 10, least, 10 * least, shift) if _positive(matrix, each))
        return sp.csr_array(matrix + sp.diags_array(shift))
    units = np.outer(np.sqrt(scale), np.sqrt(scale))
    values, vectors = np.linalg.eigh(matrix / units)
    return symmetric_part((vectors * np.maximum(values, 0)) @ vectors.T * units)


def _is_plainly_positive(matrix: Value, scale: Array) -> bool:
    """In single precision, which takes half the time, with a margin far beyond its rounding."""
    if not isinstance(matrix, np.ndarray) or len(scale) < _LARGE or not 1e-20 < scale.max() < 1e20:
        return False
    with np.errstate(all="ignore"):
        shifted = matrix.astype(np.float32)
        shifted.flat[:: len(scale) + 1] -= (_ROUNDING * len(scale) * scale).astype(np.float32)
        factor = triangle(shifted)
    return factor is not None and bool(np.isfinite(factor.diagonal()).all())


def _positive(matrix: Value, shift: Array) -> bool:
    """Whether matrix + diag(shift) is positive definite."""
    if isinstance(matrix, np.ndarray):
        shifted = matrix.copy()
        shifted.flat[:: len(shift) + 1] += shift
        return triangle(shifted) is not None
    if (2 * matrix.diagonal() + shift > abs(matrix).sum(axis=1)).all():
        return True
    from scipy.sparse.linalg import splu

    try:
        factor = splu(
            sp.csc_array(matrix + sp.diags_array(shift)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return False
    return bool((factor.perm_r == factor.perm_c).all() and (factor.U.diagonal() > 0).all())
