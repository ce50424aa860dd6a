"""The five matrices of a splitting method, and what follows from them."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from splitmodel._arrays import Array
from splitmodel.schemes import equations, picture
from splitmodel.schemes.arguments import check_choice, check_count
from splitmodel.schemes.conditions import check_conditions, read_matrices
from splitmodel.schemes.reading import read_topology
from splitmodel.schemes.routing import coupling, route
from splitmodel.schemes.source import GraphSource, MatrixSource
from splitmodel.schemes.topology import as_digraph

if TYPE_CHECKING:
    from splitmodel.schemes.certificate import Certificate

RELOCATORS = ("cheap", "graph", "general")


class Scheme:
    """A method for 0 ∈ A1 x + … + An x + B1 x + … + Bp x. With k = 2 diag D, one iteration is

        x_i = J_{(γ/k_i) A_i}(((Mz)_i + 2 (Nx)_i − γ Σ_j P_ij B_j((Rx)_j)) / k_i),   w = z − θ Mᵀx.

    Build one with `Scheme.from_graph`, or from matrices that meet six conditions:

    1. ker Mᵀ = span(1)   2. Pᵀ1 = 1   3. R1 = 1   4. 2D − N − Nᵀ − MMᵀ ⪰ 0   5. ΣN_ij = Σd_i
    6. N is strictly lower triangular, and each B_j reads only nodes before those that it feeds.

    D is a positive diagonal matrix, or its diagonal. Entries may be Fractions or sympy numbers,
    which `certify` keeps exact. A scheme is immutable.
    """

    source: GraphSource | MatrixSource
    name: str
    n: int
    m: int
    p: int
    D: Array
    M: Array
    N: Array
    P: Array
    R: Array
    degrees: Array
    _laplacian: Array

    def __init__(self, D: Any, M: Any, N: Any, P: Any = None, R: Any = None) -> None:
        self._build(MatrixSource(read_matrices(D, M, N, P, R)))
        check_conditions(self.D, self.M, self.N, self.P, self.R)

    @classmethod
    def from_graph(
        cls, graph: Any, n: int | None = None, subgraph: Any = None, smooth: int = 0, routing: Any = None
    ) -> "Scheme":
        """The scheme of a connected graph G and a connected spanning subgraph G′.

        graph: "sequential", "inward_star", "outward_star", "ring" or "complete", on the nodes 0 … n−1;
            a networkx graph; or a function of n that gives one. A digraph is put in topological order,
            with ties going to the smaller label. An undirected graph is oriented by the order of its
            nodes (by value, if they are numbers). `weight` attributes are honoured.
        subgraph: a name, or a networkx graph with the same labels. By default G, or the path for
            "ring". An arc without a weight of its own takes G's.
        smooth: p, the number of B_j.
        routing: "paper" (the default) puts each B_j on an arc of G. "spread" aims at a small μ, and
            attains the least for one term. Or give a pair (reads, feeds) for each B_j, each side a node
            or a {node: share} dict.
        """
        smooth = check_count("smooth", smooth, least=0)
        topology = read_topology(graph, n, subgraph)
        if n is not None and n != topology.n:
            raise ValueError(f"The graph has {topology.n} nodes, but n = {n!r}.")
        return cls.from_source(GraphSource(topology, *route(topology, smooth, routing), routing))

    @classmethod
    def from_source(cls, source: GraphSource | MatrixSource) -> "Scheme":
        """The scheme of a source that has been checked already."""
        scheme = cls.__new__(cls)
        scheme._build(source)
        return scheme

    def _build(self, source: GraphSource | MatrixSource) -> None:
        D, M, N, P, R, laplacian = map(_read_only, source.matrices())
        vars(self).update(source=source, name=source.name, n=len(D), m=M.shape[1], p=len(R))
        vars(self).update(D=D, M=M, N=N, P=P, R=R, degrees=_read_only(2 * np.diag(D)), _laplacian=laplacian)

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The user's label for each node, in the order of the sweep."""
        return self.source.labels

    @cached_property
    def graph(self) -> Any:
        """G, as a frozen networkx DiGraph on 0 … n−1 whose weights are the entries of N."""
        return self._digraph(self.N, self.name)

    @cached_property
    def subgraph(self) -> Any:
        """G′, as a frozen networkx DiGraph on 0 … n−1 whose Laplacian is MMᵀ."""
        roots = np.sqrt(np.diag(self._laplacian))
        real = abs(self._laplacian) > 1e-14 * np.outer(roots, roots)
        return self._digraph(-np.tril(self._laplacian * real, -1), "")

    def _digraph(self, lower: Array, name: str) -> Any:
        import networkx as nx

        arcs = {(i, j): lower[j, i] for i, j in np.argwhere(lower.T).tolist()}
        return nx.freeze(as_digraph(self.n, arcs, name))

    @cached_property
    def connectivity(self) -> float:
        """The algebraic connectivity of G′: the second smallest eigenvalue of MMᵀ."""
        return float(np.linalg.eigvalsh(self._laplacian)[1])

    @cached_property
    def pseudoinverse(self) -> Array:
        """M†, of shape (m, n)."""
        return _read_only(self._least_norm(np.eye(self.n)))

    @cached_property
    def relocator(self) -> Array:
        """c = 2 M†(D − N)1. The cheap relocator is Q z = r z + (1 − r) c ⊗ x_1(z), with r = δ/γ."""
        c = self._least_norm(self._surplus)
        # Whole numbers are the usual case, and should print as such.
        return _read_only(np.where(abs(c - c.round()) <= 1e-14 * abs(c).max(), c.round() + 0.0, c))

    @property
    def _surplus(self) -> Array:
        """2(D − N)1, which for a graph is each node's out-degree less its in-degree."""
        return self.degrees - 2 * self.N.sum(axis=1)

    def _least_norm(self, b: Array) -> Array:
        """M†b. As ker Mᵀ = span(1), grounding one node does what an SVD of the wide M would."""
        centred = b - b.mean(axis=0)
        return self.M[1:].T @ np.linalg.solve(self._laplacian[1:, 1:], centred[1:])

    def mu(self, betas: float | Sequence[float] | Array) -> float:
        """μ = ‖diag(√β)(Pᵀ − R)(Mᵀ)†‖², for one β or one per B_j. Convergence needs γ < 4/μ."""
        if self.p == 0:
            return 0.0
        values = self._betas(betas)
        if self.p == 1 or math.inf in values:
            return max(values) * float(self._coupling[0, 0])
        roots = np.sqrt(values)
        return float(np.linalg.eigvalsh(roots[:, None] * self._coupling * roots)[-1])

    @cached_property
    def _coupling(self) -> Array:
        return coupling(self._laplacian, self.P, self.R)

    def _betas(self, betas: Any) -> list[float]:
        given = np.asarray(betas, dtype=float)
        if given.shape not in ((), (self.p,)):
            raise ValueError(f"Give one β, or one for each of the {self.p} smooth terms, not {betas!r}.")
        values = given.tolist() if given.ndim else [float(given)] * self.p
        if not all(beta >= 0 for beta in values):
            raise ValueError(f"Each β must be a number that is not negative, but they are {betas!r}.")
        return values

    def relocation_matrix(self, kind: str = "cheap") -> Array:
        """The m×n matrix E for which Q_{δ←γ} z = r z + (1 − r) E x(z), with r = δ/γ."""
        check_choice("relocator", kind, RELOCATORS)
        if kind == "general":
            return self._least_norm(2 * (self.D - self.N))
        if kind == "graph":
            return self.pseudoinverse * self._surplus
        matrix = np.zeros((self.m, self.n))
        matrix[:, 0] = self.relocator
        return matrix

    def relocator_lipschitz(
        self, kind: str, gamma: float, delta: float, betas: float | Sequence[float] | Array | None = None
    ) -> float:
        """A Lipschitz constant of Q_{δ←γ}. The cheap relocator's does not depend on `betas`."""
        E = abs(self.relocation_matrix(kind))
        if not (0 < gamma < math.inf and 0 < delta < math.inf):
            raise ValueError(f"Stepsizes must be positive and finite, not γ = {gamma} and δ = {delta}.")
        gains = 2 * abs(self.N)
        if self.p and kind != "cheap":
            if betas is None:
                raise ValueError(f"The {kind} relocator evaluates the B_j, so its constant needs betas.")
            gains += gamma * (abs(self.P) * self._betas(betas)) @ abs(self.R)
        if delta == gamma:
            return 1.0
        # Resolvents are nonexpansive, so the sweep itself bounds each x_i's constant by the earlier ones.
        nodes, inputs = np.zeros(self.n), np.sqrt(np.diag(self._laplacian))
        with np.errstate(over="ignore", invalid="ignore"):
            for i in range(1 if kind == "cheap" else self.n):
                nodes[i] = (inputs[i] + gains[i] @ nodes) / self.degrees[i]
            bound = float(np.linalg.norm(E @ nodes))
        ratio = delta / gamma
        return max(1.0, ratio + abs(1 - ratio) * bound) if math.isfinite(bound) else math.inf

    def certify(self) -> "Certificate":
        """Prove the six conditions and the relocator identity in exact arithmetic."""
        from splitmodel.schemes.certificate import certify

        return certify(self.source)

    def equations(self) -> str:
        """One iteration with the cheap relocation, as lines of Python."""
        return equations.plain(self)

    def latex(self) -> str:
        """One iteration with the cheap relocation, as an `aligned` block for math mode."""
        return equations.latex(self)

    def plot(
        self, ax: Any = None, labels: Sequence[Any] | None = None, smooth_labels: Sequence[Any] | None = None
    ) -> Any:
        """Draw G′ within G and the routes of the B_j, and return the matplotlib Axes.

        `labels` name the terms of A1, A2, … and `smooth_labels` those of B1, B2, …, in plain text.
        """
        return picture.plot(self, ax, labels, smooth_labels)

    def _repr_latex_(self) -> str | None:
        # A notebook falls back on the short repr, which is kinder than pages of equations.
        return f"$$\n{self.latex()}\n$$" if self.n + self.m + self.p <= 100 else None

    def __str__(self) -> str:
        return self.equations()

    def __repr__(self) -> str:
        return f"Scheme({self.name!r}, n={self.n}, m={self.m}, p={self.p})"

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A Scheme is immutable. To change {name}, build another.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A Scheme is immutable. To change {name}, build another.")

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilding keeps the arrays read-only, which a plain pickle would not.
        return type(self).from_source, (self.source,)


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
