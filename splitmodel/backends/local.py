"""The numpy backend: every operator runs in this process, in the order of the nodes."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend, Sweep, argument_matrix
from splitmodel.backends.operators import Operators
from splitmodel.schemes.scheme import Scheme


class NumpyBackend(Backend):
    def load(self, operators: Operators, scheme: Scheme) -> None:
        self._operators = operators
        self._scheme = scheme
        self._argument = np.empty(operators.size)
        self._reads = [_Combination(row) for row in scheme.R]
        first_fed = [int(np.flatnonzero(column)[0]) for column in scheme.P.T]
        self._due = [[j for j, fed in enumerate(first_fed) if fed == i] for i in range(scheme.n)]
        self._arguments = [_Combination(row) for row in argument_matrix(scheme, 1.0)]
        self._degrees = scheme.degrees.tolist()
        self._gamma = 1.0

    def first(self, sweep: Sweep) -> None:
        self._resolve(0, sweep)

    def rest(self, sweep: Sweep) -> None:
        if self._scheme.p and sweep.gamma != self._gamma:
            self._gamma = sweep.gamma
            matrix = argument_matrix(self._scheme, sweep.gamma)
            for argument, row in zip(self._arguments, matrix, strict=True):
                argument.reweigh(row)
        metric = self._operators.metric
        for i in range(1, self._scheme.n):
            for j in self._due[i]:
                value = self._operators.forwards[j](self._reads[j].of(sweep.x, sweep.read[j]))
                if metric is None:
                    sweep.forward[j] = value
                else:
                    np.multiply(value, metric, out=sweep.forward[j])
            self._resolve(i, sweep)

    def _resolve(self, i: int, sweep: Sweep) -> None:
        argument = self._arguments[i].of(sweep.rows, self._argument)
        sweep.x[i] = self._operators.resolvents[i](argument, sweep.gamma / self._degrees[i])


class _Combination:
    """A weighted sum of rows, which reads no row outside the span of its nonzero weights."""

    def __init__(self, weights: Array) -> None:
        used = np.flatnonzero(weights)
        span = slice(int(used[0]), int(used[-1]) + 1)
        # Gathering copies the rows, so it pays only where most of the span is unused.
        self._rows = used if span.stop - span.start > 4 * len(used) else span
        self.reweigh(weights)

    def reweigh(self, weights: Array) -> None:
        self._weights = weights[self._rows].copy()

    def of(self, rows: Array, out: Array) -> Array:
        if len(self._weights) == 1:
            return np.multiply(rows[self._rows][0], self._weights[0], out=out)
        return np.dot(self._weights, rows[self._rows], out=out)
