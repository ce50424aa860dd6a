"""What each operator keeps on its worker between tasks: its last outputs, and the rows of z that it holds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.arcs import Arcs, Outlook
from splitmodel.backends.base import Drift
from splitmodel.backends.cluster.crew import Lost
from splitmodel.backends.cluster.resident import Resident
from splitmodel.backends.measures import is_rounding, length, secant
from splitmodel.backends.shards.rows import Rows, add_up

Chore = tuple[Any, ...]  # the name of a method, then its arguments


class Report(NamedTuple):
    """One desk's part of a measurement. Apart from `copy`, its size does not depend on the model's."""

    residual: float = 0.0
    imbalance: float = 0.0
    outlook: Outlook | None = None
    secant: float = 0.0
    is_noise: bool = False
    sizes: tuple[float, float, float] | None = None
    copy: tuple[Array, ...] | None = None


class Desk(Resident):
    """It changes in place, since a chain of futures would leave the scheduler a task for every iteration."""

    def __init__(self, owner: str, number: int) -> None:
        super().__init__(owner, number)
        self.turn = 0
        self._unit: Array | None = None

    def rescale(self, unit: Array | None) -> None:
        self._unit = unit

    def settle(self) -> None:
        """A task for the chores alone."""


class NodeDesk(Desk):
    """A resolvent's. It holds the rows of z for the arcs that end at its node."""

    def furnish(self, relocator: Array, size: int, memory: int) -> None:
        shape = len(relocator), size
        self._arcs = Arcs(relocator, np.zeros(shape), np.zeros(shape), memory)
        self._has_history = bool(memory and len(relocator))
        self._x = self._old_x = self._argument = np.zeros(size)

    def rescale(self, unit: Array | None) -> None:
        super().rescale(unit)
        self._arcs.rescale(unit)

    def on_arcs(self, name: str, *args: Any) -> None:
        getattr(self._arcs, name)(*args)

    def accept(self) -> None:
        self._old_x = self._x
        self._arcs.accept()

    def hand_out(self, weights: Array) -> Array:
        """What its rows add to the arguments of other nodes."""
        return weights @ self._arcs.z

    def resolve(self, step: float, own: Array, weights: Array, *given: Any) -> Array:
        """`given` is the operator's parcel and parts, and then the vectors that `weights` combine."""
        (parcel, *parts), inputs = _split(given, len(weights))
        self._argument = own @ self._arcs.z + _combine(weights, inputs)
        with parcel.lock:
            # A copy, since a resolvent may hand back an array that it goes on using.
            self._x = np.array(parcel.open(parts)(self._argument, step), dtype=float)
        return self._x

    def output(self) -> Array:
        return self._x

    def relocate(self, ratio: float, anchors: Array, *outputs: Array) -> None:
        if outputs:
            self._arcs.relocate(ratio, anchors @ np.array(outputs))
        else:
            self._arcs.relocate(ratio, np.zeros(1))

    def report(
        self, incidence: Array, imbalance: Array, first: Array | None, with_copy: bool, *outputs: Array
    ) -> Report:
        """Both matrices combine the `outputs`. Given x_1, it also tells the sizes."""
        x = np.array(outputs).reshape(len(outputs), len(self._x))
        return Report(
            residual=self._arcs.measure(incidence, x),
            imbalance=length(imbalance @ x, self._unit),
            outlook=self._arcs.outlook() if self._has_history else None,
            sizes=None if first is None else self.sizes(first),
            copy=self.copy(False) if with_copy else None,
        )

    def sizes(self, first: Array) -> tuple[float, float, float]:
        return length(first, self._unit), self._arcs.dual_length(first), 0.0

    def drift(self, gamma: float, first: Array) -> Drift | None:
        return self._arcs.drift(first, gamma)

    def first_lengths(self) -> tuple[float, float]:
        return length(self._x), length(self._x - self._argument)

    def copy(self, of_state: bool) -> tuple[Array, ...]:
        return (self._old_x, self._arcs.old_z.copy()) if of_state else (self._x, self._arcs.z.copy())


class ForwardDesk(Desk):
    """A cocoercive operator's. Each pair is the point read and the value."""

    def furnish(self, size: int) -> None:
        self._pair = self._old_pair = np.zeros(size), np.zeros(size)
        self._metric: Array | None = None

    def accept(self) -> None:
        self._old_pair = self._pair

    def forward(self, weights: Array, shares: int, *given: Any) -> Array:
        """W B_j((Rx)_j), from the outputs that it reads and then the shards' shares of the gradient."""
        (parcel, *parts), inputs = _split(given, len(weights) + shares)
        read = _combine(weights, inputs[: len(weights)])
        with parcel.lock:
            operator, self._metric = parcel.open(parts)
            value = np.array(operator(read), dtype=float)
        for part in inputs[len(weights) :]:
            value[: len(part)] += part
        self._pair = read, value if self._metric is None else value * self._metric
        return self._pair[1]

    def report(self, with_copy: bool) -> Report:
        (read, value), (old_read, old_value) = self._pair, self._old_pair
        return Report(
            secant=secant(read - old_read, value - old_value, self._metric),
            is_noise=is_rounding(read, old_read, self._unit) or is_rounding(value, old_value, self._unit),
            sizes=(0.0, 0.0, length(value, self._unit)),
            copy=self._pair if with_copy else None,
        )

    def copy(self, of_state: bool) -> tuple[Array, ...]:
        return self._old_pair if of_state else self._pair


def visit(
    desk: Desk | None, turn: int, _earlier: object, chores: Sequence[Chore], name: str, *args: Any
) -> Any:
    """One task at a desk: the chores that have piled up, and then the method whose result is wanted."""
    if desk is None or desk.turn != turn:
        raise Lost  # Dask has moved the desk, or runs the task again
    desk.turn += 1
    desk.is_home = True  # a worker in the client's process got it without pickling
    for chore, *given in chores:
        getattr(desk, chore)(*given)
    return getattr(desk, name)(*args)


def share(weights: Array, parcel: Any, blocks: Sequence[Rows], *inputs: Array) -> Array:
    """What some rows add to the gradient of a sharded term. It needs no desk."""
    term = parcel.open()
    argument = term.argument(_combine(weights, inputs)[: term.map.shape[1]])
    return term.map.adjoint(term.weight * add_up(blocks, Rows.gradient, argument).reshape(-1))


def _split(given: Sequence[Any], count: int) -> tuple[Sequence[Any], Sequence[Any]]:
    return given[: len(given) - count], given[len(given) - count :]


def _combine(weights: Array, vectors: Sequence[Array]) -> Any:
    return sum(weight * vector for weight, vector in zip(weights, vectors, strict=True))
