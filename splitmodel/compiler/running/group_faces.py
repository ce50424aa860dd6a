"""Newton steps where Euclidean norms hold whole groups at zero, as in a group lasso.

The other groups' norms bend, so each step has a factor of its own.
"""

from __future__ import annotations

from functools import partial

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.nodes.group_norms import GroupNorms
from splitmodel.compiler.nodes.profile import Face
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.faces import MOST_STEPS, SHORTER, FaceSolver
from splitmodel.compiler.running.smooth_side import Point, SmoothSide
from splitmodel.linear.active_set import descend, descent_cost
from splitmodel.linear.subsystems import Subsystems
from splitmodel.solver.driver import Start

_FACTORS = 4  # in a jump
_TRIES = 4  # of ever shorter steps
_GAIN, _MOST_MISSES = 0.9, 3  # the factor by which a step should shrink the error, and those that may fail to
_CLOSE = 1e-9


class GroupFaceSolver(FaceSolver):
    def __init__(self, plan: Plan, smooth: SmoothSide) -> None:
        super().__init__(plan, smooth)
        self._norms = GroupNorms(self._node.outer, plan.size)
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
            if (later := self._lowered(self._onto(face, point), nudge.start.x, face, close)) is None:
                break
            point, before, nudge = later, nudge, self._nudged(later, now.gamma)
            found, misses = nudge.start, misses + (not nudge.error < _GAIN * before.error)
            if nudge.error < close or misses > _MOST_MISSES:
                break
        return found

    def _lowered(self, point: Point, near: Array, face: Face, close: float) -> Point | None:
        """By a step on the face. The norms are expanded about `near`, where new groups have a direction."""
        x, free, norms = point.x, face.free.nonzero()[0], self._norms
        matrix = self._matrix(free, point)
        norms.add_bend(matrix, near, free)
        system, start, bend = Subsystems(free, matrix), x[free], self.profile.curvature[free]
        own = self.profile.slope(near)[free] + bend * (start - near[free]) + point.gradient[free]
        slope, crossed = own + norms.foreseen_slope(near, x)[free], partial(norms.crossed, near, free)
        if (end := descend(system, slope, start, face.lower[free], face.upper[free], None, crossed)) is None:
            return None
        y = x.copy()
        y[free] = end

        def change(later: Point) -> float:
            move = later.x[free] - start
            mean_slope = own + (bend * move + (later.gradient - point.gradient)[free]) / 2
            return mean_slope.dot(move) + point.excess(later) + norms.rise(x, later.x)

        for tries in range(_TRIES):
            if (gain := change(later := self._smooth.at(y))) < 0:
                if tries:
                    return later
                further = self._chords(later, lambda x: self._slope(x)[free], self.face(y), system, close)
                return further if change(further) < _GAIN * gain else later
            y = x + SHORTER * (y - x)
        return None

    def _work(self, free: Indices) -> float:
        matrices = self._smooth.matrix_cost(free) * (1 if self._smooth.is_quadratic else _FACTORS)
        return matrices + _FACTORS * (descent_cost(len(free)) + 2 * self._step_cost)

    def _slope(self, x: Array) -> Array:
        return super()._slope(x) + self._norms.slope(x)

    def _unridged(self, free: Array) -> int:
        return self._norms.straight(free, self.profile.curvature)
