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
    """The `coupling` has a row for each unknown of the core. A band takes it through one triangle only."""
    eliminated = core.forward(coupling) if isinstance(core, Band) else core(coupling)
    taken = (eliminated if isinstance(core, Band) else coupling).T @ eliminated
    outer = cholesky(corner - taken, corner.diagonal())

    def solve(r: Array) -> Array:
        x, within = np.empty_like(r), core.forward(r[inside]) if isinstance(core, Band) else r[inside]
        x[edge] = on_edge = outer(r[edge] - eliminated.T.dot(within))
        pushed = eliminated.dot(on_edge)
        x[inside] = core.backward(within - pushed) if isinstance(core, Band) else core(within) - pushed
        return x

    return solve
