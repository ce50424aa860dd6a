"""The live table of `verbose=True`."""

from __future__ import annotations

_SECONDS_BETWEEN_LINES = 1.0


class Progress:
    """Prints iterations 0, 1, 2, 4, 8, …, and a line each second when those grow far apart."""

    def __init__(self) -> None:
        self._printed_at = 0.0
        print(f"{'iteration':>10} {'primal':>10} {'dual':>10} {'gamma':>10} {'seconds':>9}", flush=True)

    def show(
        self, k: int, primal: float, dual: float, gamma: float, seconds: float, last: bool = False
    ) -> None:
        if last or k & (k - 1) == 0 or seconds - self._printed_at >= _SECONDS_BETWEEN_LINES:
            self._printed_at = seconds
            print(f"{k:>10} {primal:>10.2e} {dual:>10.2e} {gamma:>10.2e} {seconds:>9.3f}", flush=True)
