import networkx as nx
import pytest

from splitmodel.experiments import graphs
from splitmodel.schemes.scheme import Scheme


def distinct(family):
    return len({frozenset(graph.edges) for graph in family})


@pytest.mark.parametrize(("n", "count"), [(2, 1), (3, 4), (4, 38), (5, 728)])
def test_admissible_graphs(n, count):
    family = graphs.admissible(n)
    assert len(family) == distinct(family) == len({graph.name for graph in family}) == count
    assert all(nx.is_weakly_connected(graph) and all(i < j for i, j in graph.edges) for graph in family)


def test_a_scheme_takes_the_graphs_name():
    assert Scheme.from_graph(graphs.admissible(3)[0]).name == "1→2 1→3"


@pytest.mark.parametrize("n", [2, 3, 4, 5])
def test_spanning_trees_follow_cayleys_formula(n):
    trees = graphs.spanning_trees(n)
    assert len(trees) == distinct(trees) == n ** (n - 2)
    assert all(nx.is_tree(tree) and len(tree) == n for tree in trees)


def test_spanning_trees_serve_as_subgraphs():
    graph = nx.cycle_graph("wxyz")
    nx.set_edge_attributes(graph, 0.25, "weight")
    trees = graphs.spanning_trees(graph)
    assert distinct(trees) == 4
    for tree in trees:
        assert abs(Scheme.from_graph(graph, subgraph=tree).M).sum(axis=0).tolist() == [1, 1, 1]


def test_random_graphs_are_seeded_and_connected():
    assert list(graphs.random(8, seed=1).edges) == list(graphs.random(8, seed=1).edges)
    family = [graphs.random(8, seed=seed) for seed in range(10)]
    assert distinct(family) == len({graph.name for graph in family}) == 10
    assert all(Scheme.from_graph(graph).labels == tuple(range(8)) for graph in family)
    assert nx.is_tree(graphs.random(8, density=0)) and nx.is_tree(graphs.random(2))
    assert len(graphs.random(8, density=1).edges) == 28


def test_named_graphs():
    ring = graphs.named("ring", 4)
    assert (ring.name, list(ring.edges)) == ("ring", [(0, 1), (0, 3), (1, 2), (2, 3)])


@pytest.mark.parametrize(
    ("family", "arguments", "message"),
    [
        (graphs.admissible, [7], "too many"),
        (graphs.admissible, [1], "at least 2"),
        (graphs.spanning_trees, [8], "262,144 spanning trees"),
        (graphs.spanning_trees, [10**6], "too many"),
        (graphs.spanning_trees, [nx.grid_2d_graph(6, 6)], "too many"),
        (graphs.spanning_trees, [nx.empty_graph(3)], "not connected"),
        (graphs.random, [4, 0, 1.5], "density"),
        (graphs.named, ["compleet", 4], "Did you mean 'complete'"),
    ],
)
def test_refusals(family, arguments, message):
    with pytest.raises(ValueError, match=message):
        family(*arguments)
