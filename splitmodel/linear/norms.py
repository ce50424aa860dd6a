"""The largest eigenvalue of a positive semidefinite operator, from above."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from splitmodel._arrays import Array

_EXACT_UP_TO = 40
_MOST_STEPS = 150
_FEWEST_STEPS = 12
_TOLERANCE = 1e-4


def largest_eigenvalue(product: Callable[[Array], Array], size: int) -> float:
    """Exact for small operators; else a Lanczos value from a seeded start, plus its error bound."""
    if size <= _EXACT_UP_TO:
        matrix = np.array([product(column) for column in np.eye(size)])
        return max(float(np.linalg.eigvalsh(matrix)[-1]), 0.0) if np.isfinite(matrix).all() else np.inf
    vector = np.random.default_rng(0).standard_normal(size)
    vector /= np.linalg.norm(vector)
    previous, coupling = np.zeros(size), 0.0
    tridiagonal = np.zeros((_MOST_STEPS + 1, _MOST_STEPS + 1))
    for k in range(_MOST_STEPS):
        image = product(vector) - coupling * previous
        tridiagonal[k, k] = vector @ image
        image -= tridiagonal[k, k] * vector
        tridiagonal[k + 1, k] = coupling = float(np.linalg.norm(image))
        if not np.isfinite(coupling):
            return np.inf
        values, vectors = np.linalg.eigh(tridiagonal[: k + 1, : k + 1])
        error = coupling * abs(vectors[-1, -1])
        if coupling <= 1e-13 * values[-1] or (k >= _FEWEST_STEPS and error <= _TOLERANCE * values[-1]):
            break
        previous, vector = vector, image / coupling
    return max(float(values[-1] + error), 0.0)
