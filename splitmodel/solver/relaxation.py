"""θ for each iteration, and the warning when γ or θ leaves the proven range."""

from __future__ import annotations

import math

from splitmodel.errors import warn
from splitmodel.solver.options import Options


class Relaxation:
    def __init__(self, options: Options) -> None:
        self._given = options.relaxation
        self._eager = options.adaptive and not options.accelerated
        self._adaptive = options.adaptive
        self.warning = ""

    def at(self, k: int, gamma: float, mu: float) -> float:
        bound = 2 - gamma * mu / 2
        if self._given is None:
            theta = 0.9 * bound if bound > 0 and (self._eager or bound <= 1) and not self._spike(bound) else 1.0
        else:
            theta = float(self._given(k) if callable(self._given) else self._given)
            if not 0 < theta < math.inf:
                raise ValueError(f"relaxation gave θ = {theta} at k = {k}; it must give a positive number.")
        if theta >= bound and not self.warning and not (self._adaptive and (theta < 2 and not self._given)):
            self._warn(gamma, theta, mu, bound)
        return theta

    def _spike(self, bound: float) -> bool:
        """Whether the curvature just rose under the adaptive rule, which is about to cut γ for it."""
        return self._adaptive and bound <= 1

    def _warn(self, gamma: float, theta: float, mu: float, bound: float) -> None:
        if bound <= 0:
            self.warning = f"The stepsize γ = {gamma:.6g} is outside the proven range 0 < γ < 4/μ = {4 / mu:.6g}."
        else:
            self.warning = (
                f"The relaxation θ = {theta:.6g} is outside the proven range 0 < θ < 2 − γμ/2 = {bound:.6g} "
                f"for γ = {gamma:.6g}."
            )
        warn(f"{self.warning} The iteration runs, but may not converge.")
