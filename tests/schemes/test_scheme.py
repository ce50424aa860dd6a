import copy
import pickle
import subprocess
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import sympy
from numpy.testing import assert_allclose, assert_array_equal

from splitmodel.schemes.scheme import Scheme
from tests.schemes.reference import NAMES, over_seeds, random_scheme, weighted

DAVIS_YIN = {"D": [0.5, 0.5], "M": [[1], [-1]], "N": [[0, 0], [1, 0]], "P": [[0], [1]], "R": [[1, 0]]}


def matrices(scheme):
    return {name: getattr(scheme, name) for name in "DMNPR"}


def test_the_ring_has_the_path_as_its_subgraph():
    scheme = Scheme.from_graph("ring", 3, smooth=2)
    assert (scheme.n, scheme.m, scheme.p) == (3, 2, 2)
    assert_array_equal(scheme.D, np.eye(3))
    assert_array_equal(scheme.M, [[1, 0], [-1, 1], [0, -1]])
    assert_array_equal(scheme.N, [[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    assert_array_equal(scheme.degrees, [2, 2, 2])
    assert list(scheme.graph.edges) == [(0, 1), (0, 2), (1, 2)]
    assert list(scheme.subgraph.edges) == [(0, 1), (1, 2)]
    assert repr(scheme) == "Scheme('ring', n=3, m=2, p=2)"


@pytest.mark.parametrize("name", NAMES)
def test_two_nodes_give_davis_yin(name):
    scheme = Scheme.from_graph(name, 2, smooth=1)
    for key, matrix in matrices(Scheme(**DAVIS_YIN)).items():
        assert_array_equal(getattr(scheme, key), matrix)


def test_weights_enter_as_roots_and_pass_to_the_subgraph():
    graph = weighted((0, 1, 4), (0, 2, 1), (1, 2, 9))
    scheme = Scheme.from_graph(graph, subgraph="sequential")
    assert_array_equal(scheme.M, [[2, 0], [-2, 3], [0, -3]])
    assert_array_equal(scheme.degrees, [5, 13, 10])
    assert Scheme.from_graph(graph, subgraph=weighted((0, 1, 1), (1, 2, None))).M[1].tolist() == [-1, 3]


@pytest.mark.parametrize(
    ("graph", "labels"),
    [
        (nx.DiGraph([(0, 2), (1, 2)]), (0, 1, 2)),
        (nx.DiGraph([(2, 1), (1, 0)]), (2, 1, 0)),
        (nx.DiGraph([("A10", "z"), ("A2", "z")]), ("A2", "A10", "z")),
        (nx.DiGraph([("b", 1), ((0, 0), "b")]), ((0, 0), "b", 1)),
        (nx.Graph([(2, 0), (2, 1)]), (0, 1, 2)),
        (nx.Graph([("hub", "b"), ("hub", "a")]), ("hub", "b", "a")),
    ],
)
def test_nodes_are_put_in_order(graph, labels):
    scheme = Scheme.from_graph(graph, subgraph=graph.to_undirected())
    assert scheme.labels == labels
    assert all(i < j and graph.has_edge(labels[i], labels[j]) for i, j in scheme.graph.edges)


def test_a_function_of_n_gives_the_graph():
    assert_array_equal(Scheme.from_graph(nx.complete_graph, 4).M, Scheme.from_graph("complete", 4).M)


@over_seeds
def test_derived_quantities_match_their_definitions(rng):
    scheme = random_scheme(rng)
    raw = Scheme(**matrices(scheme))
    inverse, betas = np.linalg.pinv(scheme.M, 1e-10), rng.uniform(0, 9, scheme.p)
    assert_allclose(raw.pseudoinverse, inverse, atol=1e-10)
    assert_allclose(scheme.relocator, 2 * inverse @ (scheme.D - scheme.N).sum(axis=1), atol=1e-10)
    assert scheme.connectivity == pytest.approx(nx.laplacian_spectrum(raw.subgraph.to_undirected())[1])
    assert_allclose(Scheme.from_graph(raw.graph).D, scheme.D)
    if scheme.p:
        root = np.sqrt(betas)[:, None] * (scheme.P.T - scheme.R) @ inverse.T
        assert scheme.mu(betas) == pytest.approx(np.linalg.norm(root, 2) ** 2)
        assert scheme.mu(3.0) == pytest.approx(scheme.mu([3.0] * scheme.p))


def test_mu_at_the_edges():
    assert Scheme.from_graph("ring", 3).mu([]) == 0.0
    path = Scheme.from_graph("sequential", 4, smooth=3)
    assert path.mu([1, 7, 0]) == pytest.approx(7)
    assert path.mu([1, np.inf, 0]) == np.inf
    with pytest.raises(ValueError, match="each of the 3 smooth terms"):
        path.mu([1, 2])
    for beta in (-1, np.nan):
        with pytest.raises(ValueError, match="not negative"):
            path.mu(beta)


@pytest.mark.parametrize(
    "D",
    [np.eye(2) / 2, [Fraction(1, 2)] * 2, sympy.eye(2) / 2, sympy.ones(2, 1) / 2, scipy.sparse.eye(2) / 2],
)
def test_matrices_come_in_many_types(D):
    assert_array_equal(Scheme(**DAVIS_YIN | {"D": D}).D, np.eye(2) / 2)


def test_the_users_arrays_are_copied():
    M = np.array([[1.0], [-1.0]])
    scheme = Scheme(**DAVIS_YIN | {"M": M})
    M[0] = 5
    assert scheme.M[0, 0] == copy.copy(scheme).M[0, 0] == 1


@pytest.mark.parametrize(
    "scheme", [Scheme(**DAVIS_YIN), Scheme.from_graph(lambda n: nx.cycle_graph(n), 4, smooth=2)]
)
def test_schemes_and_their_copies_are_immutable(scheme):
    for twin in (scheme, copy.deepcopy(scheme), pickle.loads(pickle.dumps(scheme))):
        assert twin.equations() == scheme.equations()
        assert nx.is_frozen(twin.graph) and nx.is_frozen(twin.subgraph)
        for array in (*matrices(twin).values(), twin.degrees, twin.relocator, twin.pseudoinverse):
            assert not array.flags.writeable
        with pytest.raises(AttributeError, match="immutable"):
            twin.n = 7
        with pytest.raises(AttributeError, match="immutable"):
            del twin.M


def test_large_schemes_stay_accurate():
    scheme = Scheme.from_graph("ring", 300, smooth=299, routing="spread")
    assert_allclose(scheme.relocator, 2, rtol=1e-10)
    assert scheme.mu(1.0) == pytest.approx(1)


def test_named_schemes_import_nothing_heavy():
    code = (
        "import sys; from splitmodel.schemes.choice import choose_scheme;"
        "s = choose_scheme('auto', None, 4, 2, 'spread'); s.mu(1), s.relocator, str(s);"
        "print(*{'networkx', 'sympy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
