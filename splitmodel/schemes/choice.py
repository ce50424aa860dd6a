"""From the `graph` and `subgraph` options of a solve to a scheme that is large enough for its plan."""

from collections.abc import Sized
from functools import lru_cache
from typing import Any

from splitmodel.schemes.arguments import check_choice
from splitmodel.schemes.reading import read_topology
from splitmodel.schemes.routing import route
from splitmodel.schemes.scheme import Scheme
from splitmodel.schemes.source import GraphSource
from splitmodel.schemes.topology import NAMED, Topology


def choose_scheme(graph: Any, subgraph: Any, nodes: int, smooth: int, routing: Any = None) -> Scheme:
    """A scheme with at least `nodes` resolvents and `smooth` gradients. The caller pads the rest."""
    if isinstance(graph, Scheme):
        return _fit(graph, subgraph, nodes, smooth, routing)
    n = max(nodes, 2)
    if isinstance(graph, str):
        if isinstance(subgraph, str | None) and isinstance(routing, str | None):
            return _named(graph, subgraph, n, smooth, routing)
        if isinstance(subgraph, Sized) and not isinstance(subgraph, str):
            _check_nodes("subgraph", len(subgraph), nodes)
            n = max(len(subgraph), 2)
    return _build(graph, subgraph, n, smooth, routing)


def automatic_graph(n: int, smooth: int) -> str:
    """The graph that "auto" stands for, as measured by `examples/topology_study.py --sizes`.

    The stars need as few iterations as the complete graph, with n − 1 rows of state. The inward one gains
    where each of its leaves has a gradient to evaluate.
    """
    return "inward_star" if smooth >= n - 1 >= 2 else "outward_star"


def _build(graph: Any, subgraph: Any, n: int, smooth: int, routing: Any) -> Scheme:
    if isinstance(graph, str):
        check_choice("graph", graph, ["auto", *NAMED])
        if graph == "auto":
            # G = G′ converges fastest, and no other choice is sure to contain the user's subgraph.
            graph = automatic_graph(n, smooth) if subgraph is None else subgraph
    topology = read_topology(graph, n, subgraph)
    _check_nodes("graph", topology.n, n)
    return _routed(topology, smooth, routing)


_named = lru_cache(maxsize=64)(_build)


def _routed(topology: Topology, smooth: int, routing: Any) -> Scheme:
    if isinstance(routing, list | tuple):
        smooth = max(smooth, len(routing))
    return Scheme.from_source(GraphSource(topology, *route(topology, smooth, routing), routing))


def _fit(scheme: Scheme, subgraph: Any, nodes: int, smooth: int, routing: Any) -> Scheme:
    if subgraph is not None:
        raise ValueError("A Scheme has its own subgraph. Pass subgraph to Scheme.from_graph instead.")
    _check_nodes("scheme", scheme.n, nodes)
    if scheme.p >= smooth:
        return scheme
    if isinstance(scheme.source, GraphSource) and scheme.source.routing is None:
        return _routed(scheme.source.topology, smooth, routing)
    raise ValueError(
        f"The scheme routes {scheme.p} smooth term{'s' * (scheme.p != 1)}, but the problem has {smooth}. "
        f"Build it for {smooth}."
    )


def _check_nodes(what: str, found: int, needed: int) -> None:
    if found < needed:
        raise ValueError(
            f"The {what} has {found} nodes, but the problem needs {needed}, one for each resolvent. "
            "A graph's name, or a function of n that gives a graph, fits any problem."
        )
