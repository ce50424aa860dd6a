"""Conjugate gradients, for positive definite systems that are not factored."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.linear.costs import driver_cost
from splitmodel.linear.factors import Solve
from splitmodel.linear.maps import LinearMap

_FEW_STEPS = 3  # after which a rough solve asks ever less
LOOSEST = 0.1


def step_cost(rows: LinearMap) -> float:
    """Of one step on the normal equations of those rows."""
    return 2 * rows.cost + driver_cost(rows.shape[1]) / 3


@dataclass(frozen=True, eq=False)
class ConjugateGradients:
    """To a relative accuracy that corrections turn into geometric convergence."""

    rows: Solve  # Lx
    product: Callable[[Array, Array], Array]  # Kx, from x and Lx
    precondition: Solve
    tolerance: float = 1e-3
    steps: int = 300

    def __call__(self, r: Array) -> Array:
        return self._solve(r, self.tolerance)[0]

    def roughly(self, r: Array) -> tuple[Array, Step]:
        """x and Lx. Where the steps gain slowly, the next correction does their work for less."""
        return self._solve(r, LOOSEST)

    def _solve(self, r: Array, loosest: float) -> tuple[Array, Step]:
        x = np.zeros_like(r)
        total: Step = 0.0
        direction = self.precondition(r)
        first = energy = r @ direction
        for step in range(self.steps):
            if not energy > first * min(self.tolerance * max(step / _FEW_STEPS, 1.0) ** 3, loosest) ** 2:
                break
            image = self.product(direction, rows := self.rows(direction))
            length = energy / (direction @ image)
            x += length * direction
            total += length * rows
            r = r - length * image
            scaled = self.precondition(r)
            energy, before = r @ scaled, energy
            direction = scaled + energy / before * direction
        return x if np.isfinite(energy) else np.full_like(r, np.nan), total
