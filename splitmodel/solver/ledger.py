"""The books of one solve: the clock, the count, the history, and whoever watches."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Sweep
from splitmodel.schemes.scheme import Scheme
from splitmodel.solver.iteration import Calls, Iteration
from splitmodel.solver.options import Options
from splitmodel.solver.progress import Progress
from splitmodel.solver.result import History, Iterate, LazyMu, Result

_LEEWAY = 100.0


class Ledger:
    def __init__(self, options: Options, shape: tuple[int, ...] = (-1,), is_judged: bool = False) -> None:
        """In a solve that `is_judged` on its model, the residuals only tell when to look."""
        self.options, self._is_judged = options, is_judged
        self.k = 0
        self._calls: list[Calls] = []
        self._size = 0
        self._shape = shape
        self.forget_unknowns()
        self._opened = self._started = time.perf_counter()
        self.deadline = math.inf if options.time_limit is None else self._opened + options.time_limit
        self._entries: list[tuple[float, float, float]] = []
        self._progress: Progress | None = None

    def forget_unknowns(self) -> None:
        """Until told otherwise, those of a run are the user's own."""
        shape = self._shape
        self.widen: Callable[[Array], Array] = lambda rows: rows.reshape(len(rows), *shape).copy()
        self.restore: Callable[[Array, Array], tuple[Array, Array]] = lambda x, z: (x, z)  # after `widen`

    def begin(self) -> None:
        """Compiling is over."""
        self._started = time.perf_counter()
        if self.options.verbose:
            self._progress = Progress()

    def enter(self, iteration: Iteration) -> None:
        """It takes over from the one before."""
        self._calls.append(iteration.calls)
        self._size = iteration.operators.size

    def worse(self, primal: float, dual: float) -> float:
        """One number for both residuals.

        Where forces cancel within a node, the dual one has nothing to be measured against, and stays large.
        """
        return max(primal, min(dual, _LEEWAY * primal) if self._is_judged else dual)

    def residual(self, k: int) -> float:
        """That of iteration k."""
        return self.worse(*self._entries[k][1:])

    def least_residual(self, k: int) -> float:
        """The best of the few iterations before k."""
        return min(map(self.residual, range(max(k - 5, 0), k)))

    def goal(self, error: float) -> float:
        """The residual at which an `error` that falls in step with the last one would reach tol."""
        return self.residual(self.k - 1) * self.options.tol / min(error, 1.0)

    def foreseen_residual(self, span: int, periods: float = 1.0) -> float:
        """After so many more periods like the last `span` iterations."""
        then, now = self.least_residual(self.k - span), self.least_residual(self.k)
        return now * min(now / (then + 1e-300), 1.0) ** periods

    def record(self, gamma: float, primal: float, dual: float, sweep: Sweep | None) -> bool:
        """Enter one iteration, and say whether the callback, which needs the `sweep`, asks to stop."""
        k = self.k
        self.k += 1
        self._entries.append((gamma, primal, dual))
        if self._progress is not None:
            self._progress.show(k, primal, dual, gamma, time.perf_counter() - self._started)
        if self.options.callback is None or sweep is None:
            return False
        x, z = self.restore(self.widen(sweep.x), self.widen(sweep.z))
        answer = self.options.callback(Iterate(k, gamma, x, z, primal, dual))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def close(
        self,
        status: str,
        reason: str,
        x: Array | None,
        scheme: Scheme,
        betas: Callable[[], list[float | None]],
    ) -> Result:
        seconds = time.perf_counter() - self._started
        if self._progress is not None and self._entries:
            gamma, primal, dual = self._entries[-1]
            self._progress.show(self.k - 1, primal, dual, gamma, seconds, last=True)
        result = Result(
            status=status,
            reason=reason,
            x=x,
            iterations=self.k,
            history=History(*np.array(self._entries, dtype=float).reshape(-1, 3).T),
            resolvent_calls=sum(calls.resolvent for calls in self._calls),
            gradient_calls=sum(calls.gradient for calls in self._calls),
            compile_time=self._started - self._opened,
            solve_time=seconds,
            scheme=scheme,
            _mu=LazyMu(scheme, betas),
            _size=self._size,
        )
        if self.options.verbose:
            print(f"{status} after {self.k} iterations. {reason}", flush=True)
        return result
