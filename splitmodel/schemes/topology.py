"""A graph G and its subgraph G′ as plain arcs, so that the named graphs need no networkx."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from splitmodel._arrays import Array
from splitmodel.schemes.arguments import check_choice, check_count

Arc: TypeAlias = tuple[int, int]
# Weights stay the numbers that the user gave, so that a certificate can be exact.
Arcs: TypeAlias = Mapping[Arc, Any]

NAMED: dict[str, Callable[[int], Iterable[Arc]]] = {
    "sequential": lambda n: ((i, i + 1) for i in range(n - 1)),
    "inward_star": lambda n: ((i, n - 1) for i in range(n - 1)),
    "outward_star": lambda n: ((0, i) for i in range(1, n)),
    "ring": lambda n: sorted({(0, n - 1), *NAMED["sequential"](n)}),
    "complete": lambda n: combinations(range(n), 2),
}


@dataclass(frozen=True)
class Topology:
    """Weighted arcs (i, j) with i < j, in sorted order, and the user's label for each node."""

    name: str
    labels: tuple[Hashable, ...]
    arcs: Arcs
    subarcs: Arcs

    @property
    def n(self) -> int:
        return len(self.labels)


def named_arcs(name: str, n: int) -> Arcs:
    check_choice("graph", name, NAMED)
    return dict.fromkeys(NAMED[name](check_count("n", n, least=2)), 1)


def adjacency(n: int, arcs: Arcs) -> Array:
    """The matrix with the weight of each arc i → j at (j, i)."""
    matrix = np.zeros((n, n))
    tails, heads = zip(*arcs, strict=True)
    matrix[heads, tails] = np.array(list(arcs.values()), dtype=float)
    return matrix


def incidence(lower: Array) -> Array:
    """A column per arc of an adjacency matrix, in sorted order: √w at its tail, −√w at its head."""
    tails, heads = np.nonzero(lower.T)
    roots = np.sqrt(lower[heads, tails])
    columns = np.arange(len(roots))
    matrix = np.zeros((len(lower), len(roots)))
    matrix[tails, columns] = roots
    matrix[heads, columns] = -roots
    return matrix


def laplacian(lower: Array) -> Array:
    both = lower + lower.T
    return np.diag(both.sum(axis=1)) - both


def unreached(n: int, arcs: Iterable[Arc]) -> list[int]:
    """The nodes that no path joins to the first, whichever way its arcs point."""
    neighbours: list[list[int]] = [[] for _ in range(n)]
    for i, j in arcs:
        neighbours[i].append(j)
        neighbours[j].append(i)
    left, stack = set(range(1, n)), [0]
    while stack and left:
        found = left.intersection(neighbours[stack.pop()])
        left -= found
        stack.extend(found)
    return sorted(left)


def as_digraph(n: int, arcs: Arcs, name: str) -> Any:
    import networkx as nx

    graph = nx.DiGraph(name=name)
    graph.add_nodes_from(range(n))
    graph.add_weighted_edges_from((i, j, float(weight)) for (i, j), weight in arcs.items())
    return graph


def describe(arcs: Arcs) -> str:
    """A short name for a graph that has none."""
    return f"{len(arcs)} arcs" if len(arcs) > 6 else spell_out(arcs)


def spell_out(arcs: Arcs) -> str:
    """Every arc, with the nodes counted from 1."""
    return " ".join(f"{i + 1}→{j + 1}" for i, j in arcs)
