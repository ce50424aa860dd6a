"""Families of graphs to pass as `graph=`. Each is a networkx DiGraph on 0 … n−1 with a short `name`."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from splitmodel.schemes.arguments import check_count
from splitmodel.schemes.reading import read_topology
from splitmodel.schemes.topology import (
    Arc,
    Arcs,
    adjacency,
    as_digraph,
    laplacian,
    named_arcs,
    spell_out,
    unreached,
)

__all__ = ["admissible", "named", "random", "spanning_trees"]

_MOST_NODES = 6
_MOST_ARCS = 1_000_000


def named(name: str, n: int) -> Any:
    """The graph G of "sequential", "inward_star", "outward_star", "ring" or "complete".

    It carries no subgraph. For what `graph="ring"` means, add `subgraph="sequential"`.
    """
    return as_digraph(n, named_arcs(name, n), name)


def admissible(n: int) -> list[Any]:
    """All connected digraphs whose arcs i → j have i < j, the sparsest first: 38 for n = 4."""
    if check_count("n", n, least=2) > _MOST_NODES:
        raise ValueError(
            f"There are too many admissible graphs on {n} nodes to list: 6 nodes have 26,704, and 7 have "
            "1,866,256. Sample them with random(n, seed=...)."
        )
    pairs = list(combinations(range(n), 2))
    subsets = (arcs for size in range(n - 1, len(pairs) + 1) for arcs in combinations(pairs, size))
    return [_spelt_out(n, dict.fromkeys(arcs, 1)) for arcs in subsets if not unreached(n, arcs)]


def spanning_trees(graph: Any) -> list[Any]:
    """All spanning trees of a networkx graph, or for a number n, of the complete graph on n nodes.

    The trees keep the graph's labels and weights, so each can serve as its `subgraph`.
    """
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        n = check_count("A size in place of a networkx graph", graph, least=2)
        _check_listable(n, (n - 2) * math.log10(n))
        graph = named("complete", n)
    topology = read_topology(graph)
    n, arcs = topology.n, topology.arcs
    # Kirchhoff's theorem counts them in advance.
    grounded = laplacian(adjacency(n, dict.fromkeys(arcs, 1)))[1:, 1:]
    _check_listable(n, np.linalg.slogdet(grounded)[1] / math.log(10))
    trees = [_spelt_out(n, {arc: arcs[arc] for arc in tree}) for tree in _trees(n, list(arcs))]
    if topology.labels == tuple(range(n)):
        return trees
    return [nx.relabel_nodes(tree, dict(enumerate(topology.labels))) for tree in trees]


def random(n: int, seed: int | np.random.Generator | None = None, density: float = 0.3) -> Any:
    """A uniformly random spanning tree, plus each other arc with probability `density`."""
    n = check_count("n", n, least=2)
    if not 0 <= density <= 1:
        raise ValueError(f"density must lie between 0 (a tree) and 1 (the complete graph), not {density!r}.")
    import networkx as nx

    rng = np.random.default_rng(seed)
    tree = nx.from_prufer_sequence(rng.integers(n, size=n - 2).tolist())
    arcs = {arc: 1 for arc in combinations(range(n), 2) if rng.random() < density or tree.has_edge(*arc)}
    suffix = f", seed {seed}" if isinstance(seed, int | np.integer) else ""
    return as_digraph(n, arcs, f"random ({len(arcs)} arcs{suffix})")


def _check_listable(n: int, digits: float) -> None:
    if digits > math.log10(_MOST_ARCS / (n - 1)):
        count = f"{round(10**digits):,}" if digits < 10 else f"about 1e{digits:.0f}"
        raise ValueError(
            f"There are {count} spanning trees on these {n} nodes, too many to list. "
            "Sample trees with random(n, seed=..., density=0)."
        )


def _trees(n: int, arcs: list[Arc]) -> Iterator[list[Arc]]:
    """Take or leave each arc in turn, following only the choices that can still end in a tree."""
    stack: list[tuple[int, list[Arc], list[int]]] = [(0, [], list(range(n)))]
    while stack:
        e, taken, part = stack.pop()
        if len(taken) == n - 1:
            yield taken
            continue
        a, b = (part[end] for end in arcs[e])
        if a == b or not unreached(n, taken + arcs[e + 1 :]):
            stack.append((e + 1, taken, part))
        if a != b:
            stack.append((e + 1, [*taken, arcs[e]], [a if label == b else label for label in part]))


def _spelt_out(n: int, arcs: Arcs) -> Any:
    """Named by all its arcs, so that no two members of a family share a name."""
    return as_digraph(n, arcs, spell_out(arcs))
