"""Moves the range of the steps when one of the verdict's residuals is far behind the other.

The longest steps turn rounding in the forces into a primal residual, and the shortest do the reverse.
"""

from __future__ import annotations

import math

from splitmodel.compiler.running.judge import Verdict

_EARLIEST, _SETTLED = 50, 0.1  # the iteration and the error from which a lag is no passing state
_LOPSIDED = 100.0
_LARGEST_MOVE, _LOWEST = 20.0, 1e-6
_PROGRESS = 0.5  # a shift is undone unless each verdict shrinks the error by this factor


class Shift:
    def __init__(self) -> None:
        self.factor = 1.0
        self._error = math.inf

    def heed(self, verdict: Verdict, k: int) -> None:
        before, self._error = self._error, verdict.error
        ratio = (verdict.dual + 1e-300) / (verdict.primal + 1e-300)
        if self.factor < 1 and not verdict.error < _PROGRESS * before:
            self.factor = 1.0
        elif k >= _EARLIEST and verdict.error < _SETTLED and not 1 / _LOPSIDED < ratio < _LOPSIDED:
            move = min(max(math.sqrt(ratio), 1 / _LARGEST_MOVE), _LARGEST_MOVE)
            self.factor = min(max(self.factor * move, _LOWEST), 1.0)
