"""The objective with each term at its own least value, where λ = 0 proves any feasible point optimal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Term
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.yardstick import Yardstick, norm

ROUNDING = 2e-15
NEGLIGIBLE = 1e-11  # a relative change of the data within which an optimum counts as zero
_PLAINLY = 1e-6  # a relative change of the data that is far from negligible
_HEARD = 1e-3  # of a term's force: an imbalance below that shows that it has had its say


class Height(NamedTuple):
    """A term at a point, with the size of the numbers in its argument."""

    term: Term
    argument: Array
    values: Array
    reach: Array
    least: Array  # of each group
    forces: Array  # of each row on x, in the natural metric

    def rises(self, change: float) -> Array:
        """How much that relative change of its argument, up and down, changes each group."""
        term, way = self.term, change * self.reach
        moved = [term.function.value(self.argument + way), term.function.value(self.argument - way)]
        rises = np.abs(term.weight * np.array(moved) - self.values)
        return np.where(np.isfinite(rises), rises, 0.0)

    def plain_excess(self) -> Array:
        """Of each group over its least value; zero unless it is plainly above that."""
        excess = np.where(self.least > -np.inf, self.values - self.least, np.abs(self.values))
        leeway = self.rises(_PLAINLY).max(axis=0) + ROUNDING * np.abs(self.values)
        return np.where(excess <= leeway, 0.0, excess)


class Floor:
    def __init__(self, plan: Plan, yardstick: Yardstick) -> None:
        linear, priced = plan.model.linear, plan.model.linear != 0
        self._linear, self._yardstick = linear, yardstick
        self.cheapest = np.where(linear > 0, plan.bounds.lower, plan.bounds.upper)
        self.least = list(map(_least_values, plan.model.terms, yardstick.row_lengths))
        self.value = float(sum(map(np.sum, self.least)) + linear[priced] @ self.cheapest[priced])

    def is_reached(self, x: Array, objective: float, gap: float, sway: float, heights: list[Height]) -> bool:
        excess = objective - self.value
        # By convexity, a larger excess is more than a negligible change of the arguments can remove.
        if not excess <= 2 * gap + _PLAINLY * sway:
            return False
        if not excess <= sum(height.rises(NEGLIGIBLE).sum(axis=1).max() for height in heights):
            return False
        # The rise of a heavy term must not excuse a light one that is plainly above its own least value.
        if self._plain_ways(x).any():
            return False
        return self._yardstick.is_zero(x) or not any(height.plain_excess().any() for height in heights)

    def drowned(self, x: Array, d: Array, heights: list[Height]) -> float:
        """What might be gained on terms so light that the imbalance d is a fair share of their force."""
        force, prices = self._yardstick.force(d), np.abs(self._linear)
        is_drowned = np.abs(d) > _HEARD * prices
        loss = float(np.minimum(np.abs(d), prices) @ (self._plain_ways(x) * is_drowned))
        for height in heights:
            excess = height.plain_excess()
            if force > _HEARD * (own := norm(height.forces.reshape(height.argument.shape)[:, excess > 0])):
                loss += float(excess.sum()) * force / max(own, force)
        return loss

    def _plain_ways(self, x: Array) -> Array:
        """How far each priced unknown might go towards its cheapest end, if it is plainly not there."""
        sizes = np.maximum(np.abs(x), self._yardstick.typical(x) * self._yardstick.unit)
        ways = np.minimum(np.abs(x - self.cheapest), sizes)
        return np.where((self._linear != 0) & (ways > _PLAINLY * sizes), ways, 0.0)


def _least_values(term: Term, lengths: Array) -> Array:
    """A lower bound on each group. Those that read nothing have the value that they have."""
    function = term.function
    if function.is_set:
        return np.zeros(0)
    if lengths.all():
        return function.minimum * term.weight
    is_moving = lengths.reshape(function.width, -1).any(axis=0)
    fixed = function.value(term.offset.reshape(function.width, -1))
    return term.weight * np.where(is_moving, function.minimum, fixed)
