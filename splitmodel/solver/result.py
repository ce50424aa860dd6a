"""What a solve reports: each iteration as it happens, and the outcome."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from splitmodel._arrays import Array
from splitmodel.schemes.scheme import Scheme
from splitmodel.schemes.traffic import Traffic, traffic
from splitmodel.solver import picture

OPTIMAL = "optimal"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"
USER_LIMIT = "user_limit"
SOLVER_ERROR = "solver_error"
# Never returned. They exist so that CVXPY programs that test for them run unchanged.
OPTIMAL_INACCURATE = "optimal_inaccurate"
INFEASIBLE_INACCURATE = "infeasible_inaccurate"
UNBOUNDED_INACCURATE = "unbounded_inaccurate"


@dataclass(frozen=True, eq=False)
class Iterate:
    """Iteration `k`, from 0. The arrays are copies: `x` has a row per node, `z` one per column of M."""

    k: int
    gamma: float
    x: Array = field(repr=False)
    z: Array = field(repr=False)
    primal_residual: float
    dual_residual: float


@dataclass(frozen=True, eq=False)
class History:
    """One entry per iteration in each array."""

    gamma: Array
    primal_residual: Array
    dual_residual: Array

    def __getitem__(self, name: str) -> Array:
        return vars(self)[name]

    def __len__(self) -> int:
        return len(self.gamma)


def global_mu(scheme: Scheme, betas: list[float | None]) -> float | None:
    """μ, or None if a B_j has no global constant. The zero operators that pad a scheme have β = 0."""
    known = [beta for beta in betas if beta is not None]
    return scheme.mu(known + [0.0] * (scheme.p - len(known))) if len(known) == len(betas) else None


class LazyMu:
    """μ from the global constants, which may be costly and so wait until they are asked for."""

    def __init__(self, scheme: Scheme, constants: Callable[[], list[float | None]]) -> None:
        self._pending = (scheme, constants) if scheme.p else None
        self._mu: float | None = 0.0

    def __call__(self) -> float | None:
        if self._pending is not None:
            scheme, constants = self._pending
            self._mu, self._pending = global_mu(scheme, constants()), None
        return self._mu

    def __getstate__(self) -> dict[str, Any]:
        return {"_mu": self(), "_pending": None}


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve. `reason` says why it ended, and what to do if that was too soon."""

    status: str
    reason: str
    x: Array | None = field(repr=False)
    iterations: int
    history: History = field(repr=False)
    resolvent_calls: int
    gradient_calls: int
    compile_time: float
    solve_time: float
    scheme: Scheme
    _mu: LazyMu = field(repr=False)
    _size: int = field(repr=False)  # of the scheme's vectors, lifted rows included

    @property
    def mu(self) -> float | None:
        """μ, for which any γ < 4/μ converges; None if a smooth term has no global constant."""
        return self._mu()

    @property
    def traffic(self) -> Traffic:
        """The messages, bytes and sequential rounds of one iteration, with a machine for each node."""
        return traffic(self.scheme, self._size)

    def plot(self) -> Any:
        """Draw the residuals and γ by iteration, and return the matplotlib Figure."""
        return picture.plot(self)

    def __repr__(self) -> str:
        seconds = self.compile_time + self.solve_time
        return f"<Result: {self.status} after {self.iterations} iterations, {seconds:.3g} s. {self.reason}>"
