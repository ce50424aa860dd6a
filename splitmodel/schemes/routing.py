"""Which nodes each B_j reads (row j of R) and which it feeds (column j of P)."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.schemes.arguments import check_choice
from splitmodel.schemes.conditions import STATEMENTS, TOLERANCE
from splitmodel.schemes.topology import Topology, adjacency, laplacian


def route(topology: Topology, smooth: int, routing: Any) -> tuple[Array, Array]:
    """P and R. Those of an explicit routing hold the user's own numbers."""
    if routing is None:
        return _paper(topology, smooth)
    if isinstance(routing, str):
        check_choice("routing", routing, ("paper", "spread"))
        return _spread(topology, smooth) if routing == "spread" and smooth else _paper(topology, smooth)
    return _explicit(topology.labels, smooth, routing)


def coupling(lap: Array, P: Array, R: Array) -> Array:
    """K = (Pᵀ − R)(MMᵀ)†(P − Rᵀ), so that μ is the largest eigenvalue of diag(√β) K diag(√β)."""
    # The columns sum to zero, so grounding the first node stands in for the pseudoinverse.
    transfers = (P - R.T)[1:]
    return transfers.T @ np.linalg.solve(lap[1:, 1:], transfers)


def _paper(topology: Topology, smooth: int) -> tuple[Array, Array]:
    n, arcs = topology.n, list(topology.arcs)
    latest = {head: tail for tail, head in arcs}
    if smooth == n - 1 == len(latest):
        arcs = [(latest[head], head) for head in range(1, n)]
    P, R = np.zeros((n, smooth)), np.zeros((smooth, n))
    for j in range(smooth):
        tail, head = arcs[j % len(arcs)]
        R[j, tail] = P[head, j] = 1
    return P, R


def _spread(topology: Topology, smooth: int) -> tuple[Array, Array]:
    """Send each B_j across a cut of G′ between earlier and later nodes, along all its arcs by weight.

    This is the electrical flow across the cut, and gives μ = β / (the cut's weight). So for one
    term the heaviest cut is the best routing there is. Several terms share that cut, or take
    the least loaded cuts in turn, or follow the paper: whichever has least μ for equal betas.
    """
    lower = adjacency(topology.n, topology.subarcs)
    # Cut s parts the nodes up to s from the rest. Sums of weights alone keep the zeros exact.
    reads = np.tril(np.cumsum(lower[::-1], axis=0)[::-1][1:])
    feeds = np.tril(np.cumsum(lower, axis=1), -1)[:, :-1]
    weights = reads.sum(axis=1)
    reads, feeds = reads / weights[:, None], feeds / weights
    heaviest = [int(weights.argmax())] * smooth
    if smooth == 1:
        return feeds[:, heaviest], reads[heaviest]

    lap = laplacian(lower)
    overlap = coupling(lap, feeds, reads)
    load, in_turn = np.diag(overlap).copy(), []
    for _ in range(smooth):
        in_turn.append(int(_first_least(load)))
        load += overlap[in_turn[-1]]
    options = [(feeds[:, cuts], reads[cuts]) for cuts in (heaviest, in_turn)] + [_paper(topology, smooth)]
    return options[_first_least(np.array([np.linalg.eigvalsh(coupling(lap, *o))[-1] for o in options]))]


def _first_least(values: Array) -> int:
    """An argmin whose ties rounding does not decide."""
    return int(np.argmax(values <= values.min() * (1 + 1e-12)))


def _explicit(labels: Sequence[Hashable], smooth: int, routing: Any) -> tuple[Array, Array]:
    if isinstance(routing, Mapping) or not isinstance(routing, Iterable):
        raise TypeError(f"routing must be 'paper', 'spread' or a list of (reads, feeds), not {routing!r}.")
    pairs = list(routing)
    if smooth not in (0, len(pairs)):
        raise ValueError(f"The routing has {len(pairs)} (reads, feeds) pairs for {smooth} smooth terms.")
    position = {label: i for i, label in enumerate(labels)}
    P, R = np.zeros((len(labels), len(pairs)), object), np.zeros((len(pairs), len(labels)), object)
    for j, pair in enumerate(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"The route of B{j + 1} must be a pair (reads, feeds), not {pair!r}.")
        R[j] = _shares(pair[0], position, f"B{j + 1} reads", condition=3)
        P[:, j] = _shares(pair[1], position, f"B{j + 1} feeds", condition=2)
        last, first = np.flatnonzero(R[j].astype(float))[-1], np.flatnonzero(P[:, j].astype(float))[0]
        if last >= first:
            raise ValueError(
                f"Condition 6 ({STATEMENTS[6]}) fails: B{j + 1} reads node {labels[last]!r}, which does not "
                f"come before node {labels[first]!r}, which it feeds."
            )
    return P, R


def _shares(given: Any, position: Mapping[Hashable, int], who: str, condition: int) -> list[Any]:
    if not isinstance(given, Mapping | Hashable):
        raise ValueError(f"{who} {given!r}, which is neither a node nor a {{node: share}} dict.")
    shares: list[Any] = [0] * len(position)
    for label, share in given.items() if isinstance(given, Mapping) else [(given, 1)]:
        if label not in position:
            nodes = [repr(node) for node in position]
            listed = ", ".join(nodes if len(nodes) <= 8 else [*nodes[:3], "…", nodes[-1]])
            raise ValueError(f"{who} node {label!r}, which the graph lacks. Its nodes are {listed}.")
        if not _is_finite(share):
            raise ValueError(f"{who} node {label!r} with the share {share!r}, not a finite number.")
        shares[position[label]] = share
    values = np.array(shares, dtype=float)
    if abs(values.sum() - 1) > TOLERANCE * abs(values).sum():
        raise ValueError(
            f"Condition {condition} ({STATEMENTS[condition]}) fails: "
            f"the shares that {who} sum to {values.sum():.12g}, not 1."
        )
    return shares


def _is_finite(share: Any) -> bool:
    try:
        return math.isfinite(share)
    except TypeError:
        return False
