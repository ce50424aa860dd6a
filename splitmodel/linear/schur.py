"""Solves a system from a solver of its core, and a dense block for the few unknowns on its border."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.factors import Band, Solve, cholesky

Place = Indices | slice


def side_by_side(outer: Solve, core: Solve, edge: Place, inside: Place) -> Solve:
    def solve(r: Array) -> Array:
        x = np.empty_like(r)
        x[edge], x[inside] = outer(r[edge]), core(r[inside])
        return x

    return solve


def coupled(corner: Array, coupling: Array, core: Solve, edge: Place, inside: Place) -> Solve:
    """The `coupling` has a row for each unknown of the core."""
    if isinstance(core, Band):
        return _coupled_to_band(corner, coupling, core, edge, inside)
    eliminated = core(coupling)
    outer = cholesky(corner - coupling.T @ eliminated, corner.diagonal())

    def solve(r: Array) -> Array:
        x, within = np.empty_like(r), r[inside]
        x[edge] = on_edge = outer(r[edge] - eliminated.T.dot(within))
        x[inside] = core(within) - eliminated.dot(on_edge)
        return x

    return solve


def _coupled_to_band(corner: Array, coupling: Array, core: Band, edge: Place, inside: Place) -> Solve:
    """The coupling goes through one triangle only."""
    half = core.forward(coupling)
    outer = cholesky(corner - half.T @ half, corner.diagonal())

    def solve(r: Array) -> Array:
        x, within = np.empty_like(r), core.forward(r[inside])
        x[edge] = on_edge = outer(r[edge] - half.T.dot(within))
        x[inside] = core.backward(within - half.dot(on_edge))
        return x

    return solve
