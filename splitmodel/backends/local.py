"""The numpy backend: every operator runs in this process, in the order of the nodes."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np

from splitmodel._arrays import Array
from splitmodel._memory import keep_freed_memory
from splitmodel.backends.arcs import Arcs
from splitmodel.backends.base import Backend, Drift, Sizes, Sweep, Workspace, argument_matrix
from splitmodel.backends.measures import is_rounding, length, secant
from splitmodel.backends.operators import Operators
from splitmodel.linear.sharing import shared_products
from splitmodel.schemes.scheme import Scheme
from splitmodel.schemes.traffic import imbalance_per_residual, imbalance_weights

_ONE_ARC = [[1.0], [-1.0]]


class NumpyBackend(Backend):
    def __init__(self, may_share: bool = False) -> None:
        """One that `may_share` its products must be closed."""
        keep_freed_memory()
        self._may_share = may_share
        self._sharing: ExitStack | None = None

    def open(self, scheme: Scheme, size: int, memory: int) -> Workspace:
        return LocalWorkspace(scheme, size, memory)

    def share_products(self, is_wanted: bool) -> None:
        if not (is_wanted and self._may_share):
            self.close()
        elif self._sharing is None:
            self._sharing = ExitStack()
            self._sharing.enter_context(shared_products())

    def close(self) -> None:
        sharing, self._sharing = self._sharing, None
        if sharing is not None:
            sharing.close()


class LocalWorkspace(Workspace):
    def __init__(self, scheme: Scheme, size: int, memory: int) -> None:
        self._scheme = scheme
        self.state, self._trial = Sweep(scheme, size), Sweep(scheme, size)
        self.has_state = False
        self.history = self._arcs = Arcs(scheme.relocator, self._trial.z, self.state.z, memory)
        self._incidence = None if scheme.M.tolist() == _ONE_ARC else np.ascontiguousarray(scheme.M.T)
        self._imbalance, self._only_arc = imbalance_weights(scheme), imbalance_per_residual(scheme)
        self._argument = np.empty(size)
        self._reads = [_Combination(row) for row in scheme.R]
        first_fed = [int(column.nonzero()[0][0]) for column in scheme.P.T]
        self._due = [[j for j, fed in enumerate(first_fed) if fed == i] for i in range(scheme.n)]
        self._arguments = [_Combination(row) for row in argument_matrix(scheme, 1.0)]
        self._degrees = scheme.degrees.tolist()
        self.gamma = self._weighed_for = 1.0

    def load(self, operators: Operators) -> None:
        self._operators = operators
        self._unit = operators.unit
        self._arcs.rescale(self._unit)

    def place(self, z: Array, gamma: float) -> None:
        self._arcs.place(z)
        self.gamma = gamma

    def first(self) -> None:
        self._resolve(0)

    def rest(self) -> None:
        if self._scheme.p and self.gamma != self._weighed_for:
            self._weighed_for = self.gamma
            for argument, row in zip(self._arguments, argument_matrix(self._scheme, self.gamma), strict=True):
                argument.reweigh(row)
        trial, metric = self._trial, self._operators.metric
        for i in range(1, len(self._due)):
            for j in self._due[i]:
                value = self._operators.forwards[j](self._reads[j].of(trial.x, trial.read[j]))
                if metric is None:
                    trial.forward[j] = value
                else:
                    np.multiply(value, metric, out=trial.forward[j])
            self._resolve(i)

    def relocate(self, gamma: float, anchors: Array | None) -> None:
        x = self._trial.x
        self._arcs.relocate(gamma / self.gamma, self._arcs.anchor(x[0]) if anchors is None else anchors @ x)
        self.gamma = gamma

    def accept(self) -> None:
        self.state, self._trial = self._trial, self.state
        self.state.gamma, self.has_state = self.gamma, True
        self._arcs.accept()

    def step(self, theta: float) -> None:
        self._arcs.step(theta)

    def retreat(self, to_image: bool) -> None:
        self._trial.rows[:] = 0.0  # so that no NaN meets a zero weight later
        self._arcs.retreat(to_image)
        self.gamma = self.state.gamma

    def measure(self, with_sizes: bool, with_copy: bool) -> tuple[float, float]:
        x = self._trial.x
        norm = self._arcs.measure(self._incidence, x)
        return norm, self._only_arc * norm if self._only_arc else length(self._imbalance @ x, self._unit)

    def sizes(self) -> Sizes:
        first, forward = self._trial.x[0], self._trial.forward
        pulled = length(forward, self._unit) if len(forward) else 0.0
        return Sizes(length(first, self._unit), self._arcs.dual_length(first), pulled)

    def secant(self, j: int) -> float:
        old, new = self.state, self._trial
        return secant(new.read[j] - old.read[j], new.forward[j] - old.forward[j], self._operators.metric)

    def is_noise(self, j: int) -> bool:
        old, new = self.state, self._trial
        pairs = (new.read[j], old.read[j]), (new.forward[j], old.forward[j])
        return any(is_rounding(*pair, self._unit) for pair in pairs)

    def drift(self) -> Drift | None:
        return self._arcs.drift(self._trial.x[0], self.gamma)

    def first_lengths(self) -> tuple[float, float]:
        first = self._trial.x[0]
        return length(first), length(first - self._arguments[0].of(self._trial.rows, self._argument))

    def copy_of_trial(self) -> Sweep:
        self._trial.gamma = self.gamma
        return self._trial

    def _resolve(self, i: int) -> None:
        trial = self._trial
        argument = self._arguments[i].view(trial.rows, self._argument)
        trial.x[i] = self._operators.resolvents[i](argument, self.gamma / self._degrees[i])


class _Combination:
    """A weighted sum of rows, which reads no row outside the span of its nonzero weights."""

    def __init__(self, weights: Array) -> None:
        used = weights.nonzero()[0]
        span = slice(int(used[0]), int(used[-1]) + 1)
        # Gathering copies the rows, so it pays only where most of the span is unused.
        self._rows = used if span.stop - span.start > 4 * len(used) else span
        self._only = span.start if len(used) == 1 else None
        self.reweigh(weights)

    def reweigh(self, weights: Array) -> None:
        self._weights = weights[self._rows].copy()
        self._is_plain = self._only is not None and self._weights.item() == 1

    def view(self, rows: Array, spare: Array) -> Array:
        """The sum, which may be one of the rows."""
        return rows[self._only] if self._is_plain else self.of(rows, spare)

    def of(self, rows: Array, out: Array) -> Array:
        if self._only is not None:
            return np.multiply(rows[self._only], self._weights, out)
        return self._weights.dot(rows[self._rows], out)
