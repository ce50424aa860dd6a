"""What one iteration of a scheme sends, if each operator has a machine of its own."""

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.schemes.scheme import Scheme


class Traffic(NamedTuple):
    """A message is one vector of float64."""

    messages: int  # from one operator to another
    bytes: int
    rounds: int  # the longest chain of evaluations that wait for each other
    driver_messages: int  # further ones between nodes, to keep z and the residuals up to date

    def __str__(self) -> str:
        return (
            f"{self.messages} message{'s' * (self.messages != 1)} ({self.bytes:,} bytes) between nodes in "
            f"{self.rounds} sequential round{'s' * (self.rounds != 1)}, "
            f"and {self.driver_messages} more for z and the residuals"
        )


def traffic(scheme: Scheme, size: int) -> Traffic:
    """For vectors of length `size`, in an iteration that does not relocate with a second sweep."""
    messages = sum(int(np.count_nonzero(matrix)) for matrix in (scheme.N, scheme.R, scheme.P))
    return Traffic(messages, 8 * size * messages, max(rounds(scheme)), _upkeep(scheme))


def holders(scheme: Scheme) -> Indices:
    """For each row of z, the node that keeps it: the last of those whose outputs make up its residual."""
    return scheme.n - 1 - (scheme.M[::-1] != 0).argmax(axis=0)


def imbalance_weights(scheme: Scheme) -> Array:
    """γ(Σu_i + ΣB_j) is these times the outputs."""
    return 2 * scheme.N.sum(axis=0) - scheme.degrees


def imbalance_per_residual(scheme: Scheme) -> float | None:
    """On a single arc, that sum is this multiple of the residual."""
    return abs(float(imbalance_weights(scheme)[0] / scheme.M[0, 0])) if scheme.m == 1 else None


def _upkeep(scheme: Scheme) -> int:
    """Shares of z on their way back along the arcs, and the outputs that no arc brings to a residual."""
    reads = (holders(scheme) == np.arange(scheme.n)[:, None]) @ (scheme.M.T != 0)
    np.fill_diagonal(reads, False)
    shares = np.count_nonzero(reads)
    reads[-1, :-1] |= imbalance_weights(scheme)[:-1] != 0
    return int(shares + np.count_nonzero(reads & (scheme.N == 0)))


def rounds(scheme: Scheme) -> list[int]:
    """The earliest round, from 1, of each resolvent and then of each B_j."""
    nodes = np.zeros(scheme.n, dtype=int)
    reads = scheme.R != 0
    for i in range(scheme.n):
        through_gradients = (reads[scheme.P[i] != 0] * (nodes + 1)).max(initial=0)
        nodes[i] = 1 + max(nodes[scheme.N[i] != 0].max(initial=0), through_gradients)
    return [*nodes.tolist(), *(1 + (reads * nodes).max(axis=1)).tolist()]
