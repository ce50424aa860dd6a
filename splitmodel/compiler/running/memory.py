"""Where a search ended, for the next one on a plan of the same shape."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.frames.framed import Framed
from splitmodel.compiler.plan import Plan
from splitmodel.solver.driver import Start

# Powers of what the last solve learnt, once the model has changed.
_KEPT_METRIC, _KEPT_GAMMA, _KEPT_FIRM_GAMMA = 0.15, 0.5, 0.2


class KeptFrames(NamedTuple):
    plain: Plan
    framed: Framed
    steps: Array  # within them


@dataclass(frozen=True, eq=False)
class Memory:
    start: Start
    steps: Array
    shape: tuple[object, ...]
    allowance: float
    betas: list[float]  # the local constants of its gradients
    frames: KeptFrames | None = None  # those that it ended in; `start` and `steps` are outside them
    columns: Indices | None = None  # the working set, if there was one
    gradient: Array | None = None  # and the smooth terms' pull on all the columns
    foreseen: Array | None = None  # that at the next start, if this was extrapolated
    is_outdated: bool = False  # whether a Parameter has changed since

    def outdated(self) -> Memory:
        return replace(self, is_outdated=True, frames=None)

    def resumed(self, plan: Plan, initial: Array) -> tuple[Start, Array]:
        """The start and the metric of an adaptive run, on a plan whose own metric is `initial`."""
        start = self.start
        if plan.lattice is not None:
            return start, initial
        if not self.is_outdated or (plan.linear is not None and not plan.lifted):  # which keeps its factor
            return start, self.steps
        # Extreme steps would hold each coordinate to its old kink, and be slower than a cold start.
        if not plan.gradients and start.gamma is not None:
            # Among extreme steps, γ tells only how many rows were loose.
            start = replace(start, gamma=start.gamma ** (_KEPT_FIRM_GAMMA if plan.is_firm else _KEPT_GAMMA))
        return start, initial * (self.steps / initial) ** _KEPT_METRIC
