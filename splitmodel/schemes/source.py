"""What a scheme was made from, in the user's own numbers: the ground for certificates and re-routing."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.schemes.topology import Topology, adjacency, incidence, laplacian


class GraphSource:
    """A topology and its routes. The checks on both imply the six conditions."""

    def __init__(self, topology: Topology, P: Array, R: Array, routing: Any) -> None:
        self.topology, self.P, self.R = topology, P, R
        self.name, self.labels = topology.name, topology.labels
        self.routing: str | None = routing if routing is None or isinstance(routing, str) else "explicit"

    def matrices(self) -> tuple[Array, ...]:
        """D, M, N, P, R and MMᵀ in floats."""
        N = adjacency(self.topology.n, self.topology.arcs)
        lower = adjacency(self.topology.n, self.topology.subarcs)
        D = np.diag(N.sum(axis=0) + N.sum(axis=1)) / 2
        return D, incidence(lower), N, self.P.astype(float), self.R.astype(float), laplacian(lower)


class MatrixSource:
    """D, M, N, P and R as they were given."""

    name = "from matrices"

    def __init__(self, given: tuple[Array, ...]) -> None:
        self.given = given
        self.labels: tuple[Hashable, ...] = tuple(range(len(given[0])))

    def matrices(self) -> tuple[Array, ...]:
        """D, M, N, P, R and MMᵀ in floats."""
        D, M, N, P, R = (matrix.astype(float) for matrix in self.given)
        return D, M, N, P, R, M @ M.T
