"""Reads the user's graph and subgraph into a Topology, or says what is wrong with them."""

import math
import numbers
import re
from collections.abc import Hashable, Sequence
from typing import Any

from splitmodel.schemes.arguments import check_choice, check_count
from splitmodel.schemes.topology import NAMED, Arc, Arcs, Topology, describe, named_arcs, unreached

# Beyond this ratio the lightest arc is lost to rounding in the Laplacian.
WEIGHT_RANGE = 1e12


def read_topology(graph: Any, n: int | None = None, subgraph: Any = None) -> Topology:
    """`n` sizes a name or a function. A networkx graph has its own size, which the caller compares."""
    labels: tuple[Hashable, ...]
    if isinstance(graph, str):
        check_choice("graph", graph, NAMED)
        arcs = named_arcs(graph, _size(n, f"The graph {graph!r}"))
        name, labels = graph, tuple(range(n or 0))
    else:
        if callable(graph):
            graph = graph(_size(n, "A graph given as a function"))
        _check_type(graph, "graph")
        labels = _order(graph)
        arcs = {arc: 1 if w is None else w for arc, w in _read_arcs(graph, labels, "graph").items()}
        _check_connected(arcs, labels, "graph")
        name = str(graph.name) or describe(arcs)

    if subgraph is None:
        subarcs = named_arcs("sequential", len(labels)) if graph == "ring" else arcs
    else:
        subarcs = _read_subgraph(subgraph, arcs, labels)
        if subarcs != arcs:
            inner = subgraph if isinstance(subgraph, str) else str(subgraph.name)
            name += f" / {inner if inner and inner != name else describe(subarcs)}"
    _check_range(subarcs, labels)
    return Topology(name, labels, arcs, subarcs)


def _size(n: int | None, what: str) -> int:
    if n is None:
        raise ValueError(f"{what} needs n, the number of nodes.")
    return check_count("n", n, least=2)


def _check_type(graph: Any, what: str) -> None:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise TypeError(
            f"The {what} must be a name or a networkx graph, not {type(graph).__name__}. "
            "For a list of arcs, pass networkx.DiGraph(arcs)."
        )
    if len(graph) < 2:
        raise ValueError(f"The {what} needs at least 2 nodes, but has {len(graph)}.")
    for label, _ in nx.selfloop_edges(graph):
        raise ValueError(f"The {what} has a self-loop, {label!r} → {label!r}.")


def _order(graph: Any) -> tuple[Hashable, ...]:
    """The nodes in the order of the sweep."""
    import networkx as nx

    labels = list(graph)
    if all(isinstance(label, numbers.Real) for label in labels):
        labels.sort()
    elif graph.is_directed() and all(isinstance(label, str) for label in labels):
        labels.sort(key=_natural)
    if not graph.is_directed():
        return tuple(labels)
    rank = {label: i for i, label in enumerate(labels)}
    try:
        return tuple(nx.lexicographical_topological_sort(graph, key=rank.get))
    except nx.NetworkXUnfeasible:
        cycle = [arc[0] for arc in nx.find_cycle(graph)]
        raise ValueError(
            f"The graph has a directed cycle, {' → '.join(map(repr, [*cycle, cycle[0]]))}, so none of "
            "these nodes can go first. Reverse one of the arcs, or pass an undirected graph."
        ) from None


def _natural(label: str) -> list[Any]:
    """A key that puts 'A2' before 'A10'."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", label))]


def _read_arcs(graph: Any, labels: Sequence[Hashable], what: str) -> Arcs:
    """Arcs between positions in `labels`, with None for a weight that is not given."""
    position = {label: i for i, label in enumerate(labels)}
    directed = graph.is_directed()
    arcs: dict[Arc, Any] = {}
    for tail, head, weight in graph.edges(data="weight"):
        i, j = position[tail], position[head]
        arc = (i, j) if directed or i < j else (j, i)
        if arc in arcs:
            raise ValueError(f"The {what} has the arc {_quote(arc, labels)} more than once.")
        if weight is not None and not _is_positive(weight):
            raise ValueError(
                f"The {what}'s arc {_quote(arc, labels)} has weight {weight!r}. "
                "A weight must be a positive, finite number."
            )
        arcs[arc] = weight
    return dict(sorted(arcs.items()))


def _is_positive(weight: Any) -> bool:
    try:
        return bool(weight > 0) and 0 < float(weight) < math.inf
    except (TypeError, ValueError, OverflowError):
        return False


def _read_subgraph(subgraph: Any, arcs: Arcs, labels: Sequence[Hashable]) -> Arcs:
    if isinstance(subgraph, str):
        check_choice("subgraph", subgraph, NAMED)
        given: Arcs = dict.fromkeys(named_arcs(subgraph, len(labels)))
    else:
        _check_type(subgraph, "subgraph")
        known = set(labels)
        for label in subgraph:
            if label not in known:
                raise ValueError(f"The subgraph has the node {label!r}, which the graph lacks.")
        for label in labels:
            if label not in subgraph:
                raise ValueError(f"The subgraph must span the graph, but lacks the node {label!r}.")
        given = _read_arcs(subgraph, labels, "subgraph")
    for arc, weight in given.items():
        if arc not in arcs:
            hint = f" It has {_quote(arc[::-1], labels)}." if arc[::-1] in arcs else ""
            raise ValueError(f"The subgraph has the arc {_quote(arc, labels)}, which the graph lacks.{hint}")
        if weight is not None and float(weight) > float(arcs[arc]):
            raise ValueError(
                f"The arc {_quote(arc, labels)} weighs {weight} in the subgraph but only {arcs[arc]} in the "
                "graph, against condition 4 (2D − N − Nᵀ − MMᵀ ⪰ 0)."
            )
    _check_connected(given, labels, "subgraph")
    return {arc: arcs[arc] if weight is None else weight for arc, weight in given.items()}


def _check_connected(arcs: Arcs, labels: Sequence[Hashable], what: str) -> None:
    if lost := unreached(len(labels), arcs):
        raise ValueError(f"The {what} is not connected: no path joins {labels[0]!r} and {labels[lost[0]]!r}.")


def _check_range(arcs: Arcs, labels: Sequence[Hashable]) -> None:
    light, heavy = min(arcs, key=arcs.__getitem__), max(arcs, key=arcs.__getitem__)
    if float(arcs[heavy]) > WEIGHT_RANGE * float(arcs[light]):
        raise ValueError(
            f"The arc {_quote(light, labels)} has weight {arcs[light]}, which is lost to rounding beside the "
            f"{arcs[heavy]} of {_quote(heavy, labels)}. Keep weights within a factor of {WEIGHT_RANGE:g}."
        )


def _quote(arc: Arc, labels: Sequence[Hashable]) -> str:
    return f"{labels[arc[0]]!r} → {labels[arc[1]]!r}"
