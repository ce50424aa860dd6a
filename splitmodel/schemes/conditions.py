"""The six conditions that make five matrices a scheme, checked in floating point.

Every tolerance is relative, so scaling D and N by s and M by √s changes no verdict.
"""

from typing import Any, NoReturn

import numpy as np

from splitmodel._arrays import Array

TOLERANCE = 1e-10

STATEMENTS = {
    1: "ker Mᵀ = span(1)",
    2: "Pᵀ1 = 1",
    3: "R1 = 1",
    4: "2D − N − Nᵀ − MMᵀ ⪰ 0",
    5: "ΣN_ij = Σd_i",
    6: "the sweep is explicit",
}


def read_matrices(D: Any, M: Any, N: Any, P: Any, R: Any) -> tuple[Array, ...]:
    """Copies of the five matrices with matching shapes, their entries still the user's own numbers."""
    if (P is None) != (R is None):
        raise ValueError("Give both P and R, or neither.")
    D = _read("D", D)
    if D.ndim == 1:
        D = np.diag(D)
    elif D.ndim == 2 and 1 in D.shape:
        D = np.diag(D.ravel())
    if D.ndim != 2 or D.shape[0] != D.shape[1] or len(D) < 2:
        raise ValueError(f"D must be n×n, or its n diagonal entries, with n ≥ 2. Its shape is {D.shape}.")
    n = len(D)
    M, N = _read("M", M), _read("N", N)
    P, R = (np.zeros((n, 0)), np.zeros((0, n))) if P is None else (_read("P", P), _read("R", R))
    _check_shape("M", M, n, "m")
    _check_shape("N", N, n, n)
    _check_shape("P", P, n, "p")
    _check_shape("R", R, P.shape[1], n)
    return D, M, N, P, R


def _read(name: str, given: Any) -> Array:
    if hasattr(given, "toarray"):
        given = given.toarray()
    numeric = isinstance(given, np.ndarray) and given.dtype.kind in "iuf"
    matrix = np.array(given, dtype=None if numeric else object)
    try:
        if not numeric and any(isinstance(entry, str | complex) for entry in matrix.flat):
            raise TypeError
        values = matrix.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of real numbers.") from None
    for index in np.argwhere(~np.isfinite(values)):
        raise ValueError(f"{name}{index.tolist()} is {matrix[tuple(index)]}, not a finite number.")
    return matrix


def _check_shape(name: str, matrix: Array, *shape: int | str) -> None:
    if matrix.ndim != 2 or any(
        isinstance(size, int) and size != found for size, found in zip(shape, matrix.shape, strict=True)
    ):
        raise ValueError(f"{name} must be {shape[0]}×{shape[1]}, but its shape is {matrix.shape}.")


def check_conditions(D: Array, M: Array, N: Array, P: Array, R: Array) -> None:
    """Raise a ValueError that names a failing condition and the entry at fault."""
    d = np.diag(D)
    for i, j in np.argwhere(D - np.diag(d)):
        raise ValueError(f"D must be diagonal, but D[{i}, {j}] = {D[i, j]:g}.")
    for i in np.flatnonzero(d <= 0):
        raise ValueError(f"The diagonal of D must be positive, but D[{i}, {i}] = {d[i]:g}.")
    laplacian = M @ M.T
    _check_kernel(M, laplacian)
    for j in _off_one(P.T):
        _fail(2, f"column P[:, {j}], the shares that B{j + 1} feeds, sums to {P[:, j].sum():.12g}")
    for j in _off_one(R):
        _fail(3, f"row R[{j}, :], the shares that B{j + 1} reads, sums to {R[j].sum():.12g}")
    # Faults in 6 and 5 come before 4, which they tend to break too with a vaguer message.
    _check_explicit(N, P, R)
    if abs(N.sum() - d.sum()) > TOLERANCE * d.sum():
        _fail(5, f"N sums to {N.sum():.12g} but D to {d.sum():.12g}")
    _check_semidefinite(2 * D - N - N.T - laplacian, d)


def _off_one(rows: Array) -> Array:
    return np.flatnonzero(abs(rows.sum(axis=1) - 1) > TOLERANCE * abs(rows).sum(axis=1))


def _check_kernel(M: Array, laplacian: Array) -> None:
    for e in np.flatnonzero(abs(M.sum(axis=0)) > TOLERANCE * abs(M).max(initial=0)):
        _fail(1, f"column M[:, {e}] sums to {M[:, e].sum():.12g}, not 0")
    values, vectors = np.linalg.eigh(laplacian)
    if values[1] <= 1e-14 * values[-1]:
        loose = max((vectors[:, 0], vectors[:, 1]), key=np.ptp)
        i, j = sorted((loose.argmin(), loose.argmax()))
        _fail(1, f"M has rank below n − 1 = {len(M) - 1}, so nothing makes A{i + 1} and A{j + 1} agree")


def _check_explicit(N: Array, P: Array, R: Array) -> None:
    for i, j in np.argwhere(np.triu(N)):
        _fail(6, f"N must be strictly lower triangular, but N[{i}, {j}] = {N[i, j]:g}")
    for j in range(len(R)):
        last, first = np.flatnonzero(R[j])[-1], np.flatnonzero(P[:, j])[0]
        if last >= first:
            _fail(
                6,
                f"B{j + 1} reads A{last + 1} (R[{j}, {last}]), which does not come before "
                f"A{first + 1}, which it feeds (P[{first}, {j}])",
            )


def _check_semidefinite(slack: Array, d: Array) -> None:
    roots = np.sqrt(d)
    values, vectors = np.linalg.eigh(slack / np.outer(roots, roots))
    if values[0] < -TOLERANCE:
        i = abs(vectors[:, 0]).argmax()
        least = np.linalg.eigvalsh(slack)[0]
        _fail(4, f"it has the eigenvalue {least:.3g}, mostly from row {i} (A{i + 1}). Is M too large?")


def _fail(condition: int, fault: str) -> NoReturn:
    end = "" if fault.endswith("?") else "."
    raise ValueError(f"Condition {condition} ({STATEMENTS[condition]}) fails: {fault}{end}")
