"""The node that solves a linear system: a quadratic in x, on the subspace y = Lx of the lifted rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Step, dot
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.nodes.base import BoundNode, Node
from splitmodel.linear.costs import CALL_COST
from splitmodel.linear.factors import RowsAside, Solve
from splitmodel.linear.iterative import ConjugateGradients
from splitmodel.linear.lattice import CosineSolver
from splitmodel.linear.normal import NormalSystem

# An eigendecomposition serves every γ, but costs at least as much as this many Cholesky factors.
_FACTORS_BEFORE_EIGENVECTORS = 12
_RESTLESS = 4  # factors in at most twice as many calls, after which γ is expected to keep changing
_USUAL_STEPS = 4  # of conjugate gradients with the DCT
_SETTLED, _LOST = 1e-16, 1e-8  # squared: a correction over x, and the reverse


@dataclass(frozen=True, eq=False)
class LinearNode(Node):
    """½xᵀHx + tilt · x subject to y = Lx, for v = (x, y, …). `sources` are the terms behind H."""

    system: NormalSystem
    tilt: Array
    sources: tuple[int, ...] = ()

    def bind(self, metric: Array) -> BoundLinear:
        return BoundLinear(self, metric)

    @cached_property
    def is_tilted(self) -> bool:
        return bool(self.tilt.any())

    @property
    def size(self) -> int:
        return sum(self.system.stack.shape)

    @property
    def cost(self) -> float:
        system = self.system
        products = 2 * system.stack.cost + (0.0 if system.hessian is None else system.hessian.cost)
        if system.lattice is not None:
            return (1 if system.grid else _USUAL_STEPS) * (products + 150.0 * len(self.tilt))
        solve = 30 * products if system.layout is None else system.layout.solve_cost
        return products + 12 * CALL_COST + solve


class BoundLinear(BoundNode):
    """Each call corrects the last solution, so a factor's rounding errors fade as the iterates settle."""

    def __init__(self, node: LinearNode, metric: Array) -> None:
        self._node = node
        rows, size = node.system.stack.shape
        self._x, self._y = slice(0, size), slice(size, size + rows)
        self._inverse = 1 / metric[: size + rows]
        self._last: Array | None = None
        self._expected: Array | None = None
        self._step = 0.0
        self._factors = self._calls = 0
        self._family: Callable[[float], Solve] | None = None

    def __call__(self, v: Array, step: float) -> Array:
        system, is_lifted = self._node.system, self._y.stop > self._y.start
        if step != self._step:
            self._prepare(step)
        last, self._calls = self._last, self._calls + 1
        if last is None:
            self._force: Step = 0.0  # the multiplier of the rows that the solver sets aside
            start = (v if self._expected is None else self._expected)[self._x]
            last, self._expected = np.concatenate([start, system.stack.apply(start)]), None
        pull = v[: len(last)] - last
        pull *= self._inverse
        residual, solve = pull[self._x], self._solve
        if isinstance(solve, RowsAside):
            wide_pull = pull[self._y][solve.rows] - self._force
            pull[self._y][solve.rows] = self._force
        if is_lifted:
            residual += system.stack.adjoint(pull[self._y])
        if system.hessian is not None:
            residual -= step * (system.hessian.apply(last[self._x]) + self._node.tilt)
        elif self._node.is_tilted:
            residual -= self._push
        shift: Step | None = None  # of y
        if isinstance(solve, RowsAside):
            correction, change = solve.split(residual, wide_pull)
            self._force = self._force + change
        elif isinstance(solve, CosineSolver):
            correction = solve.roughly(residual)
        elif isinstance(solve, ConjugateGradients) and self._last is not None:
            correction, shift = solve.roughly(residual)  # unlike the first, this correction is small
        else:
            correction = solve(residual)
        x = last[self._x]
        x += correction
        moved, size = dot(correction, correction), dot(x, x)
        if self._last is not None and size < _LOST * moved and dot(v, v) < _LOST * moved:
            self._last = None  # it came from a wild trial, whose rounding would swamp this result
            return self(v, step)
        if shift is not None:
            last[self._y] += shift
        elif system.is_careful or (is_lifted and moved < _SETTLED * size):
            last[self._y] += system.stack.apply(correction)  # Lx itself would cancel to noise
        elif is_lifted:
            last[self._y] = system.stack.apply(x)
        self._last = last if math.isfinite(moved) else None
        return last if len(last) == len(v) else np.concatenate([last, v[len(last) :]])

    def expect(self, x: Array) -> None:
        # Long steps put the argument far off, and a factor's error grows with the way from there.
        self._expected = x

    def report(self, v: Array, step: float, x: Array, evidence: Evidence) -> None:
        for source in self._node.sources:
            evidence.enter_gradient(source, x[self._x])

    def _prepare(self, step: float) -> None:
        system = self._node.system
        diagonal, weights = self._inverse[self._x], self._inverse[self._y]
        is_restless = self._factors == _RESTLESS and self._calls <= 2 * _RESTLESS
        if self._family is None and (is_restless or self._factors == _FACTORS_BEFORE_EIGENVECTORS):
            self._family = system.family(diagonal, weights)
        if system.hessian is not None or not self._factors:
            self._solve = self._family(step) if self._family else system.factor(step, diagonal, weights)
            self._factors += 1
        self._step, self._push = step, step * self._node.tilt
