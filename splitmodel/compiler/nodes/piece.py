"""Groups of a term that read their coordinates directly, so that the term's own prox applies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Indices, Step
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.model import Term
from splitmodel.functions.base import Function, Prox
from splitmodel.functions.user import UserProx
from splitmodel.linear.maps import as_slice, is_uniform

_ROUNDING = 2e-16


@dataclass(frozen=True, eq=False)
class Piece:
    """Σ_g weight_g f(scale · v[index] + shift), with arrays of shape (width, count).

    The rows of a group that share a step share the size of their scale too.
    """

    source: int  # the term, in the model
    groups: Indices  # which of its groups
    function: Function
    index: Indices
    scale: Array
    shift: Array
    weight: Array
    slot: Indices | None = None  # the column that each of `groups` went to, where repeats were merged
    share: Array | None = None  # and its part of that column's weight

    @classmethod
    def of(
        cls, source: int, term: Term, index: Indices, scale: Array, groups: Indices | None = None
    ) -> Piece:
        """The term, or its `groups`, reading scale · v[index]."""
        width = term.function.width
        shift, weight, function = term.offset.reshape(width, -1), term.weight, term.function
        if groups is None or len(groups) == term.count:
            groups = np.arange(term.count)
        else:
            shift, weight, function = shift[:, groups], weight[groups], function.take(groups)
        return cls(
            source, groups, function, index.reshape(width, -1), scale.reshape(width, -1), shift, weight
        )

    def take(self, columns: Indices) -> Piece:
        """Some columns, given in increasing order."""
        groups, slot, share = self.groups, self.slot, self.share
        if slot is None or share is None:
            groups = groups[columns]
        else:
            kept = np.isin(slot, columns)
            groups, slot, share = groups[kept], np.searchsorted(columns, slot[kept]), share[kept]
        arrays = {name: getattr(self, name)[..., columns] for name in ("index", "scale", "shift", "weight")}
        return replace(
            self, groups=groups, function=self.function.take(columns), slot=slot, share=share, **arrays
        )

    @property
    def is_separable(self) -> bool:
        return self.function.width == 1 and not isinstance(self.function, UserProx)

    @property
    def is_plain(self) -> bool:
        """Whether the function reads its coordinates as they are."""
        return self._scale is None and not self._is_shifted

    @property
    def is_conic(self) -> bool:
        """Positively homogeneous about v = 0."""
        return self.function.degree == 1 and not self.shift.any()

    @cached_property
    def place(self) -> Indices | slice:
        return as_slice(self.index.ravel())

    def tied(self) -> list[Indices]:
        """Arrays in each column of which all coordinates need the same step."""
        if self.function.width == 1 or self.function.free_steps:
            return []
        if self.function.bundle:
            return [self.index.reshape(self.function.bundle, -1)]
        return [self.index[:-1] if self.function.two_steps else self.index]

    def step(self, steps: Array) -> Step:
        """The function's own step, from one for each coordinate of v."""
        where, factor = self._step_parts
        step = steps[where] * factor
        return float(step.flat[0]) if is_uniform(step) else step

    def read(self, v: Array) -> Array:
        """A copy of v[index]."""
        return v[self.place].reshape(self.index.shape).copy()

    def argument(self, v: Array) -> Array:
        argument = v[self.place].reshape(self.index.shape)
        if self._scale is not None:
            argument = argument * self._scale
        return argument + self.shift if self._is_shifted else argument

    def apply(self, v: Array, step: Step) -> Array:
        """Take the prox in place, and return the function's own output."""
        point = self._prox(self.argument(v), step)
        moved = point - self.shift if self._is_shifted else point
        v[self.place] = (moved if self._scale is None else moved / self._scale).reshape(-1)
        return point

    def domain(self) -> tuple[Array, Array]:
        """The interval that a separable function leaves to each coordinate."""
        ends = [self.function.project_domain(np.full(self.index.shape, end)) for end in (-np.inf, np.inf)]
        one, other = ((end - self.shift)[0] / self.scale[0] for end in ends)
        return np.minimum(one, other), np.maximum(one, other)

    def report(self, point: Array, force: Array, steps: Array, evidence: Evidence) -> Array:
        """Enter the multiplier nearest to `force` on its coordinates, and return the force that it exerts."""
        multiplier = force / self.scale
        if self.is_separable:
            exact = self.weight * self.function.nearest_subgradient(point, multiplier / self.weight)
            multiplier = np.where(np.isfinite(exact), exact, multiplier)
        elif self.function.smooth and self.function.trusted:  # a huge step can round the point to anything
            multiplier = self.weight * self.function.gradient(point)
        elif not self.function.is_set:
            blur = evidence.blur.setdefault(self.source, np.zeros_like(evidence.points[self.source]))
            rounding = _ROUNDING * (np.abs(point) + np.abs(self.shift)) / (self.read(steps) * self.scale**2)
            blur[:, self.groups if len(self.groups) < blur.shape[1] else slice(None)] = rounding
        if self.slot is None or self.share is None:
            evidence.enter(self.source, self.groups, point, multiplier)
        else:
            evidence.enter(
                self.source, self.groups, point[:, self.slot], multiplier[:, self.slot] * self.share
            )
        return multiplier * self.scale

    @cached_property
    def _prox(self) -> Prox:
        return self.function.repeated_prox()

    @cached_property
    def _step_parts(self) -> tuple[Indices | slice, Array]:
        if self.function.free_steps or self.function.bundle or self.function.is_congruent:
            return self.index, self.weight * self.scale**2
        rows = [0, -1] if self.function.two_steps else 0
        where = self.place if len(self.index) == 1 and not self.function.two_steps else self.index[rows]
        return where, self.weight * self.scale[rows] ** 2

    @cached_property
    def _scale(self) -> Step | None:
        if not is_uniform(self.scale):
            return self.scale
        return None if self.scale.flat[0] == 1 else float(self.scale.flat[0])

    @cached_property
    def _is_shifted(self) -> bool:
        return bool(self.shift.any())
