"""What a solve reports: each iteration as it happens, and the outcome."""

from __future__ import annotations

from dataclasses import dataclass, field

from splitmodel._arrays import Array
from splitmodel.schemes.scheme import Scheme

OPTIMAL = "optimal"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"
USER_LIMIT = "user_limit"
SOLVER_ERROR = "solver_error"


@dataclass(frozen=True, eq=False)
class Iterate:
    """Iteration `k`, from 0. The arrays are copies: `x` has a row per node, `z` one per column of M."""

    k: int
    gamma: float
    x: Array
    z: Array
    primal_residual: float
    dual_residual: float


@dataclass(frozen=True, eq=False)
class History:
    """One entry per iteration in each array."""

    gamma: Array
    primal_residual: Array
    dual_residual: Array

    def __len__(self) -> int:
        return len(self.gamma)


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

    def __repr__(self) -> str:
        seconds = self.compile_time + self.solve_time
        return f"<Result: {self.status} after {self.iterations} iterations, {seconds:.3g} s. {self.reason}>"
