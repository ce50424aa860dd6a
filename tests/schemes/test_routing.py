import networkx as nx
import pytest

from splitmodel.schemes.scheme import Scheme
from tests.schemes.reference import over_seeds, random_graphs, random_route


@pytest.mark.parametrize(
    ("name", "p", "routes"),
    [
        ("complete", 3, [(0, 1), (1, 2), (2, 3)]),
        ("outward_star", 3, [(0, 1), (0, 2), (0, 3)]),
        ("inward_star", 3, [(0, 3), (1, 3), (2, 3)]),
        ("complete", 2, [(0, 1), (0, 2)]),
        ("sequential", 4, [(0, 1), (1, 2), (2, 3), (0, 1)]),
    ],
)
def test_the_papers_routing(name, p, routes):
    scheme, explicit = Scheme.from_graph(name, 4, smooth=p), Scheme.from_graph(name, 4, routing=routes)
    assert (scheme.P == explicit.P).all() and (scheme.R == explicit.R).all()


def test_explicit_routes_use_the_graphs_labels():
    scheme = Scheme.from_graph(nx.DiGraph(["zy", "yx"]), routing=[("z", {"x": 0.75, "y": 0.25})])
    assert scheme.R.tolist() == [[1, 0, 0]]
    assert scheme.P.T.tolist() == [[0, 0.25, 0.75]]


@pytest.mark.parametrize(
    ("name", "p", "mu"),
    [
        ("outward_star", 1, 1 / 4),
        ("inward_star", 1, 1 / 4),
        ("complete", 1, 1 / 6),
        ("outward_star", 3, 3 / 4),
        ("sequential", 4, 1),
        ("sequential", 5, 2),
    ],
)
def test_spread_on_five_nodes(name, p, mu):
    assert Scheme.from_graph(name, 5, smooth=p, routing="spread").mu(1) == pytest.approx(mu)


@over_seeds
def test_spread_is_never_worse_than_the_paper_and_is_best_for_one_term(rng):
    graph, subgraph = random_graphs(rng)

    def mu(p, routing):
        return Scheme.from_graph(graph, subgraph=subgraph, smooth=p, routing=routing).mu(1)

    for p in (1, 2, len(graph) - 1, 9):
        assert mu(p, "spread") <= mu(p, "paper") * (1 + 1e-10)
    assert mu(1, "spread") <= min(mu(1, [random_route(rng, len(graph))]) for _ in range(10)) * (1 + 1e-10)
