"""θ for each iteration, and the warning when γ or θ leaves the proven range."""

from __future__ import annotations

import math

from splitmodel.errors import warn
from splitmodel.solver.options import Options

_SHARE_OF_BOUND = 0.9
_ACCELERATED = 1.8  # where no gradient limits θ; extrapolation does the rest


class Relaxation:
    def __init__(self, options: Options) -> None:
        self._given = options.relaxation
        self._adaptive, self._accelerated = options.adaptive, options.accelerated
        self.warning = ""

    def at(self, k: int, gamma: float, mu: float) -> float:
        bound = 2 - gamma * mu / 2
        if self._given is not None:
            theta = float(self._given(k) if callable(self._given) else self._given)
            if not 0 < theta < math.inf:
                raise ValueError(f"relaxation gave θ = {theta} at k = {k}; it must give a positive number.")
        elif self._adaptive:
            # A bound of 1 or less lasts one iteration: the rule is about to cut γ for the curvature it met.
            if self._accelerated:
                return 1.0 if mu else _ACCELERATED
            return max(_SHARE_OF_BOUND * bound, 1.0)
        else:
            theta = _SHARE_OF_BOUND * bound if 0 < bound <= 1 else 1.0
        if theta >= bound and not self.warning and not (self._adaptive and theta <= 1):
            self._warn(gamma, theta, mu, bound)
        return theta

    def _warn(self, gamma: float, theta: float, mu: float, bound: float) -> None:
        if bound <= 0:
            self.warning = (
                f"The stepsize γ = {gamma:.6g} is outside the proven range 0 < γ < 4/μ = {4 / mu:.6g}."
            )
        else:
            self.warning = (
                f"The relaxation θ = {theta:.6g} is outside the proven range 0 < θ < 2 − γμ/2 = {bound:.6g} "
                f"for γ = {gamma:.6g}."
            )
        warn(f"{self.warning} The iteration runs, but may not converge.")
