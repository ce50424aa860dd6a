"""The interface between the iteration and the place where its vectors live.

The driver gives orders and reads numbers. It sees a sweep's vectors only when it asks for a copy.
"""

from __future__ import annotations

from typing import NamedTuple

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
    return np.concatenate([scheme.M, 2 * scheme.N, -gamma * scheme.P], axis=1) / scheme.degrees[:, None]


class Sizes(NamedTuple):
    point: float  # of x_1
    dual: float  # of z − c ⊗ x_1
    forward: float


class Drift(NamedTuple):
    """How far the two parts of z = c ⊗ x_1 + γu have moved."""

    point: float
    dual: float  # of u
    z: float  # its own length


class Rewound(Exception):
    """The vectors were lost. The trial is now an earlier point, and nothing of the past remains."""


class History:
    """Changes of the residual r = Mᵀx and of the plain image w between states, in numbered slots."""

    def begin(self) -> None:
        """Note the present r and w."""
        raise NotImplementedError

    def record(self, slot: int, used: int) -> tuple[Array, float]:
        """Enter their changes since then. Give that of r times those in the first slots, and times r."""
        raise NotImplementedError

    def propose(self, weights: Array) -> tuple[float, float]:
        """For that combination of the changes of w: its product with r, and its length."""
        raise NotImplementedError

    def apply(self) -> None:
        """Take the combination from the trial's z."""
        raise NotImplementedError


class Workspace:
    """The vectors of one run: the `state`, its last accepted sweep, and a trial that is being computed.

    Lengths and products are in the operators' metric. Whatever gives a result may raise `Rewound`.
    """

    gamma: float  # the trial's
    history: History
    state: Sweep  # up to date after `secure`
    has_state: bool  # whether `state` has been filled

    def load(self, operators: Operators) -> None:
        """Use these operators from now on. `place` must follow."""
        raise NotImplementedError

    def place(self, z: Array, gamma: float) -> None:
        """Start the trial here."""
        raise NotImplementedError

    def first(self) -> None:
        """Evaluate node 1. It comes apart from the rest, because γ may change between the two."""
        raise NotImplementedError

    def rest(self) -> None:
        raise NotImplementedError

    def relocate(self, gamma: float, anchors: Array | None) -> None:
        """Scale z about `anchors` @ x, or about c ⊗ x_1, by the ratio of this γ to the last."""
        raise NotImplementedError

    def accept(self) -> None:
        """Make the trial the state."""
        raise NotImplementedError

    def step(self, theta: float) -> None:
        """Start the next trial at w = z − θMᵀx, straight after `accept`."""
        raise NotImplementedError

    def retreat(self, to_image: bool) -> None:
        """Start the trial again, at the state's w as the history noted it, or at its z."""
        raise NotImplementedError

    def measure(self, with_sizes: bool, with_copy: bool) -> tuple[float, float]:
        """‖Mᵀx‖ and γ‖Σu_i + ΣB_j‖ of a finished trial. The flags say what else is about to be asked for."""
        raise NotImplementedError

    def sizes(self) -> Sizes:
        raise NotImplementedError

    def secant(self, j: int) -> float:
        """‖ΔB_j‖²/⟨Δx, ΔB_j⟩ between the state and the trial."""
        raise NotImplementedError

    def is_noise(self, j: int) -> bool:
        """Whether either of those changes is mere rounding."""
        raise NotImplementedError

    def drift(self) -> Drift | None:
        """Since the last call, if there was one after `place`. Needs node 1 only."""
        raise NotImplementedError

    def first_lengths(self) -> tuple[float, float]:
        """The Euclidean lengths of x_1, and of its move from its argument."""
        raise NotImplementedError

    def secure(self) -> None:
        """Bring `state` up to date."""

    def copy_of_trial(self) -> Sweep:
        """What has been computed of the trial, valid until the next order."""
        raise NotImplementedError


class Backend:
    def open(self, scheme: Scheme, size: int, memory: int) -> Workspace:
        """For vectors of length `size` and a history of `memory` slots. Earlier workspaces fall idle."""
        raise NotImplementedError

    def share_products(self, is_wanted: bool) -> None:
        """Whether the cores should work on large sparse products from now on, rather than for BLAS."""

    def close(self) -> None:
        """Release whatever the solve held."""
