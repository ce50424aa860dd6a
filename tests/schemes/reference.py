"""Random schemes, random operators and a plain sweep, written from the formulas alone."""

from itertools import combinations

import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from splitmodel.schemes.scheme import Scheme

NAMES = ["sequential", "inward_star", "outward_star", "ring", "complete"]
KINDS = ["cheap", "graph", "general"]


def over_seeds(test):
    """Run a test of `rng` on a fixed batch of generators."""
    generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)
    return settings(max_examples=25, derandomize=True, deadline=None, database=None)(
        given(rng=generators)(test)
    )


def weighted(*arcs):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(arcs)
    return graph


def random_graphs(rng):
    """A weighted G, and a G′ within it that may have cycles and lighter arcs."""
    n = int(rng.integers(2, 7))
    tree = nx.from_prufer_sequence(rng.integers(n, size=n - 2).tolist())
    graph, subgraph = nx.DiGraph(), nx.DiGraph()
    for arc in combinations(range(n), 2):
        if tree.has_edge(*arc) or rng.random() < 0.5:
            weight = rng.choice([1.0, rng.uniform(0.2, 5)])
            graph.add_edge(*arc, weight=weight)
            if tree.has_edge(*arc) or rng.random() < 0.5:
                subgraph.add_edge(*arc, weight=weight * rng.choice([1.0, 0.5]))
    return graph, subgraph


def random_route(rng, n):
    cut = int(rng.integers(1, n))
    return tuple(
        dict(zip(side, rng.dirichlet(np.ones(len(side))), strict=True))
        for side in (range(cut), range(cut, n))
    )


def random_scheme(rng):
    graph, subgraph = random_graphs(rng)
    p = int(rng.integers(0, 5))
    routing = ["paper", "spread", [random_route(rng, len(graph)) for _ in range(p)]][rng.integers(3)]
    scheme = Scheme.from_graph(graph, subgraph=subgraph, smooth=p, routing=routing)
    if rng.random() < 0.7:
        return scheme
    # A rotation keeps MMᵀ, and leaves an M that is no incidence matrix.
    rotation = np.linalg.qr(rng.normal(size=(scheme.m, scheme.m)))[0]
    return Scheme(scheme.D, scheme.M @ rotation, scheme.N, scheme.P, scheme.R)


class Operators:
    """Affine monotone A_i with skew parts, and affine cocoercive B_j, on the plane."""

    def __init__(self, scheme, rng):
        self.scheme = scheme
        self.A = [self._affine(rng, skew=rng.normal()) for _ in range(scheme.n)]
        self.B = [self._affine(rng, skew=0) for _ in range(scheme.p)]
        self.betas = [np.linalg.norm(matrix, 2) for matrix, _ in self.B]

    @staticmethod
    def _affine(rng, skew):
        root = rng.normal(size=(2, 2)) * rng.choice([0.05, 1])
        return root @ root.T + skew * np.array([[0, 1], [-1, 0]]), rng.normal(size=2)

    def resolvent(self, i, t, v):
        matrix, shift = self.A[i]
        return np.linalg.solve(np.eye(2) + t * matrix, v - t * shift)

    def gradient(self, j, v):
        return self.B[j][0] @ v + self.B[j][1]

    def sweep(self, z, gamma):
        s, x = self.scheme, np.zeros((self.scheme.n, 2))
        for i in range(s.n):
            k = 2 * s.D[i, i]
            forward = sum(s.P[i, j] * self.gradient(j, s.R[j] @ x) for j in range(s.p))
            x[i] = self.resolvent(i, gamma / k, (s.M[i] @ z + 2 * s.N[i] @ x - gamma * forward) / k)
        return x

    def relocate(self, kind, z, gamma, delta):
        r = delta / gamma
        return r * z + (1 - r) * self.scheme.relocation_matrix(kind) @ self.sweep(z, gamma)

    def fixed_point(self, gamma):
        """The zero of the sum, and a z whose sweep gives it at every node."""
        s, terms = self.scheme, self.A + self.B
        zero = np.linalg.solve(sum(matrix for matrix, _ in terms), -sum(shift for _, shift in terms))
        values = np.array([matrix @ zero + shift for matrix, shift in terms])
        target = np.outer(2 * (s.D - s.N).sum(axis=1), zero) + gamma * (values[: s.n] + s.P @ values[s.n :])
        return zero, np.linalg.lstsq(s.M, target, rcond=1e-10)[0]
