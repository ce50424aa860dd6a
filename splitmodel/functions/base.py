"""What every convex function offers to the compiler."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.functions.multiplier import MultiplierSearch

Prox = Callable[[Array, Step], Array]
Projection = Callable[[Array, Array, Step, Array], Array]


class Function:
    """A closed convex function of `width` numbers, applied to many groups at once.

    Every method takes an array of shape (width, count) with one group in each column, never writes to
    it, and may return it. A step is a positive number or has one entry for each group.
    """

    @property
    def width(self) -> int:
        """Numbers in a group; 1 for a separable function."""
        return 1

    @property
    def degree(self) -> float | None:
        """p such that f(sv) = s^p f(v) for all s > 0, if there is one. Sets have none."""
        return None

    @property
    def slope_degree(self) -> float:
        """Likewise for the gradient; zero if it has none."""
        return self.degree - 1 if self.degree else 0.0

    @property
    def curvature(self) -> float | None:
        """A global Lipschitz constant of the gradient, if one is known."""
        return None

    @property
    def minimum(self) -> float:
        """The infimum over one group, or any lower bound."""
        return -math.inf

    @property
    def smooth(self) -> bool:
        """Whether `gradient` may be used at every point."""
        return self.curvature is not None

    has_prox = True
    is_set = False  # an indicator: `value` is 0 without a check, and `prox` projects
    full_domain = True
    piecewise_quadratic = False  # so that the prox is piecewise affine
    two_steps = False  # `prox` also takes steps of shape (2, count): one for the last row, one for the rest
    free_steps = False  # `prox` also takes steps of shape (width, count)
    bundle = 0  # if set, so it does where the entries in each column of their (bundle, −1) matrix agree
    # A function of a matrix Y that W Y Wᵀ changes by a constant. `prox` also takes a_i a_j for entry ij.
    is_congruent = False
    reads_singular_values = False  # so a whole matrix shares one step, and no frame keeps the prox cheap
    is_perspective = False  # y h(x / y) or its epigraph, where y may have other units than x
    nonneg_rows: slice | None = None  # those of a group that its domain keeps nonnegative
    slopes: tuple[float, float] | None = None  # left and right of 0, if separable and linear on both sides
    has_bend = False  # whether it is separable, has no kink, and offers `bend`
    has_diagonal = False  # with free steps: whether `bend` gives a curvature for each entry of a group
    trusted = True  # False for users' code, whose prox is checked before `optimal` is said

    @property
    def is_broken_line(self) -> bool:
        """Whether it is separable, finite and piecewise linear."""
        return self.slopes is not None

    @property
    def needs_frame(self) -> bool:
        """Whether a diagonal metric suits it, or its epigraph, so badly that it is best lifted and turned."""
        return self.is_perspective or self.is_congruent

    def value(self, v: Array) -> Array:
        """f of each group, shape (count,); inf outside the domain."""
        raise NotImplementedError

    def prox(self, v: Array, step: Step) -> Array:
        """The minimiser over p of f(p) + ‖p − v‖² / (2 step)."""
        raise NotImplementedError

    def repeated_prox(self) -> Prox:
        """`prox` for a run of similar arguments. It may remember the last one, but only to save time."""
        return self.prox

    def gradient(self, v: Array) -> Array:
        """The gradient where it exists. Every separable function gives at least a subgradient."""
        raise NotImplementedError

    def repeated_gradient(self) -> Callable[[Array], Array]:
        """`gradient` for a run of nearby points. Its error may be a small share of the recent changes."""
        return self.gradient

    def bend(self, v: Array) -> Array:
        """The curvature that a step near v should suit; mostly the second derivative."""
        raise NotImplementedError

    @property
    def offers_bend(self) -> bool:
        return type(self).bend is not Function.bend

    def second_derivative(self, v: Array) -> Array:
        return self.bend(v)

    @property
    def majorant_diagonal(self) -> Step | None:
        """The diagonal of a matrix that lies above every Hessian of one group, if one is known."""
        return self.curvature

    def majorant_times(self, v: Array) -> Array:
        """That matrix times each group."""
        return v * (self.curvature or 0.0)

    @property
    def gradient_cost(self) -> float:
        """Rough work of one group's gradient, in dense multiply-adds."""
        return 20.0 * self.width

    @property
    def inner_offset(self) -> float | None:
        """For a function that is itself a sum over rows of data, their Σ curvature · offset²."""
        return None

    def gradient_parts(self, v: Array) -> Array | None:
        """For such a function, the size of the rows' gradients, which may cancel in `gradient`."""
        return None

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        """For a separable function, the subgradient at v that is closest to `target`."""
        return self.gradient(v)

    def project_domain(self, v: Array) -> Array:
        """The nearest point of the closure of the domain."""
        return self.prox(v, 1.0) if self.is_set else v

    def recession(self) -> Function | None:
        """The function d ↦ lim f(v + sd) / s, for certificates of unboundedness; None if unknown."""
        return None

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        """The minimiser over p of ‖p − v‖² + max(f(p) − level, 0)² / slack.

        With no slack this projects on {f <= level}. Override it where there is a closed form.
        """
        return MultiplierSearch(self)(v, level, slack)

    def stepped_projection(self) -> Projection:
        """`project_below` with a fourth argument, a step for each entry, for a run of similar calls.

        It serves a sum, or a function with free steps.
        """
        return MultiplierSearch(self)

    def epigraph_prox(self) -> Callable[[Array, Array], Array] | None:
        """A quicker projection on the epigraph for a run of calls, given a step for each entry."""
        return None

    def project_epigraph(self, v: Array, s: Array, slack: Step) -> tuple[Array, Array]:
        """The point (p, h) with f(p) <= h that minimises ‖p − v‖² + (h − s)² / slack, for slack > 0."""
        p = self.project_below(v, s, slack)
        return p, np.maximum(s, self.value(p))

    def sublevel_bounds(self, level: Array) -> tuple[Step, Step] | None:
        """For a separable function, the ends of the interval {f <= level}, if they are known."""
        return None

    @property
    def kind(self) -> Hashable:
        """Functions of one kind can be joined into a batch."""
        return self

    def join(self, batch: Sequence[Function]) -> Function:
        """One function for the groups of `batch` side by side; only data held per group needs work."""
        return self

    @property
    def filler(self) -> float | None:
        """An entry that may be put before a group's own without changing its value or prox, if any."""
        return None

    def widened(self, width: int) -> Function:
        """Where there is a filler, the same function of that many numbers."""
        return replace(cast(Any, self), width=width)

    def take(self, groups: Indices) -> Function:
        """The function for some of its groups."""
        return self


class Homogeneous(Function):
    """A function of degree one, which is its own recession function."""

    degree = 1.0

    def recession(self) -> Function:
        return self


class Indicator(Function):
    """Zero on a closed convex set and infinite off it."""

    is_set = True
    full_domain = False
    minimum = 0.0

    def value(self, v: Array) -> Array:
        return np.zeros(v.shape[1])

    def project_below(self, v: Array, level: Array, slack: Step) -> Array:
        return self.prox(v, 1.0)
