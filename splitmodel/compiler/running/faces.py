"""Newton steps where all kinks and bounds lie on single coordinates, apart from one slab or ball."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.nodes.ball import Ball
from splitmodel.compiler.nodes.profile import Face, Profile
from splitmodel.compiler.nodes.prox import BoundProx
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.smooth_side import Point, SmoothSide
from splitmodel.compiler.running.yardstick import share
from splitmodel.linear.active_set import banded_descent_cost, descend, descent_cost
from splitmodel.linear.costs import CALL_COST
from splitmodel.linear.factors import Solve
from splitmodel.linear.subsystems import Subsystems, with_diagonal
from splitmodel.solver.driver import Start

_FEWEST_IN_BAND = 200  # coordinates
_STEPS, _NONLINEAR_STEPS, MOST_STEPS = 3, 7, 12  # in a jump
_NONLINEAR_REPEATS = 1.3  # of the factor, where the second derivatives change
_RETREATS, SHORTER = 2, 0.35  # from a step that overshoots
_CALLS = 100  # in each step
_CLOSE, _GAIN = 1e-12, 0.4  # an error near rounding, and the factor by which each step must shrink it
_NUDGE = 1e-3  # times the natural step


class _Nudge(NamedTuple):
    """After a tiny forward-backward step, which frees what is pulled loose and gives a true subgradient."""

    start: Start
    face: Face
    error: float  # the share by which a step of natural length would move x


class FaceSolver:
    def __init__(self, plan: Plan, smooth: SmoothSide, ball: Ball | None) -> None:
        self._plan, self._node, self._smooth, self.ball = plan, plan.prox_nodes[0], smooth, ball
        self._wall = self._node.slab or ball
        self._natural = plan.natural

    @cached_property
    def profile(self) -> Profile:
        return Profile(self._node, self._plan.size)

    def face(self, x: Array) -> Face:
        return self.profile.face(x)

    def cost(self, free: Indices) -> float:
        """Of a jump that starts with those coordinates."""
        return self._work(free) if self._unridged(free) <= self._smooth.rank else math.inf

    def step(self, now: Start, allowance: float, enough: float = 0.0) -> Start | None:
        """From a sweep's point to a better one, if one is found. Without forces, from any point in bounds.

        It goes on to neighbouring faces that cost less than `allowance`, for as long as it gains fast.
        It ends where `_Nudge.error` is small `enough`, which a point without forces may be already.
        """
        point = first = self._smooth.at(now.x)
        if now.forces is None:
            nudge = self._nudged(point, now.gamma)
            if nudge.error < enough:
                return nudge.start
        else:
            nudge = _Nudge(now, self.face(now.x), math.inf)
        system, found, close = None, None, max(_CLOSE, enough)
        for _ in range(MOST_STEPS):
            face = self._next_face(point.x, nudge)
            free = face.free.nonzero()[0]
            is_same = system is not None and np.count_nonzero(face.free[system.coordinates]) == len(free)
            if not len(free) or not (is_same or self.cost(free) < allowance):
                break
            if system is None or not (is_same or self._smooth.keeps_entries):
                system = Subsystems(free, self._matrix(free, point))
            elif not is_same:
                system.move_to(free, self._matrix(free, first))
            if (later := self._newton(point, nudge.start, face, system, close)) is None:
                break
            point, before, nudge = later, nudge, self._nudged(later, now.gamma)
            found = nudge.start
            has_gained = nudge.error < _GAIN * before.error or (self._smooth.is_quadratic and not is_same)
            if nudge.error < close or not has_gained:
                break
        return found

    def _work(self, free: Indices) -> float:
        steps, repeats = (
            (_STEPS, 1.0) if self._smooth.is_quadratic else (_NONLINEAR_STEPS, _NONLINEAR_REPEATS)
        )
        descent, is_banded = self._descent(free)
        return repeats * (descent + self._smooth.matrix_cost(free, is_banded)) + steps * self._step_cost

    def _descent(self, free: Indices) -> tuple[float, bool]:
        """Its cost, and whether that is with bands."""
        dense = descent_cost(len(free))
        width = self._smooth.bandwidth(free) if len(free) >= _FEWEST_IN_BAND else None
        banded = math.inf if width is None else banded_descent_cost(len(free), width)
        return min(dense, banded), banded < dense

    @property
    def _step_cost(self) -> float:
        return _CALLS * CALL_COST + sum(node.cost for node in self._plan.gradients)

    def _slope(self, x: Array) -> Array:
        """The prox node's, at the free coordinates."""
        return self.profile.slope(x)

    def _onto(self, face: Face, point: Point, near: Array) -> tuple[Point, Array | None]:
        """Onto the face of `near`, with the normal of the slab or ball if that is part of it."""
        x, ball, slab = np.minimum(np.maximum(point.x, face.lower), face.upper), self.ball, self._node.slab
        normal = slab.normal if slab is not None and slab.has_on_side(x) else None
        if ball is not None and (normal := ball.normal_at(near)) is not None and not ball.binds(x):
            x = ball.onto_side(x)
        return self._smooth.at(x) if (x != point.x).any() else point, normal

    def _within(self, start: Array, end: Array, normal: Array | None) -> Array:
        """The end of a step, brought back into the slab or ball."""
        if self.ball is not None and normal is not None:
            return self.ball.onto_side(end)
        return end if self._wall is None else self._wall.furthest(start, end)

    def _next_face(self, x: Array, nudge: _Nudge) -> Face:
        """That of the nudged point, without the weakest newcomers if the data's rank has no room for all."""
        face, nudged = nudge.face, nudge.start.x
        if (surplus := self._unridged(face.free) - self._smooth.rank) > 0:
            (newcomers,) = (face.free & ((x <= face.lower) | (x >= face.upper))).nonzero()
            pulls = (nudged - x)[newcomers] ** 2 / self._natural[newcomers]
            face.free[newcomers[pulls.argsort()[: math.ceil(surplus)]]] = False
        return face

    def _unridged(self, free: Array) -> int:
        return int(np.count_nonzero(self.profile.curvature[free] == 0))

    def _newton(
        self, point: Point, near: Start, face: Face, system: Subsystems, close: float
    ) -> Point | None:
        """A lower point on the face, on which `near` lies with its subgradient."""
        assert near.forces is not None
        point, whole_normal = self._onto(face, point, near.x)
        x, places = point.x, system.coordinates
        start, is_free, bend = x[places], face.free[places], self.profile.curvature[places]
        own = near.forces[0, places] + bend * (start - near.x[places])
        slope = own + point.gradient[places]
        lower, upper = (np.where(is_free, end[places], start) for end in (face.lower, face.upper))
        normal = None if whole_normal is None else whole_normal[places]
        if (end := descend(system, slope, start, lower, upper, normal)) is None:
            return None
        y = x.copy()
        y[places] = end
        later = self._smooth.at(self._within(x, y, normal))
        if (self._wall is None or normal is not None) and not self._smooth.is_quadratic:
            tilt = own - bend * start
            later = self._chords(later, lambda x: tilt + bend * x[places], face, system, close, normal)
        for retreats_left in range(0 if self._smooth.is_quadratic else _RETREATS, -1, -1):
            move = later.x[places] - start
            change = (slope + own + bend * move + later.gradient[places]).dot(move) / 2
            if change + point.excess(later) < 0:
                return later
            if retreats_left:
                later = self._smooth.at(x + SHORTER * (later.x - x))
        return None

    def _chords(
        self,
        point: Point,
        own: Callable[[Array], Array],
        face: Face,
        system: Subsystems,
        close: float,
        normal: Array | None = None,
    ) -> Point:
        """More steps with the same factor, while they shrink and stay inside the face.

        `own` gives the prox node's slope at the system's coordinates, and the steps keep to any `normal`.
        """
        places, x = system.coordinates, point.x
        if not len(loose := (face.free & (face.lower < x) & (x < face.upper))[places].nonzero()[0]):
            return point
        free, solve, last, before = places[loose], system.solver(loose), point, math.inf
        lower, upper = face.lower[free], face.upper[free]
        natural, values = self._natural[free], x[free]
        least = (close / 10) ** 2 * x.dot(x / self._natural)
        across = None if normal is None or not normal[loose].any() else normal[loose]
        if across is not None:
            solve = _along(solve, across)
        for _ in range(MOST_STEPS):
            slope = point.gradient[free] + own(x)[loose]
            if across is not None:
                slope -= across * (slope.dot(across * natural) / across.dot(across * natural))
            if not least < (squares := slope.dot(slope * natural)) < _GAIN**2 * before:
                return point if squares < before else last
            values, before = values - solve(slope), squares
            if not ((lower < values) & (values < upper)).all():
                break
            x = x.copy()
            x[free] = values
            last, point = point, self._smooth.at(x)
        return point

    def _nudged(self, point: Point, gamma: float | None) -> _Nudge:
        """The scheme's own first step cannot be refused, and at its full length it could overshoot far."""
        is_bounded = all(node.is_bounded for node in self._plan.gradients)  # else the units may be far off
        length, natural = _NUDGE if is_bounded else min(_NUDGE, gamma or 1.0), self._natural
        steps = length * natural
        pushed = point.x - steps * point.gradient
        x = self._prox(pushed, length)
        force, move = (pushed - x) / steps, x - point.x
        face = self.face(x)
        if self._wall is None:  # so short a step loses digits
            np.copyto(force, self._slope(x), where=face.free)
        error = math.sqrt(share(move.dot(move / natural), x.dot(x / natural))) / length
        return _Nudge(Start(x, np.array([force, -force])), face, error)

    @cached_property
    def _prox(self) -> BoundProx:
        return self._node.bind(self._natural)

    def _matrix(self, free: Indices, point: Point) -> Array | sp.csr_array:
        write = self._smooth.sparse_matrix if self._descent(free)[1] else self._smooth.matrix
        return with_diagonal(write(free, point), self.profile.curvature[free])


def _along(solve: Solve, normal: Array) -> Solve:
    """The same solve among the steps with normal · step = 0."""
    push = solve(normal)
    push /= normal.dot(push)
    return lambda r: (step := solve(r)) - normal.dot(step) * push
