"""Finds where a sharded loss's rows are, and makes them ready there."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

from splitmodel._arrays import Array
from splitmodel.backends.cluster.crew import Crew
from splitmodel.backends.shards.rows import Kernel, Rows, add_up
from splitmodel.backends.shards.table import Table


class Station(NamedTuple):
    """The rows that one thread of a worker answers for."""

    worker: str
    blocks: Any  # a future


def stations(crew: Crew, table: Table) -> list[Station]:
    if table not in crew.placed:
        crew.placed[table] = _set_up(crew, table)
    return crew.placed[table]


def reduce(crew: Crew, table: Table, kernel: Kernel, *args: Array) -> Array:
    """The kernel's sum over all rows, of which only the total reaches the client."""

    def work() -> Array:
        graph, found = crew.graph(), stations(crew, table)
        parts = [graph.add("part", worker, add_up, blocks, kernel, *args) for worker, blocks in found]
        return crew.run(graph, [graph.add("total", found[0].worker, _total, *parts)])[0]

    return crew.persevere(work)


def _set_up(crew: Crew, table: Table) -> list[Station]:
    chunks = crew.hold(table.remote)
    threads, taken = crew.workers(), Counter[str]()
    groups: dict[tuple[str, int], list[int]] = {}
    for shard, holders in enumerate(crew.holders(chunks[0])):
        worker = min(holders, key=taken.__getitem__)
        groups.setdefault((worker, taken[worker] % threads.get(worker, 1)), []).append(shard)
        taken[worker] += 1

    graph, made = crew.graph(), []
    for (worker, _), shards in groups.items():
        outlines = crew.send(_Outlines([table.outline(shard) for shard in shards]), worker)
        own = [futures[shard] for shard in shards for futures in chunks]
        made.append(graph.add("rows", worker, _Outlines.blocks, outlines, *own))
    return [
        Station(worker, blocks) for (worker, _), blocks in zip(groups, crew.submit(graph, made), strict=True)
    ]


class _Outlines:
    """Shards that lack only their dask chunks. Dask would look inside a bare list."""

    def __init__(self, shards: list[Rows]) -> None:
        self._shards = shards

    def blocks(self, *chunks: Any) -> list[Rows]:
        each = len(chunks) // len(self._shards)
        filled = [shard.filled(chunks[k * each : (k + 1) * each]) for k, shard in enumerate(self._shards)]
        return [block for shard in filled for block in shard.blocks()]


def _total(*parts: Array) -> Array:
    return sum(parts[1:], parts[0])
