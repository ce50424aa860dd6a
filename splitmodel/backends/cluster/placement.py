"""Gives each operator a worker, and sends it there with a desk."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitmodel.backends.cluster.crew import Crew
from splitmodel.backends.cluster.desks import ForwardDesk, NodeDesk
from splitmodel.backends.cluster.parcel import pack
from splitmodel.backends.cluster.stations import stations
from splitmodel.backends.operators import Operators
from splitmodel.schemes.scheme import Scheme
from splitmodel.schemes.traffic import rounds

Sent = dict[tuple[int, str], tuple[object, Any]]  # by a part's id and its worker: the part and its future


class Placement:
    """Operators are numbered as a sweep's rows are, after z: the resolvents, then the B_j."""

    def __init__(self, crew: Crew, scheme: Scheme) -> None:
        self.crew, self.scheme = crew, scheme
        # Dealing the operators out in this order puts those of one round on different workers.
        self.order: list[int] = np.argsort(rounds(scheme), kind="stable").tolist()
        self.homes: dict[int, str] = {}
        self.desks: dict[int, Any] = {}
        self.parcels: dict[int, list[Any]] = {}
        self.shards: dict[int, list[tuple[str, Any, Any]]] = {}

    @property
    def is_intact(self) -> bool:
        return self.crew.placed.get(Placement, (None,))[0] is self

    def send(self, operators: Operators) -> bool:
        """Send what the workers lack, take away what is no longer needed, and say if the desks are new."""
        crew, n, is_new = self.crew, self.scheme.n, not self.is_intact
        before: Sent = crew.placed.get(Placement, (None, {}))[1]
        sent: Sent = {}

        def send(part: object, worker: str, name: str | None = None) -> Any:
            """A part with a name goes in a parcel."""
            key = id(part), worker
            if key not in sent:
                # The part is kept with its future, so that no other object can come to have its id.
                sent[key] = before.get(key) or (
                    part,
                    crew.send(pack(part, name)[0] if name else part, worker),
                )
            return sent[key][1]

        if is_new:
            workers = list(crew.workers())
            self.homes = {k: workers[turn % len(workers)] for turn, k in enumerate(self.order)}
            if (earlier := crew.placed.get(Placement)) is not None:
                crew.release(earlier[0].desks.values())
            self.desks = {k: crew.seat(NodeDesk if k < n else ForwardDesk, self.homes[k]) for k in self.order}
        for k, worker in self.homes.items():
            name = f"Resolvent {k + 1}" if k < n else f"Operator B{k - n + 1}"
            content = operators.resolvents[k] if k < n else (operators.forwards[k - n], operators.metric)
            parcel, parts = pack(content, name, operators.lasting)
            self.parcels[k] = [send(parcel, worker), *(send(part, worker, name) for part in parts)]
            self.shards[k] = [
                (station.worker, send(term, station.worker, name), station.blocks)
                for term in (operators.forwards[k - n].sharded if k >= n else ())
                for station in stations(crew, term.function.table)
            ]
        crew.release(future for key, (_, future) in before.items() if key not in sent)
        crew.placed[Placement] = self, sent
        return is_new
