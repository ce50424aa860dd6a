import networkx as nx
import pytest

from splitmodel.schemes.choice import choose_scheme
from splitmodel.schemes.scheme import Scheme


@pytest.mark.parametrize("graph", ["auto", "ring", nx.path_graph])
@pytest.mark.parametrize("nodes", [0, 1, 2, 5])
def test_names_and_functions_fit_the_plan(graph, nodes):
    scheme = choose_scheme(graph, None, nodes, 3, "spread")
    assert (scheme.n, scheme.p) == (max(nodes, 2), 3)


@pytest.mark.parametrize(
    ("nodes", "smooth", "name"), [(5, 0, "outward_star"), (5, 3, "outward_star"), (5, 4, "inward_star")]
)
def test_auto_is_a_star_that_suits_the_gradients(nodes, smooth, name):
    assert choose_scheme("auto", None, nodes, smooth).name == name


def test_named_schemes_are_cached():
    assert choose_scheme("complete", "ring", 4, 1, None) is choose_scheme("complete", "ring", 4, 1, None)


@pytest.mark.parametrize("subgraph", ["sequential", nx.path_graph(4)])
def test_auto_contains_the_subgraph(subgraph):
    assert list(choose_scheme("auto", subgraph, 4, 0, None).subgraph.edges) == [(0, 1), (1, 2), (2, 3)]


def test_larger_graphs_and_schemes_are_accepted():
    scheme = Scheme.from_graph("ring", 5, smooth=2)
    assert choose_scheme(scheme, None, 3, 1, "spread") is scheme
    assert choose_scheme(nx.path_graph(5), None, 3, 0, None).n == 5
    assert choose_scheme("complete", nx.path_graph(5), 3, 0, None).n == 5
    assert choose_scheme("ring", None, 3, 1, [(0, 1), (1, 2)]).p == 2


def test_a_scheme_with_no_routing_of_its_own_is_routed_again():
    scheme = choose_scheme(Scheme.from_graph("complete", 5, "outward_star"), None, 5, 1, "spread")
    assert (scheme.name, scheme.m) == ("complete / outward_star", 4)
    assert scheme.mu(1) == pytest.approx(1 / 4)


@pytest.mark.parametrize(
    ("graph", "subgraph", "message"),
    [
        ("atuo", None, "Did you mean 'auto'"),
        (nx.path_graph(2), None, "graph has 2 nodes, but the problem needs 3"),
        ("complete", nx.path_graph(2), "subgraph has 2 nodes, but the problem needs 3"),
        (Scheme.from_graph("ring", 2), None, "scheme has 2 nodes, but the problem needs 3"),
        (Scheme.from_graph("ring", 3), "sequential", "its own subgraph"),
        (Scheme.from_graph("ring", 3, routing=[(0, 1)]), None, "1 smooth term, but the problem has 2"),
        (Scheme(*(getattr(Scheme.from_graph("ring", 3), name) for name in "DMN")), None, "0 smooth terms"),
    ],
)
def test_refusals(graph, subgraph, message):
    with pytest.raises(ValueError, match=message):
        choose_scheme(graph, subgraph, 3, 2, "spread")
