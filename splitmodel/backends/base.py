"""The interface between the iteration and the place where operators are evaluated."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.operators import Operators
from splitmodel.schemes.scheme import Scheme


class Sweep:
    """One pass over the nodes. z, x and the forward values are rows of one preallocated array."""

    def __init__(self, scheme: Scheme, size: int) -> None:
        self.rows = np.zeros((scheme.m + scheme.n + scheme.p, size))
        self.z = self.rows[: scheme.m]
        self.x = self.rows[scheme.m : scheme.m + scheme.n]
        self.forward = self.rows[scheme.m + scheme.n :]  # W B_j((Rx)_j)
        self.read = np.zeros((scheme.p, size))  # (Rx)_j
        self.gamma = 1.0


def argument_matrix(scheme: Scheme, gamma: float) -> Array:
    """Row i, times a sweep's rows, is the point at which resolvent i is evaluated."""
    return np.hstack([scheme.M, 2 * scheme.N, -gamma * scheme.P]) / scheme.degrees[:, None]


class Backend:
    """Evaluates sweeps. Node 1 comes apart from the rest, because γ may change between the two."""

    def load(self, operators: Operators, scheme: Scheme) -> None:
        """Prepare for sweeps over these operators, in place of any loaded before."""
        raise NotImplementedError

    def first(self, sweep: Sweep) -> None:
        """Fill x_1 from z and γ."""
        raise NotImplementedError

    def rest(self, sweep: Sweep) -> None:
        """Fill the other x_i, the points read and the forward values from z, x_1 and γ."""
        raise NotImplementedError

    def whole(self, sweep: Sweep) -> None:
        """Both, with no change of γ between them."""
        self.first(sweep)
        self.rest(sweep)

    def close(self) -> None:
        """Release whatever the solve held."""
