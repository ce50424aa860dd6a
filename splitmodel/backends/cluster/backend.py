"""The Dask backend: each operator stays on one worker, with its part of the iteration's state."""

from __future__ import annotations

from functools import partial

from splitmodel.backends.base import Backend, Workspace
from splitmodel.backends.cluster.crew import Crew
from splitmodel.backends.cluster.placement import Placement
from splitmodel.backends.cluster.stations import reduce
from splitmodel.backends.cluster.workspace import ClusterWorkspace
from splitmodel.backends.shards.loss import reducer
from splitmodel.schemes.scheme import Scheme


class DaskBackend(Backend):
    def __init__(self) -> None:
        self._crew = Crew()
        self._outer_reducer = reducer.set(partial(reduce, self._crew))

    def open(self, scheme: Scheme, size: int, memory: int) -> Workspace:
        return ClusterWorkspace(Placement(self._crew, scheme), size, memory)

    def close(self) -> None:
        reducer.reset(self._outer_reducer)
        self._crew.close()
