"""Whether warm starts pay. Where each solve has unrelated data, the last answer can be worse than none."""

from __future__ import annotations

_LEEWAY = 1.2  # on a cold start's iterations, since it has more to set up
_MOST_CREDIT = 3.0  # in cold starts
_TRIALS = 0.1  # the share of the cold starts' work that may be lost on trying warm ones again


class Regret:
    def __init__(self) -> None:
        self._cold: int | None = None  # the iterations of the last cold start
        self._saved = 0.0

    @property
    def favours_cold(self) -> bool:
        return self._saved < 0

    def enter_cold(self, iterations: int) -> None:
        self._cold = iterations
        if self.favours_cold:
            self._saved += _TRIALS * iterations

    def enter_warm(self, iterations: int) -> None:
        if self._cold is not None:
            self._saved = min(self._saved + _LEEWAY * self._cold - iterations, _MOST_CREDIT * self._cold)
