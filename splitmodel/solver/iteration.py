"""The relocated forward-backward iteration. It knows nothing of stepsize rules, stopping or printing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend, Sweep, argument_matrix
from splitmodel.backends.operators import Operators
from splitmodel.schemes.scheme import Scheme


@dataclass
class Calls:
    """Of the oracles. The count outlives its iteration, whose vectors and factors are then freed."""

    resolvent: int = 0
    gradient: int = 0


class Iteration:
    """The scheme's steps, as orders to the `space` that holds its vectors."""

    def __init__(self, scheme: Scheme, size: int, backend: Backend, relocator: str, memory: int = 0) -> None:
        self.scheme = scheme
        self.space = backend.open(scheme, size, memory)
        self.calls = Calls()
        self._relocation = None if relocator == "cheap" else scheme.relocation_matrix(relocator)
        self._others, self._smooth = scheme.n - 1, scheme.p

    @property
    def state(self) -> Sweep:
        """The last sweep that was accepted, when the run has halted."""
        return self.space.state

    def load(self, operators: Operators) -> None:
        self.operators = operators.padded(self.scheme.n, self.scheme.p)
        self.space.load(self.operators)

    def first(self) -> None:
        self.space.first()
        self.calls.resolvent += 1

    def rest(self) -> None:
        self.space.rest()
        self.calls.resolvent += self._others
        self.calls.gradient += self._smooth

    def relocate(self, delta: float) -> None:
        """Move the trial's z from its γ to δ. x_1 must be filled, and is filled afterwards."""
        if self._relocation is not None:
            self.rest()
        self.space.relocate(delta, self._relocation)
        if self._relocation is not None:
            self.first()

    def arguments(self) -> Iterator[Array]:
        """Where each of the state's resolvents was evaluated."""
        return (row @ self.state.rows for row in argument_matrix(self.scheme, self.state.gamma))

    def forces(self, sweep: Sweep) -> Array:
        """u_i + (PB)_i for each node at a fixed point: with x, the state free of γ and the metric."""
        metric = self.operators.metric
        dual = sweep.z - self._anchor(sweep.x[0])
        dual /= sweep.gamma if metric is None else sweep.gamma * metric
        return _mixed(self.scheme.M, dual)

    def place(self, x: Array, forces: Array | None, gamma: float) -> None:
        """Start the next trial at the z that is a fixed point if x and `forces` belong to one."""
        z, metric = self._anchor(x), self.operators.metric
        if forces is not None:
            z += self.scheme.pseudoinverse.dot(forces) * (gamma if metric is None else gamma * metric)
        self.space.place(z, gamma)

    def _anchor(self, x: Array) -> Array:
        """c ⊗ x, the part of a fixed point that does not grow with γ."""
        return self.scheme.relocator[:, None] * x


def _mixed(matrix: Array, rows: Array) -> Array:
    # BLAS is slow on an outer product.
    return matrix * rows if len(rows) == 1 else matrix @ rows
