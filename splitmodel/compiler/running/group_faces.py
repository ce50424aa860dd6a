"""Newton steps where Euclidean norms hold whole groups at zero, as in a group lasso.

The other groups' norms bend, so each step has a factor of its own.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.nodes.ball import Ball
from splitmodel.compiler.nodes.group_norms import GroupNorms
from splitmodel.compiler.nodes.profile import Face
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.faces import MOST_STEPS, SHORTER, FaceSolver
from splitmodel.compiler.running.smooth_side import Point, SmoothSide
from splitmodel.linear.active_set import descend, descent_cost
from splitmodel.linear.subsystems import Subsystems, with_diagonal
from splitmodel.solver.driver import Start

_FACTORS = 4  # in a jump
_TRIES = 4  # of ever shorter steps
_GAIN, _MOST_MISSES = 0.9, 3  # the factor by which a step should shrink the error, and those that may fail to
_CLOSE = 1e-9


class GroupFaceSolver(FaceSolver):
    def __init__(self, plan: Plan, smooth: SmoothSide, ball: Ball | None) -> None:
        super().__init__(plan, smooth, ball)
        priced = [(piece.index, piece.weight * np.abs(piece.scale[0])) for piece in self._node.outer]
        self._norms = GroupNorms(priced if ball is None else [(ball.index, ball.weight)], plan.size)
        self._natural = self._norms.evened(plan.natural)

    def face(self, x: Array) -> Face:
        return self._norms.narrowed(super().face(x), x)

    def step(self, now: Start, allowance: float, enough: float = 0.0) -> Start | None:
        point, close = self._smooth.at(now.x), max(_CLOSE, enough)
        if (nudge := self._nudged(point, now.gamma)).error < enough:
            return nudge.start
        found, misses = None, 0
        for _ in range(MOST_STEPS):
            face = self._next_face(point.x, nudge)
            if not len(free := face.free.nonzero()[0]) or not self.cost(free) < allowance:
                break
            if (later := self._lowered(point, nudge.start, face, close)) is None:
                break
            point, before, nudge = later, nudge, self._nudged(later, now.gamma)
            found, misses = nudge.start, misses + (not nudge.error < _GAIN * before.error)
            if nudge.error < close or misses > _MOST_MISSES:
                break
        return found

    def _lowered(self, point: Point, nudged: Start, face: Face, close: float) -> Point | None:
        """By a step on the face. The norms are expanded where `nudged` gives new groups a direction."""
        near, free = nudged.x, face.free.nonzero()[0]
        point, normal = self._onto(face, point, near)
        x, norms = point.x, self._norms if self.ball is None else self._priced(nudged, free, normal)
        matrix = with_diagonal(self._smooth.matrix(free, point), self.profile.curvature[free])
        norms.add_bend(matrix, near, free)
        system, start, bend = Subsystems(free, matrix), x[free], self.profile.curvature[free]
        own = self.profile.slope(near)[free] + bend * (start - near[free]) + point.gradient[free]
        slope, crossed = own + norms.foreseen_slope(near, x)[free], partial(norms.crossed, near, free)
        lower, upper, across = face.lower[free], face.upper[free], None if normal is None else normal[free]
        if (end := descend(system, slope, start, lower, upper, across, crossed)) is None:
            return None
        y = x.copy()
        y[free] = end

        def change(later: Point) -> float:
            move = later.x[free] - start
            mean_slope = own + (bend * move + (later.gradient - point.gradient)[free]) / 2
            return mean_slope.dot(move) + point.excess(later) + norms.rise(x, later.x)

        for tries in range(_TRIES):
            if (gain := change(later := self._smooth.at(self._within(x, y, normal)))) < 0:
                if tries or self.ball is not None:
                    return later
                further = self._chords(later, lambda x: self._slope(x)[free], self.face(y), system, close)
                return further if change(further) < _GAIN * gain else later
            y = x + SHORTER * (y - x)
        return None

    def _priced(self, nudged: Start, free: Indices, normal: Array | None) -> GroupNorms:
        """The ball's norm, times its multiplier."""
        if normal is None:
            return self._norms.times(0.0)
        assert nudged.forces is not None
        force, way = (nudged.forces[0] - self.profile.slope(nudged.x))[free], (normal * self._natural)[free]
        return self._norms.times(max(way.dot(force) / way.dot(normal[free]), 0.0))

    def _work(self, free: Indices) -> float:
        matrices = self._smooth.matrix_cost(free) * (1 if self._smooth.is_quadratic else _FACTORS)
        return matrices + _FACTORS * (descent_cost(len(free)) + 2 * self._step_cost)

    def _slope(self, x: Array) -> Array:
        return super()._slope(x) + self._norms.slope(x)

    def _unridged(self, free: Array) -> int:
        return self._norms.straight(free, self.profile.curvature)
