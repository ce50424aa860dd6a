"""What one iteration of a scheme sends, if each operator has a machine of its own."""

from typing import NamedTuple

import numpy as np

from splitmodel.schemes.scheme import Scheme


class Traffic(NamedTuple):
    """A message is one vector of float64."""

    messages: int  # from one operator to another
    bytes: int
    rounds: int  # the longest chain of evaluations that wait for each other
    driver_messages: int  # each resolvent's share of z on the way out, and every output on the way back

    def __str__(self) -> str:
        return (
            f"{self.messages} message{'s' * (self.messages != 1)} ({self.bytes:,} bytes) between nodes in "
            f"{self.rounds} sequential round{'s' * (self.rounds != 1)}, "
            f"{self.driver_messages} with the driver"
        )


def traffic(scheme: Scheme, size: int) -> Traffic:
    """For vectors of length `size`, in an iteration that does not relocate with a second sweep."""
    messages = sum(int(np.count_nonzero(matrix)) for matrix in (scheme.N, scheme.R, scheme.P))
    return Traffic(messages, 8 * size * messages, max(rounds(scheme)), 2 * scheme.n + scheme.p)


def rounds(scheme: Scheme) -> list[int]:
    """The earliest round, from 1, of each resolvent and then of each B_j."""
    nodes = np.zeros(scheme.n, dtype=int)
    reads = scheme.R != 0
    for i in range(scheme.n):
        through_gradients = (reads[scheme.P[i] != 0] * (nodes + 1)).max(initial=0)
        nodes[i] = 1 + max(nodes[scheme.N[i] != 0].max(initial=0), through_gradients)
    return [*nodes.tolist(), *(1 + (reads * nodes).max(axis=1)).tolist()]
