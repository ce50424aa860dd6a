"""Local cocoercivity constants, read from forward values that the iteration computes anyway."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.measures import length, secant
from splitmodel.solver.iteration import Iteration

_PROBE = 1e-4  # of x
_LARGEST_RISE = 16.0  # a step that overshot wildly overstates the curvature near its start


class Curvature:
    """Keeps for each B_j the largest ‖ΔB‖²/⟨Δx, ΔB⟩ seen, which never exceeds its true constant."""

    def __init__(
        self, iteration: Iteration, x: Array, trust_constants: bool, guesses: Sequence[float] | None
    ) -> None:
        self._iteration = iteration
        forwards = iteration.operators.forwards
        known = [forward.beta if trust_constants else None for forward in forwards]
        self._watched = [j for j, beta in enumerate(known) if beta is None]
        self.betas = [
            (guesses[j] if guesses else self._probe(j, x)) if beta is None else beta
            for j, beta in enumerate(known)
        ]
        self._recent = [0.0] * len(forwards)
        self.mu = iteration.scheme.mu(self.betas) if forwards else 0.0

    @property
    def is_local(self) -> bool:
        return bool(self._watched)

    def observe(self) -> float:
        """Compare the trial with the state, and return the factor by which an estimate fell short."""
        space, shortfall = self._iteration.space, 1.0
        for j in self._watched:
            local = space.secant(j)
            if local > self.betas[j] and space.is_noise(j):
                continue
            if local > self.betas[j] > 0:
                shortfall = max(shortfall, local / self.betas[j])
                local = min(local, _LARGEST_RISE * self.betas[j])
            self._recent[j] = max(self._recent[j], local)
            if local > self.betas[j]:
                self.betas[j] = local
                self.mu = self._iteration.scheme.mu(self.betas)
        return shortfall

    def distrust(self) -> None:
        """A trial overflowed, so the estimates were too low."""
        for j in self._watched:
            self.betas[j] = _LARGEST_RISE * (self.betas[j] or 1 / self._iteration.space.gamma)
        self.mu = self._iteration.scheme.mu(self.betas)

    def relax(self) -> None:
        """Keep only what was seen since the last call, so that γ can rise in a flat region."""
        for j in self._watched:
            self.betas[j] = max(self._recent[j], self.betas[j] / _LARGEST_RISE)
            self._recent[j] = 0.0
        self.mu = self._iteration.scheme.mu(self.betas)

    def settle(self) -> None:
        """Use the global constants from now on, wherever they exist."""
        for j in self._watched.copy():
            if (beta := self._iteration.operators.forwards[j].beta) is not None:
                self.betas[j] = beta
                self._watched.remove(j)
        self.mu = self._iteration.scheme.mu(self.betas)

    def _probe(self, j: int, x: Array) -> float:
        """A first estimate: the term's own if it has one, else a secant along the forward value."""
        operators = self._iteration.operators
        forward = operators.forwards[j]
        if (guess := forward.guess()) is not None:
            return guess
        metric = 1.0 if operators.metric is None else operators.metric
        value = metric * forward(x)
        direction = value if value.any() else metric * np.ones_like(x)
        move = -_PROBE * max(float(np.abs(x).max()), 1.0) * direction / np.abs(direction).max()
        if (unit := operators.unit) is not None and x.any():  # the metric knows the units, and 1 is none
            move *= min(_PROBE * length(x, unit) / length(move, unit), 1.0)
        beta = secant(move, metric * forward(x + move) - value, operators.metric)
        self._iteration.calls.gradient += 2
        return beta if math.isfinite(beta) else 1.0
