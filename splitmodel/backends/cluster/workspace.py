"""A run whose vectors stay on the workers. An iteration is one task graph, of which a few numbers return."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Drift, Rewound, Sizes, Sweep, Workspace
from splitmodel.backends.cluster.crew import Lost
from splitmodel.backends.cluster.desks import Report
from splitmodel.backends.cluster.history import RemoteHistory
from splitmodel.backends.cluster.orders import Orders
from splitmodel.backends.cluster.placement import Placement
from splitmodel.backends.operators import Operators
from splitmodel.schemes.traffic import imbalance_per_residual, imbalance_weights

_COPY_EVERY = 20  # iterations, which is the most work that a lost worker can undo


class ClusterWorkspace(Workspace):
    """`state` is the client's copy. A lost worker sends the run back to it, or to a later `place`."""

    history: RemoteHistory

    def __init__(self, placement: Placement, size: int, memory: int) -> None:
        scheme = self._scheme = placement.scheme
        self._placement, self._size, self._memory = placement, size, memory
        self._everyone = range(scheme.n + scheme.p)
        self._imbalance, self._only_arc = imbalance_weights(scheme), imbalance_per_residual(scheme)
        self.history = RemoteHistory(memory, self._on_arcs)
        self.state, self.has_state = Sweep(scheme, size), False
        self._trial: Sweep | None = None  # a copy, while it is up to date
        self._age = 0  # states since `state`
        self._losses = 0  # since `state` last moved on
        self.gamma = self._state_gamma = 1.0

    def load(self, operators: Operators) -> None:
        self._operators = operators
        self._placement.crew.persevere(self._send)

    def place(self, z: Array, gamma: float) -> None:
        self._fallback = z, gamma
        for i in self._orders.holders:
            self._orders.chore([i], "on_arcs", "place", z[self._orders.rows[i]])
        self.gamma, self._trial = gamma, None

    def first(self) -> None:
        self._orders.evaluate([0], self.gamma)
        self._trial, self._has_first = None, True

    def rest(self) -> None:
        if not self._has_first:  # x_1 was carried over a restart, in which the desks were lost
            self.first()
        self._orders.evaluate(self._placement.order[1:], self.gamma)
        self._trial = None

    def relocate(self, gamma: float, anchors: Array | None) -> None:
        self._orders.relocate(
            gamma / self.gamma, self._scheme.relocator[:, None] if anchors is None else anchors
        )
        self.gamma, self._trial = gamma, None

    def accept(self) -> None:
        self._orders.chore(self._everyone, "accept")
        self._state_gamma = self.gamma
        self._age += 1
        if self._trial is not None:
            self._keep(self._trial)
        self._trial = None

    def step(self, theta: float) -> None:
        self._on_arcs("step", theta)
        self.history.theta = theta

    def retreat(self, to_image: bool) -> None:
        self._on_arcs("retreat", to_image)
        self.gamma, self._trial = self._state_gamma, None

    def measure(self, with_sizes: bool, with_copy: bool) -> tuple[float, float]:
        scheme, orders = self._scheme, self._orders
        with_copy = with_copy or not self.has_state or self._age + 1 >= _COPY_EVERY
        asked = [*(range(scheme.n) if with_copy else orders.holders), *self._everyone[scheme.n :]]
        reports: list[Report] = self._run([self._report(k, with_sizes, with_copy) for k in asked])
        self._forwards = reports[len(reports) - scheme.p :]
        self._sizes = _sizes(report.sizes for report in reports) if with_sizes else None
        if self._memory:
            self.history.take_in([report.outlook for report in reports if report.outlook is not None])
        if with_copy:
            self._trial = self._assembled([report.copy for report in reports], self.gamma)
        norm = math.hypot(*(report.residual for report in reports))
        return norm, self._only_arc * norm if self._only_arc else sum(report.imbalance for report in reports)

    def sizes(self) -> Sizes:
        if self._sizes is None:
            parts = self._ask_holders("sizes", self._orders.output(0))
            self._sizes = _sizes([*parts, *(report.sizes for report in self._forwards)])
        return self._sizes

    def secant(self, j: int) -> float:
        return self._forwards[j].secant

    def is_noise(self, j: int) -> bool:
        return self._forwards[j].is_noise

    def drift(self) -> Drift | None:
        parts = self._ask_holders("drift", self.gamma, self._orders.output(0))
        return None if None in parts else Drift(*(math.hypot(*each) for each in zip(*parts, strict=True)))

    def first_lengths(self) -> tuple[float, float]:
        return self._run([self._orders.task(0, "first_lengths")])[0]

    def secure(self) -> None:
        if self._age:
            self._keep(self._assembled(self._copies(of_state=True), self._state_gamma))

    def copy_of_trial(self) -> Sweep:
        if self._trial is None:
            self._trial = self._assembled(self._copies(of_state=False), self.gamma)
        return self._trial

    def _send(self) -> None:
        scheme = self._scheme
        if self._placement.send(self._operators):
            orders = self._orders = Orders(self._placement)
            for i, rows in enumerate(orders.rows):
                orders.chore([i], "furnish", scheme.relocator[rows], self._size, self._memory)
            orders.chore(self._everyone[scheme.n :], "furnish", self._size)
            self._age, self._has_first = 0, False
        self._orders.chore(self._everyone, "rescale", self._operators.unit)

    def _run(self, wanted: Sequence[Any]) -> list[Any]:
        crew = self._placement.crew
        try:
            if self._placement.is_intact:  # else the loss came to light in a sum over shards
                return crew.once(lambda: self._orders.run(wanted))
        except Lost:
            self._losses += 1
            crew.give_up_after(self._losses)
        crew.persevere(self._send)
        self.place(*self._fallback)
        raise Rewound

    def _on_arcs(self, name: str, *args: Any) -> None:
        self._orders.chore(self._orders.holders, "on_arcs", name, *args)

    def _ask_holders(self, name: str, *args: Any) -> list[Any]:
        return self._run([self._orders.task(i, name, *args) for i in self._orders.holders])

    def _report(self, k: int, with_sizes: bool, with_copy: bool) -> Any:
        scheme, orders = self._scheme, self._orders
        if k >= scheme.n:
            return orders.task(k, "report", with_copy)
        adds_up = k == scheme.n - 1 and not self._only_arc
        weights, inputs = orders.inputs(np.vstack([scheme.M.T[orders.rows[k]], self._imbalance * adds_up]))
        first = orders.output(0) if with_sizes and k in orders.holders else None
        return orders.task(k, "report", weights[:-1], weights[-1], first, with_copy, *inputs)

    def _copies(self, of_state: bool) -> list[Any]:
        return self._run([self._orders.task(k, "copy", of_state) for k in self._everyone])

    def _assembled(self, copies: Sequence[Any], gamma: float) -> Sweep:
        sweep, n = Sweep(self._scheme, self._size), self._scheme.n
        sweep.gamma = gamma
        for i, (x, z) in enumerate(copies[:n]):
            sweep.x[i], sweep.z[self._orders.rows[i]] = x, z
        for j, (read, forward) in enumerate(copies[n:]):
            sweep.read[j], sweep.forward[j] = read, forward
        return sweep

    def _keep(self, state: Sweep) -> None:
        self.state, self.has_state, self._age, self._losses = state, True, 0, 0
        self._fallback = state.z, state.gamma  # the step after it may be one that the driver would refuse


def _sizes(parts: Iterable[Any]) -> Sizes:
    points, duals, forwards = zip(*(part for part in parts if part is not None), strict=True)
    return Sizes(max(points), math.hypot(*duals), math.hypot(*forwards))
