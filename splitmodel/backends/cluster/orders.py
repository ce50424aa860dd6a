"""Gathers orders for the desks into one task graph, which is sent when a result is needed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import getitem
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import argument_matrix
from splitmodel.backends.cluster.desks import Chore, share, visit
from splitmodel.backends.cluster.placement import Placement
from splitmodel.schemes.traffic import holders

_URGENT = 1  # a node on another worker waits for these, so no slow node may go first


class Orders:
    """For one set of desks, whose tasks it numbers and keeps in sequence."""

    def __init__(self, placement: Placement) -> None:
        self._placement, self._scheme = placement, placement.scheme
        ends = holders(self._scheme)
        self.rows = [np.flatnonzero(ends == i) for i in range(self._scheme.n)]  # of z, at each node
        self.holders = [i for i, rows in enumerate(self.rows) if len(rows)]
        self._turns: dict[int, int] = defaultdict(int)
        self._chores: dict[int, list[Chore]] = defaultdict(list)
        self._begin()

    def chore(self, desks: Iterable[int], *chore: Any) -> None:
        """An order that gives no result. It rides with each desk's next task."""
        for k in desks:
            self._chores[k].append(chore)
        self._shares.clear()

    def task(self, k: int, name: str, *args: Any, priority: int = 0) -> Any:
        placement, turn = self._placement, self._turns[k]
        self._turns[k] += 1
        given = placement.desks[k], turn, self._last.get(k), tuple(self._chores.pop(k, ())), name, *args
        self._last[k] = self._graph.add(name, placement.homes[k], visit, *given, priority=priority)
        return self._last[k]

    def output(self, k: int) -> Any:
        """Operator k's last output, as an argument for other tasks."""
        if k not in self._outputs:
            self._outputs[k] = self.task(k, "output")
        return self._outputs[k]

    def inputs(self, weights: Array) -> tuple[Array, list[Any]]:
        """The columns of `weights` that are not zero, and the outputs that they stand for."""
        used = np.flatnonzero(np.atleast_2d(weights).any(axis=0))
        return weights[..., used], [self.output(k) for k in used.tolist()]

    def evaluate(self, operators: Sequence[int], gamma: float) -> None:
        scheme, matrix = self._scheme, argument_matrix(self._scheme, gamma)
        for k in operators:
            if k < scheme.n:
                own, shares = matrix[k, self.rows[k]], self._shares_for(k, matrix)
                weights, inputs = self.inputs(matrix[k, scheme.m :])
                weights, step = np.append(weights, np.ones(len(shares))), gamma / float(scheme.degrees[k])
                parcels = self._placement.parcels[k]
                self._outputs[k] = self.task(k, "resolve", step, own, weights, *parcels, *inputs, *shares)
            else:
                self._outputs[k] = self._forward(k)

    def relocate(self, ratio: float, anchors: Array) -> None:
        for i in self.holders:
            weights, inputs = self.inputs(anchors[self.rows[i]])
            self.task(i, "relocate", ratio, weights, *inputs)
        self._shares.clear()

    def run(self, wanted: Sequence[Any]) -> list[Any]:
        """Carry out all the tasks so far, and give the results of those wanted."""
        graph, asked = self._graph, {task.key for task in wanted}
        # Dask drops a task that nothing waits for, and the desk would then miss its turn.
        asked |= {key for task in graph.tasks.values() for key in task.dependencies}
        idle = [self.task(k, "settle") for k, task in list(self._last.items()) if task.key not in asked]
        self._begin()
        return self._placement.crew.run(graph, [*wanted, *idle])[: len(wanted)]

    def _begin(self) -> None:
        self._graph = self._placement.crew.graph()
        self._last: dict[int, Any] = {}
        self._outputs: dict[int, Any] = {}
        self._shares: dict[int, tuple[list[int], Any]] = {}

    def _shares_for(self, k: int, matrix: Array) -> list[Any]:
        """What the rows of z at other nodes add to node k's argument."""
        shares = []
        for i in self.holders:
            weights = matrix[:, self.rows[i]]
            if i == k or not weights[k].any():
                continue
            if i not in self._shares:
                tails = [tail for tail in np.flatnonzero(weights.any(axis=1)).tolist() if tail != i]
                given = weights[tails] if len(tails) > 1 else weights[k]
                self._shares[i] = tails, self.task(i, "hand_out", given, priority=_URGENT)
            tails, task = self._shares[i]
            if len(tails) > 1:
                home = self._placement.homes[i]
                task = self._graph.add("share", home, getitem, task, tails.index(k), priority=_URGENT)
            shares.append(task)
        return shares

    def _forward(self, k: int) -> Any:
        weights, inputs = self.inputs(self._scheme.R[k - self._scheme.n])
        shares = [
            self._graph.add("shard", worker, share, weights, term, blocks, *inputs)
            for worker, term, blocks in self._placement.shards[k]
        ]
        return self.task(k, "forward", weights, len(shares), *self._placement.parcels[k], *inputs, *shares)
