"""The sets that a function bounds."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.base import Function, Indicator, Projection, Prox
from splitmodel.functions.box import Box
from splitmodel.functions.calculus import Sum, SumOfNorms
from splitmodel.functions.norms import Norm2


class _Bounded(Indicator):
    function: Function

    @property
    def trusted(self) -> bool:  # type: ignore[override]
        return self.function.trusted

    @property
    def free_steps(self) -> bool:  # type: ignore[override]
        """A sum of squares keeps one step, since its projection then has a formula."""
        if isinstance(self.function, Sum):
            return not self.function.is_round
        return self.function.free_steps or self.is_perspective

    @property
    def reads_singular_values(self) -> bool:  # type: ignore[override]
        return self.function.reads_singular_values

    @property
    def filler(self) -> float | None:
        return self.function.filler

    def prox(self, v: Array, step: Step) -> Array:
        return self.repeated_prox()(v, step)

    def repeated_prox(self) -> Prox:
        if self.free_steps or self.bundle:
            return partial(self._project, self.function.stepped_projection())
        return self._evenly

    def _project(self, stepped: Projection, v: Array, step: Step) -> Array:
        if isinstance(step, np.ndarray) and step.shape == v.shape:
            return self._by_entries(stepped, v, step)
        return self._evenly(v, step)

    def _by_entries(self, project: Projection, v: Array, steps: Array) -> Array:
        raise NotImplementedError

    def _evenly(self, v: Array, step: Step) -> Array:
        raise NotImplementedError

    @property
    def piecewise_quadratic(self) -> bool:  # type: ignore[override]
        inner = self.function
        return inner.piecewise_quadratic and (inner.degree == 1 or inner.is_set)


@dataclass(frozen=True)
class Epigraph(_Bounded):
    """The set {(v, s): f(v) <= s}, with s in the last row."""

    function: Function

    two_steps = True

    @property
    def width(self) -> int:
        return self.function.width + 1

    @property
    def is_perspective(self) -> bool:  # type: ignore[override]
        return self.function.is_perspective

    @property
    def needs_frame(self) -> bool:
        return self.function.needs_frame

    def repeated_prox(self) -> Prox:
        project = self.function.epigraph_prox()
        return super().repeated_prox() if project is None else partial(_with_all_steps, project)

    def _by_entries(self, project: Projection, v: Array, steps: Array) -> Array:
        p = project(v[:-1], v[-1], steps[-1], steps[:-1])
        return np.concatenate([p, np.maximum(v[-1], self.function.value(p))[None]])

    def _evenly(self, v: Array, step: Step) -> Array:
        slack = step[1] / step[0] if isinstance(step, np.ndarray) and step.ndim == 2 else 1.0
        p, height = self.function.project_epigraph(v[:-1], v[-1], slack)
        return np.concatenate([p, height[None]])

    def recession(self) -> Function | None:
        inner = self.function.recession()
        return None if inner is None else Epigraph(inner)

    @property
    def kind(self) -> Hashable:
        return type(self).__name__, self.function.kind

    def join(self, batch: Sequence[Function]) -> Function:
        return type(self)(self.function.join([f.function for f in batch if isinstance(f, Epigraph)]))

    def widened(self, width: int) -> Function:
        return type(self)(self.function.widened(width - 1))

    def take(self, groups: Indices) -> Function:
        return type(self)(self.function.take(groups))


class Ceiling(Epigraph):
    """One whose term has constant heights. It stands for a sublevel set, which could have no frames."""

    @staticmethod
    def is_ball(function: Function) -> bool:
        return isinstance(function, Ceiling) and isinstance(function.function, Norm2)


def _with_all_steps(project: Callable[[Array, Array], Array], v: Array, step: Step) -> Array:
    if np.ndim(step) == 2 and len(v) > 2 == np.shape(step)[0]:
        step = np.repeat(step, [len(v) - 1, 1], axis=0)
    return project(v, np.broadcast_to(step, v.shape))


@dataclass(frozen=True, eq=False, init=False)
class Sublevel(_Bounded):
    """The set {v: f(v) <= level}, with a level for each group.

    A level below f's minimum leaves the set empty, which is for the caller to notice: `prox` then takes
    the minimum for the level.
    """

    function: Function
    level: Array

    def __init__(self, function: Function, level: Step) -> None:
        object.__setattr__(self, "function", function)
        object.__setattr__(self, "level", np.array(level, dtype=float))

    @property
    def width(self) -> int:
        return self.function.width

    @property
    def bundle(self) -> int:  # type: ignore[override]
        return self.function.rows if isinstance(self.function, SumOfNorms) else 0

    @cached_property
    def _reachable(self) -> Array:
        return np.maximum(self.level, self.function.minimum)

    @cached_property
    def box(self) -> Box | None:
        """The same set as bounds, if f is separable and knows them."""
        bounds = self.function.sublevel_bounds(self._reachable)
        return None if bounds is None else Box(*bounds)

    def _by_entries(self, project: Projection, v: Array, steps: Array) -> Array:
        return project(v, self._reachable, 0.0, steps)

    def _evenly(self, v: Array, step: Step) -> Array:
        if self.box is not None:
            return self.box.prox(v, 1.0)
        return self.function.project_below(v, self._reachable, 0.0)

    def gradient(self, v: Array) -> Array:
        return np.zeros_like(v)

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        if self.box is not None:
            return self.box.nearest_subgradient(v, target)
        # The normal cone of an interval is the directions in which the projection does not follow.
        nudge = np.copysign(1e-8 * np.abs(v) + 1e-100, target)
        return np.where((self.prox(v + nudge, 1.0) - v) / nudge < 0.5, target, 0.0)

    def recession(self) -> Function | None:
        inner = self.function.recession()
        if inner is None or inner.is_set:
            return inner
        return Sublevel(inner, np.where(self.level == np.inf, np.inf, 0.0))

    @property
    def kind(self) -> Hashable:
        return Sublevel, self.function.kind

    def join(self, batch: Sequence[Function]) -> Function:
        sets = [f for f in batch if isinstance(f, Sublevel)]
        return Sublevel(self.function.join([f.function for f in sets]), np.hstack([f.level for f in sets]))

    def widened(self, width: int) -> Function:
        return Sublevel(self.function.widened(width), self.level)

    def take(self, groups: Indices) -> Function:
        return Sublevel(self.function.take(groups), self.level[groups] if self.level.ndim else self.level)
