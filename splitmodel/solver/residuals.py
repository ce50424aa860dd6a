"""Relative residuals of a sweep: whether the nodes agree, and whether Σu_i + ΣB_j = 0."""

from __future__ import annotations

import math

from splitmodel.backends.measures import length
from splitmodel.solver.iteration import Iteration

# Where x or all the forces tend to zero, this share of their largest size so far stands in for them.
_FLOOR = 1e-6
_ROUNDING = 1e-16


class Residuals:
    """Both residuals are ratios of like quantities, so they depend on no unit."""

    def __init__(self, iteration: Iteration) -> None:
        self._space = iteration.space
        self._arc_scale = length(iteration.scheme.M) / math.sqrt(2)
        self.norm = self.imbalance = self.primal = self.dual = math.inf
        self.rescale()

    def rescale(self) -> None:
        """Forget the sizes; the metric has changed."""
        self.size = self.force = self._force = self._largest_size = self._largest_force = 0.0

    def measure(self, refresh: bool, with_copy: bool) -> None:
        """Of the finished trial. `with_copy` says that its vectors are about to be read."""
        self._trusted = self.size, self.force, self._force, self._largest_size, self._largest_force
        self.norm, self._net = self._space.measure(refresh, with_copy)
        self.relate(refresh)

    def relate(self, refresh: bool) -> None:
        """The two ratios. Their denominators move slowly, and are recomputed only on `refresh`."""
        if refresh:
            self._refresh()
        self.primal = _ratio(self.norm / self._arc_scale, self.size)
        # A step so small that rounding swallows it must not pass for a balance of forces.
        lost = _ROUNDING * self.size if self._force else 0.0
        self.imbalance = (self._net + lost) / self._space.gamma
        self.dual = _ratio(self.imbalance, self._force)

    def disown(self) -> None:
        """The trial is refused. Its overshoot must not become the scale that makes later residuals small."""
        self.size, self.force, self._force, self._largest_size, self._largest_force = self._trusted

    def __str__(self) -> str:
        return f"primal residual {self.primal:.1e} and dual residual {self.dual:.1e}"

    def _refresh(self) -> None:
        (size, dual, forward), gamma = self._space.sizes(), self._space.gamma
        force, net_force = max(dual / gamma, forward), self._net / gamma
        if math.isfinite(size + force + net_force):
            self._largest_size = max(self._largest_size, size, min(self.norm, 1e300) if not size else 0.0)
            self._largest_force = max(self._largest_force, force or net_force)
        self.size = max(size, _FLOOR * self._largest_size)
        self.force, self._force = force, max(force, _FLOOR * self._largest_force)


def _ratio(residual: float, scale: float) -> float:
    return 0.0 if residual == 0 else residual / max(residual, scale)
