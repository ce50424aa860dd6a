"""What a search asks of whatever changes its metric."""

from __future__ import annotations

import math
from typing import NamedTuple

from splitmodel._arrays import Array
from splitmodel.compiler.frames.framed import Framed
from splitmodel.compiler.running.judge import Verdict
from splitmodel.solver.driver import Run, Start


class Mark(NamedTuple):
    x: Array
    forces: Array  # of every node but the last, whose force is minus their sum


class Adapter:
    """This one leaves the metric as it is."""

    due: float = math.inf

    @property
    def framed(self) -> Framed | None:
        """The plan that its last start was for; None if it only ever runs the plain one."""
        return None

    def review(self, run: Run, steps: Array) -> tuple[Start, Array] | None:
        """When iteration `due` is reached: a start and a new metric for it, or None to leave them."""
        return None

    def heed(self, verdict: Verdict) -> None:
        """Favour the residual that lags."""

    def put_off(self, until: float) -> None:
        self.due = max(self.due, until)

    def rest(self, until: float) -> None:
        """Leave the metric alone until that iteration."""
