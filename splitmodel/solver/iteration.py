"""The relocated forward-backward iteration. It knows nothing of stepsize rules, stopping or printing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend, Sweep, argument_matrix
from splitmodel.backends.operators import Operators
from splitmodel.schemes.scheme import Scheme


class Iteration:
    """Holds two sweeps: `state`, the last one accepted, and `trial`, the one being computed."""

    def __init__(self, scheme: Scheme, size: int, backend: Backend, relocator: str) -> None:
        self.scheme = scheme
        self.state = Sweep(scheme, size)
        self.trial = Sweep(scheme, size)
        self.resolvent_calls = 0
        self.gradient_calls = 0
        self._backend = backend
        self._relocation = None if relocator == "cheap" else scheme.relocation_matrix(relocator)
        self._incidence = np.ascontiguousarray(scheme.M.T)

    def load(self, operators: Operators) -> None:
        self.operators = operators.padded(self.scheme.n, self.scheme.p)
        self._backend.load(self.operators, self.scheme)

    def first(self) -> None:
        self._backend.first(self.trial)
        self.resolvent_calls += 1

    def rest(self) -> None:
        self._backend.rest(self.trial)
        self.resolvent_calls += self.scheme.n - 1
        self.gradient_calls += self.scheme.p

    def whole(self) -> None:
        self._backend.whole(self.trial)
        self.resolvent_calls += self.scheme.n
        self.gradient_calls += self.scheme.p

    def relocate(self, delta: float) -> None:
        """Move the trial's z from its γ to δ. x_1 must be filled, and is filled afterwards."""
        trial = self.trial
        ratio = delta / trial.gamma
        if self._relocation is None:
            anchor = self.anchor(trial.x[0])
        else:
            self.rest()
            anchor = self._relocation @ trial.x
        trial.z -= anchor
        trial.z *= ratio
        trial.z += anchor
        trial.gamma = delta
        if self._relocation is not None:
            self.first()

    def disagreement(self, sweep: Sweep, out: Array) -> Array:
        """Mᵀx."""
        return np.dot(self._incidence, sweep.x, out=out)

    def accept(self) -> None:
        self.state, self.trial = self.trial, self.state

    def discard(self) -> None:
        """Clear the trial, so that no NaN in it meets a zero weight later."""
        self.trial.rows[:] = 0.0

    def step(self, disagreement: Array, theta: float) -> None:
        """Start the next trial at w = z − θMᵀx."""
        np.subtract(self.state.z, disagreement if theta == 1 else theta * disagreement, out=self.trial.z)
        self.trial.gamma = self.state.gamma

    def anchor(self, x: Array) -> Array:
        """c ⊗ x, the part of a fixed point that does not grow with γ."""
        return self.scheme.relocator[:, None] * x

    def arguments(self) -> Iterator[Array]:
        """Where each of the state's resolvents was evaluated."""
        return (row @ self.state.rows for row in argument_matrix(self.scheme, self.state.gamma))

    def forces(self, sweep: Sweep) -> Array:
        """u_i + (PB)_i for each node at a fixed point: with x, the state free of γ and the metric."""
        metric = self.operators.metric
        forces = self.scheme.M @ (sweep.z - self.anchor(sweep.x[0])) / sweep.gamma
        return forces if metric is None else forces / metric

    def place(self, x: Array, forces: Array | None, gamma: float) -> None:
        """Start the next trial at the z that is a fixed point if x and `forces` belong to one."""
        trial, metric = self.trial, self.operators.metric
        trial.z[:] = self.anchor(x)
        if forces is not None:
            trial.z += gamma * (self.scheme.pseudoinverse @ forces) * (1.0 if metric is None else metric)
        trial.gamma = gamma
