"""Relative residuals of a sweep: whether the nodes agree, and whether Σu_i + ΣB_j = 0."""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Sweep
from splitmodel.solver.iteration import Iteration

# Where x or all the forces tend to zero, this share of their largest size so far stands in for them.
_FLOOR = 1e-6
_ROUNDING = 1e-16


class Residuals:
    """Both residuals are ratios of like quantities, so they depend on no unit."""

    def __init__(self, iteration: Iteration) -> None:
        scheme = iteration.scheme
        self._iteration = iteration
        self._imbalance = 2 * scheme.N.sum(axis=0) - scheme.degrees  # γ(Σu + ΣB) = imbalance · x
        self._only_arc = abs(self._imbalance[0] / scheme.M[0, 0]) if scheme.m == 1 else None
        self._arc_scale = float(np.linalg.norm(scheme.M)) / math.sqrt(2)
        self.disagreement = np.zeros((scheme.m, iteration.state.z.shape[1]))
        self.norm = self.imbalance = self.primal = self.dual = math.inf
        self.rescale()

    def rescale(self) -> None:
        """Take up the operators' metric."""
        metric = self._iteration.operators.metric
        self.unit = None if metric is None else 1 / np.sqrt(metric)
        self._scaled = self.disagreement if metric is None else np.zeros_like(self.disagreement)
        self.flat = self._scaled.reshape(-1)
        self.size = self.force = self._force = self._largest_size = self._largest_force = 0.0

    def measure(self, sweep: Sweep) -> None:
        """‖Mᵀx‖ in the metric."""
        self._iteration.disagreement(sweep, self.disagreement)
        if self.unit is not None:
            np.multiply(self.disagreement, self.unit, out=self._scaled)
        self.norm = math.sqrt(self.flat.dot(self.flat)) or _largest(self.flat)

    def relate(self, sweep: Sweep, refresh: bool) -> None:
        """The two ratios. Their denominators move slowly, and are recomputed only on `refresh`."""
        imbalance = self._only_arc * self.norm if self._only_arc else self.length(self._imbalance @ sweep.x)
        if refresh:
            self._refresh(sweep, imbalance / sweep.gamma)
        self.primal = _ratio(self.norm / self._arc_scale, self.size)
        # A step so small that rounding swallows it must not pass for a balance of forces.
        lost = _ROUNDING * self.size if self._force else 0.0
        self.imbalance = (imbalance + lost) / sweep.gamma
        self.dual = _ratio(self.imbalance, self._force)

    def length(self, v: Array) -> float:
        scaled = v if self.unit is None else v * self.unit
        return math.sqrt(np.vdot(scaled, scaled)) or _largest(scaled)

    def __str__(self) -> str:
        return f"primal residual {self.primal:.1e} and dual residual {self.dual:.1e}"

    def _refresh(self, sweep: Sweep, net_force: float) -> None:
        size = self.length(sweep.x[0])
        force = self.length(sweep.z - self._iteration.anchor(sweep.x[0])) / sweep.gamma
        if len(sweep.forward):
            force = max(force, self.length(sweep.forward))
        if math.isfinite(size + force + net_force):
            self._largest_size = max(self._largest_size, size, min(self.norm, 1e300) if not size else 0.0)
            self._largest_force = max(self._largest_force, force or net_force)
        self.size = max(size, _FLOOR * self._largest_size)
        self.force, self._force = force, max(force, _FLOOR * self._largest_force)


def _largest(v: Array) -> float:
    """Stands in for a norm whose square underflows."""
    return float(np.abs(v).max(initial=0.0))


def _ratio(residual: float, scale: float) -> float:
    return 0.0 if residual == 0 else residual / max(residual, scale)
