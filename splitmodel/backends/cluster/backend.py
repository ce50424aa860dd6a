"""The Dask backend: each operator stays on one worker, and a sweep is one graph of tasks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend, Sweep, argument_matrix
from splitmodel.backends.cluster import tasks
from splitmodel.backends.cluster.crew import Crew, Graph
from splitmodel.backends.cluster.parcel import pack
from splitmodel.backends.cluster.stations import reduce, stations
from splitmodel.backends.operators import Operators
from splitmodel.backends.shards.loss import reducer
from splitmodel.schemes.scheme import Scheme
from splitmodel.schemes.traffic import rounds


class DaskBackend(Backend):
    """Operators are numbered as a sweep's rows are, after z: the resolvents, then the B_j."""

    def __init__(self) -> None:
        self._crew = Crew()
        self._outer_reducer = reducer.set(partial(reduce, self._crew))

    def load(self, operators: Operators, scheme: Scheme) -> None:
        self._operators, self._scheme = operators, scheme
        # Dealing the operators out in this order puts those of one round on different workers.
        self._order = np.argsort(rounds(scheme), kind="stable").tolist()
        self._is_placed = False
        self._crew.persevere(self._place)

    def first(self, sweep: Sweep) -> None:
        self._evaluate(sweep, [0])

    def rest(self, sweep: Sweep) -> None:
        self._evaluate(sweep, self._order[1:])

    def whole(self, sweep: Sweep) -> None:
        self._evaluate(sweep, self._order)

    def close(self) -> None:
        reducer.reset(self._outer_reducer)
        self._crew.close()

    def _evaluate(self, sweep: Sweep, chosen: Sequence[int]) -> None:
        scheme = self._scheme
        matrix = argument_matrix(scheme, sweep.gamma)

        def work() -> list[Array]:
            self._place()
            graph = self._crew.graph()
            outputs: dict[int, Any] = {0: sweep.x[0].copy()}
            for k in chosen:
                if k < scheme.n:
                    own, step = matrix[k, : scheme.m] @ sweep.z, sweep.gamma / float(scheme.degrees[k])
                    weights, inputs = _inputs(matrix[k, scheme.m :], outputs)
                    args = (step, own, weights, *self._parcels[k], *inputs)
                    outputs[k] = graph.add("resolvent", self._homes[k], tasks.resolve, *args)
                else:
                    outputs[k] = self._add_forward(graph, k, outputs)
            return self._crew.run(graph, [outputs[k] for k in chosen])

        for k, output in zip(chosen, self._crew.persevere(work), strict=True):
            sweep.rows[scheme.m + k] = output
        if chosen[-1]:
            for row, read in zip(scheme.R, sweep.read, strict=True):
                np.dot(row[row != 0], sweep.x[row != 0], out=read)

    def _add_forward(self, graph: Graph, k: int, outputs: dict[int, Any]) -> Any:
        weights, inputs = _inputs(self._scheme.R[k - self._scheme.n], outputs)
        shares = [
            graph.add("shard", worker, tasks.share, weights, term, blocks, *inputs)
            for worker, term, blocks in self._shards[k]
        ]
        args = (weights, len(shares), *self._parcels[k], *inputs, *shares)
        return graph.add("gradient", self._homes[k], tasks.forward, *args)

    def _place(self) -> None:
        """Send what the workers lack, and take away what the operators no longer need."""
        crew, operators, n = self._crew, self._operators, self._scheme.n
        if self._is_placed and self in crew.placed:
            return
        before, sent = crew.placed.get(self, {}), dict[tuple[int, str], tuple[object, Any]]()

        def send(part: object, name: str, worker: str) -> Any:
            key = id(part), worker
            if key not in sent:
                # The part is kept with its future, so that no other object can come to have its id.
                sent[key] = before.get(key) or (part, crew.send(pack(part, name)[0], worker))
            return sent[key][1]

        workers = list(crew.workers())
        self._homes = {k: workers[turn % len(workers)] for turn, k in enumerate(self._order)}
        self._parcels: dict[int, list[Any]] = {}
        self._shards: dict[int, list[tuple[str, Any, Any]]] = {}
        for k, worker in self._homes.items():
            name = f"Resolvent {k + 1}" if k < n else f"Operator B{k - n + 1}"
            content = operators.resolvents[k] if k < n else (operators.forwards[k - n], operators.metric)
            parcel, parts = pack(content, name, operators.lasting)
            sent[id(parcel), worker] = parcel, (future := crew.send(parcel, worker))
            self._parcels[k] = [future, *(send(part, name, worker) for part in parts)]
            self._shards[k] = [
                (station.worker, send(term, name, station.worker), station.blocks)
                for term in (operators.forwards[k - n].sharded if k >= n else ())
                for station in stations(crew, term.function.table)
            ]
        crew.release(future for key, (_, future) in before.items() if key not in sent)
        crew.placed[self], self._is_placed = sent, True


def _inputs(row: Array, outputs: dict[int, Any]) -> tuple[Array, list[Any]]:
    used = np.flatnonzero(row)
    return row[used], [outputs[k] for k in used.tolist()]
