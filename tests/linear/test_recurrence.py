"""Which columns are one quantity at different steps."""

import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from splitmodel.linear.recurrence import chains, find_recurrence


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 29), st.integers(0, 29)), max_size=40))
def test_chains_are_connected_components_in_order(pairs):
    graph = nx.Graph(pairs)
    graph.add_nodes_from(range(31))
    expected = np.empty(31, dtype=int)
    for label, members in enumerate(sorted(nx.connected_components(graph), key=min)):
        expected[list(members)] = label
    assert (chains(*np.array(pairs, dtype=int).reshape(-1, 2).T, 31) == expected).all()


def test_a_dense_matrix_is_no_recurrence():
    for seed in range(20):
        matrix = np.random.default_rng(seed).normal(size=(8, 16))
        assert find_recurrence(*matrix.nonzero(), matrix.ravel()) is None
