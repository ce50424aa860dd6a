"""The six conditions and the relocator identity, proved in exact arithmetic with sympy."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np
import sympy

from splitmodel._arrays import Array
from splitmodel.schemes.conditions import STATEMENTS
from splitmodel.schemes.source import GraphSource, MatrixSource
from splitmodel.schemes.topology import unreached


@dataclass(frozen=True)
class Claim:
    statement: str
    verdict: Literal["proved", "holds to rounding", "fails"]
    evidence: str


@dataclass(frozen=True, repr=False)
class Certificate:
    """The six conditions in order, then the relocator identity. True unless one of them fails."""

    name: str
    claims: tuple[Claim, ...]

    @property
    def exact(self) -> bool:
        """Whether every claim is proved, with none holding only to rounding."""
        return all(claim.verdict == "proved" for claim in self.claims)

    def __bool__(self) -> bool:
        return all(claim.verdict != "fails" for claim in self.claims)

    def __repr__(self) -> str:
        width = max(len(claim.verdict) for claim in self.claims)
        rows = [
            f"  {mark:<9}  {claim.statement:<22}  {claim.verdict:<{width}}  {claim.evidence}"
            for mark, claim in zip([*STATEMENTS, "relocator"], self.claims, strict=True)
        ]
        if self.exact:
            summary = "Every claim is proved in exact arithmetic."
        elif self:
            summary = "Some claims hold only to rounding. For a proof, give Fractions or sympy numbers."
        else:
            summary = "These numbers miss being a scheme, by less than floating point can show."
        return "\n".join([f"Certificate of the scheme {self.name!r}", *rows, summary])


def certify(source: GraphSource | MatrixSource) -> Certificate:
    (D, M, N, P, R), rounded = _exact_graph(source) if isinstance(source, GraphSource) else _exact_raw(source)
    laplacian = (M * M.T).applyfunc(sympy.expand)
    kernel = _kernel(M, laplacian)
    findings = [
        (kernel, "M"),
        (_vanishes([sum(P[:, j]) - 1 for j in range(P.cols)], "each column sums to 1"), "P"),
        (_vanishes([sum(R[j, :]) - 1 for j in range(R.rows)], "each row sums to 1"), "R"),
        (_semidefinite(2 * D - N - N.T - laplacian), "DMN"),
        (_vanishes([sum(N) - D.trace()], f"both are {_show(D.trace())}"), "DN"),
        (_explicit(N, P, R), ""),
        (_relocator(M, laplacian, 2 * (D - N) * sympy.ones(D.rows, 1), kernel[0]), "DMN"),
    ]
    statements = [*STATEMENTS.values(), "Mc = 2(D − N)1"]
    # The scheme has passed the floating-point checks, so a miss that involves floats is their rounding.
    claims = (
        Claim(text, "proved" if holds else "holds to rounding" if rounded & set(uses) else "fails", evidence)
        for text, ((holds, evidence), uses) in zip(statements, findings, strict=True)
    )
    return Certificate(source.name, tuple(claims))


def _exact_graph(source: GraphSource) -> tuple[list[Any], set[str]]:
    """The five matrices, and the names of those that hold rounded numbers."""
    topology, n = source.topology, source.topology.n
    M, N = sympy.zeros(n, len(topology.subarcs)), sympy.zeros(n, n)
    for (i, j), weight in topology.arcs.items():
        N[j, i] = _number(weight)
    for e, ((i, j), weight) in enumerate(topology.subarcs.items()):
        M[i, e] = sympy.sqrt(_number(weight))
        M[j, e] = -M[i, e]
    D = sympy.diag(*((N + N.T) * sympy.ones(n, 1))) / 2
    P, R = _matrix(source.P), _matrix(source.R)
    if source.routing != "explicit":
        # Our own shares are defined as fractions of their sum, and were rounded only for storage.
        for j in range(R.rows):
            P[:, j], R[j, :] = P[:, j] / sum(P[:, j]), R[j, :] / sum(R[j, :])
    weights = np.array([*topology.arcs.values(), *topology.subarcs.values()], dtype=object)
    return [D, M, N, P, R], _rounded("NPR", (weights, source.P, source.R))


def _exact_raw(source: MatrixSource) -> tuple[list[Any], set[str]]:
    return [_matrix(matrix) for matrix in source.given], _rounded("DMNPR", source.given)


def _rounded(names: str, matrices: tuple[Array, ...]) -> set[str]:
    return {
        name
        for name, matrix in zip(names, matrices, strict=True)
        if any(sympy.sympify(entry).has(sympy.Float) for entry in matrix.flat if entry != 0)
    }


def _matrix(array: Array) -> Any:
    return sympy.Matrix(*array.shape, [_number(entry) for entry in array.flat])


def _number(value: Any) -> Any:
    """A float stands for its own binary value: guessing at the number meant would prove something else."""
    number = sympy.sympify(value.item() if isinstance(value, np.generic) else value)
    return number.xreplace({atom: sympy.Rational(atom) for atom in number.atoms(sympy.Float)})


def _sign(value: Any) -> int:
    value = sympy.expand(value)
    if value.is_Rational:
        return int(sympy.sign(value))
    return 0 if value.equals(0) else int(sympy.sign(value.evalf(30, maxn=1000)))


def _show(value: Any) -> str:
    return text if len(text := str(value)) <= 20 else f"{float(value):.6g}…"


def _vanishes(values: list[Any], evidence: str) -> tuple[bool, str]:
    if misses := [abs(float(value)) for value in values if _sign(value)]:
        return False, f"off by {max(misses):.1e}"
    return True, evidence if values else "there is no B_j"


def _kernel(M: Any, laplacian: Any) -> tuple[bool, str]:
    holds, evidence = _vanishes([sum(M[:, e]) for e in range(M.cols)], f"Mᵀ1 = 0, and rank M = {M.rows - 1}")
    if not holds:
        return False, f"Mᵀ1 is {evidence}"
    arcs = _laplacian_arcs(laplacian)
    rank = _semidefinite_rank(laplacian) if arcs is None or unreached(M.rows, arcs) else M.rows - 1
    return (True, evidence) if rank == M.rows - 1 else (False, f"rank M = {rank}")


def _semidefinite(slack: Any) -> tuple[bool, str]:
    if (arcs := _laplacian_arcs(slack)) is not None:
        return True, "it is the Laplacian of a graph" if arcs else "it is zero"
    if (rank := _semidefinite_rank(slack)) is not None:
        return True, f"it is LΛLᵀ with Λ ≥ 0 of rank {rank}"
    return False, "taken exactly, it has a tiny negative eigenvalue"


def _laplacian_arcs(matrix: Any) -> list[tuple[int, int]] | None:
    """The arcs of the graph whose Laplacian this is, if any. That spares an elimination among surds."""
    signs = {(i, j): _sign(matrix[i, j]) for i, j in combinations(range(matrix.rows), 2)}
    if 1 in signs.values() or any(_sign(sum(matrix[i, :])) for i in range(matrix.rows)):
        return None
    return [arc for arc, sign in signs.items() if sign]


def _semidefinite_rank(matrix: Any) -> int | None:
    """The rank by symmetric elimination, or None if the matrix is not positive semidefinite."""
    rank = 0
    while matrix.rows:
        pivot, column, matrix = matrix[0, 0], matrix[1:, 0], matrix[1:, 1:]
        sign = _sign(pivot)
        if sign < 0 or (sign == 0 and any(map(_sign, column))):
            return None
        if sign > 0:
            matrix = (matrix - column * column.T * sympy.radsimp(1 / pivot)).applyfunc(sympy.expand)
            rank += 1
    return rank


def _explicit(N: Any, P: Any, R: Any) -> tuple[bool, str]:
    n = N.rows
    pairs = [(i, t) for i in range(n) for t in range(i, n)]
    if any(_sign(N[i, t]) for i, t in pairs):
        return False, "N is not strictly lower triangular"
    for j in range(R.rows):
        reads, feeds = ([i for i in range(n) if _sign(side[i])] for side in (R[j, :], P[:, j]))
        if reads[-1] >= feeds[0]:
            return False, f"B{j + 1} reads a node that is not before those that it feeds"
    return True, "each node uses earlier nodes only"


def _relocator(M: Any, laplacian: Any, surplus: Any, kernel_holds: bool) -> tuple[bool, str]:
    if not kernel_holds:
        return False, "it rests on condition 1"
    if not all(entry.is_Rational for entry in laplacian):
        return _vanishes([sum(surplus)], "2(D − N)1 sums to 0, so by condition 1 it lies in the range of M")
    c = (M[1:, :].T * laplacian[1:, 1:].LUsolve(surplus[1:, :])).applyfunc(sympy.expand)
    shown = [_show(entry) for entry in c[:6]] + ["…"] * (len(c) > 6)
    return _vanishes(list(M * c - surplus), f"c = ({', '.join(shown)})")
