import re

import networkx as nx
import numpy as np
import pytest

from splitmodel.schemes.scheme import Scheme
from tests.schemes.reference import weighted

PATH = {
    "D": [0.5, 1, 0.5],
    "M": [[1, 0], [-1, 1], [0, -1]],
    "N": [[0, 0, 0], [1, 0, 0], [0, 1, 0]],
    "P": [[0], [1], [0]],
    "R": [[1, 0, 0]],
}
ABC = nx.DiGraph([("a", "b"), ("b", "c")])


def scaled(matrices, scale):
    factors = {"D": scale, "N": scale, "M": scale**0.5}
    return {name: np.array(matrix) * factors.get(name, 1) for name, matrix in matrices.items()}


@pytest.mark.parametrize("scale", [1e-20, 1, 3e20])
@pytest.mark.parametrize(
    ("change", "condition", "fault"),
    [
        ({"M": [[1, 0], [-1, 1], [0, -0.999999]]}, 1, "M[:, 1]"),
        ({"M": [[1, 0], [-1, 0], [0, 0]]}, 1, "and A3 agree"),
        ({"M": [[0], [0], [0]]}, 1, "rank"),
        ({"P": [[0], [1], [0.5]]}, 2, "B1 feeds, sums to 1.5"),
        ({"R": [[0, 0, 0]]}, 3, "B1 reads, sums to 0"),
        ({"M": [[1.000001, 0], [-1.000001, 1], [0, -1]]}, 4, "eigenvalue -"),
        ({"D": [0.5, 1, 0.500001]}, 5, "N sums to"),
        ({"N": [[0, 1, 0], [0, 0, 0], [0, 1, 0]]}, 6, "N[0, 1]"),
        ({"R": [[0, 1, 0]]}, 6, "B1 reads A2 (R[0, 1])"),
    ],
)
def test_each_condition_is_named_at_any_scale(change, condition, fault, scale):
    assert Scheme(**scaled(PATH, scale)).mu(scale) == pytest.approx(1)
    with pytest.raises(ValueError, match=f"Condition {condition} .*{re.escape(fault)}"):
        Scheme(**scaled(PATH | change, scale))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"D": [0.5, 0, 0.5]}, "D[1, 1] = 0"),
        ({"D": np.ones((3, 3))}, "D must be diagonal, but D[0, 1]"),
        ({"D": [1]}, "n ≥ 2"),
        ({"D": [1, np.nan, 1]}, "D[1] is nan"),
        ({"D": [1, None, 1]}, "D[1] is None"),
        ({"D": [1, "1", 1]}, "real numbers"),
        ({"D": np.ones(3) * 1j}, "real numbers"),
        ({"M": [[1, 0], [-1], [0, -1]]}, "rectangular"),
        ({"M": [[1, -1, 0], [0, 1, -1]]}, "M must be 3×m"),
        ({"N": [[0]]}, "N must be 3×3"),
        ({"R": [[1, 0, 0]] * 2}, "R must be 1×3"),
        ({"R": None}, "both P and R"),
    ],
)
def test_malformed_matrices(change, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        Scheme(**PATH | change)


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        ("sequental", {"n": 3}, "Did you mean 'sequential'?"),
        ("ring", {}, "needs n"),
        (nx.path_graph, {}, "needs n"),
        ("ring", {"n": 1}, "at least 2"),
        ("ring", {"n": 2.5}, "integer"),
        ("ring", {"n": 3, "smooth": -1}, "smooth must be"),
        (ABC, {"n": 4}, "3 nodes, but n = 4"),
        (nx.empty_graph(1), {}, "at least 2 nodes"),
        (nx.DiGraph(["ab", "bc", "ca"]), {}, "cycle, 'a' → 'b' → 'c' → 'a'"),
        (nx.Graph(["ab", "bb"]), {}, "self-loop, 'b' → 'b'"),
        (nx.MultiDiGraph(["ab", "ab"]), {}, "'a' → 'b' more than once"),
        (nx.DiGraph(["ab", "cd"]), {}, "no path joins 'a' and 'c'"),
        *[(weighted(("a", "b", w)), {}, "'a' → 'b' has weight") for w in (0, -1, np.nan, np.inf, "2", 1j)],
        (weighted(("a", "b", 1), ("b", "c", 1e-15)), {}, "'b' → 'c' has weight 1e-15"),
        (ABC, {"subgraph": "Sequential"}, "Unknown subgraph 'Sequential'. Did you mean 'sequential'?"),
        (ABC, {"subgraph": "outward_star"}, "arc 'a' → 'c', which the graph lacks"),
        (ABC, {"subgraph": nx.DiGraph(["ba", "bc"])}, "It has 'a' → 'b'"),
        (ABC, {"subgraph": nx.DiGraph(["ab"])}, "lacks the node 'c'"),
        (ABC, {"subgraph": nx.path_graph(3)}, "node 0, which the graph lacks"),
        (ABC, {"subgraph": nx.DiGraph({"a": ["b"], "c": []})}, "subgraph is not connected"),
        (ABC, {"subgraph": weighted(("a", "b", 2), ("b", "c", 1))}, "'a' → 'b' weighs 2"),
        (ABC, {"routing": "spred"}, "Did you mean 'spread'?"),
        (ABC, {"routing": [("a", "b")], "smooth": 2}, "1 (reads, feeds) pairs for 2"),
        (ABC, {"routing": ("a", "b")}, "must be a pair"),
        (ABC, {"routing": [("a", "z")]}, "B1 feeds node 'z', which the graph lacks"),
        (ABC, {"routing": [("a", ["b", "c"])]}, "neither a node nor"),
        (ABC, {"routing": [("a", {"b": "all"})]}, "not a finite number"),
        (ABC, {"routing": [("a", {"b": 0.5, "c": 0.4})]}, "Condition 2"),
        (ABC, {"routing": [({}, "c")]}, "Condition 3"),
        (
            ABC,
            {"routing": [("a", "b"), ("c", "b")]},
            "B2 reads node 'c', which does not come before node 'b'",
        ),
    ],
)
def test_bad_graphs_and_routes(graph, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        Scheme.from_graph(graph, **options)


def test_wrong_types():
    with pytest.raises(TypeError, match=r"networkx\.DiGraph\(arcs\)"):
        Scheme.from_graph([(0, 1)])
    with pytest.raises(TypeError, match="list of"):
        Scheme.from_graph(ABC, routing={"a": "b"})
