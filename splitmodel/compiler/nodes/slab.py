"""One linear constraint fused with a separable prox, by a search for its multiplier."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from splitmodel._arrays import Array

_MOST_STEPS = 200
_ROUNDING = 4e-16
_ON_SIDE = 1e-9


@dataclass(frozen=True, eq=False)
class Slab:
    """lower ≤ normal · v ≤ upper, which is group `group` of the model's term `source`."""

    source: int
    group: int
    normal: Array
    lower: float
    upper: float

    def padded(self, size: int) -> Slab:
        return replace(self, normal=np.pad(self.normal, (0, size - len(self.normal))))

    def has_room(self, lower: Array, upper: Array) -> bool:
        """Whether it meets that box, and not only at a corner."""
        used = np.flatnonzero(self.normal)
        ends = self.normal[used] * np.array([lower[used], upper[used]])
        margin = _ON_SIDE * np.abs(ends[np.isfinite(ends)]).sum()
        least, most = ends.min(axis=0).sum(), ends.max(axis=0).sum()
        return bool(least + margin < self.upper and self.lower < most - margin)

    def has_on_side(self, v: Array) -> bool:
        level = self.normal @ v
        return bool(min(level - self.lower, self.upper - level) <= self._margin(v))

    def furthest(self, start: Array, end: Array) -> Array:
        """The last point in the slab on the way from `start`, which lies in it, to `end`."""
        before, after = self.normal @ start, self.normal @ end
        side = min(max(after, self.lower), self.upper)
        if abs(after - side) <= self._margin(end):
            return end
        if abs(before - side) <= self._margin(start):
            return start
        return start + (side - before) / (after - before) * (end - start)

    def _margin(self, v: Array) -> float:
        return _ON_SIDE * float(np.abs(self.normal) @ np.abs(v))


class SlabSearch:
    """normal · prox(v − ν steps ∘ normal) falls as ν rises. The last ν and slope start the next search."""

    def __init__(self, slab: Slab) -> None:
        self._slab = slab
        self._sizes = np.abs(slab.normal)
        self.multiplier = 0.0
        self._flatness = 1.0

    def project(self, prox: Callable[[Array], Array], v: Array, steps: Array) -> Array:
        slab = self._slab
        push = steps * slab.normal
        target = slab.lower
        if slab.lower != slab.upper:
            x = prox(v)
            target = min(max(level := float(slab.normal @ x), slab.lower), slab.upper)
            if target == level:
                self.multiplier = 0.0
                return x
        steepest = float(push @ slab.normal)
        slope = self._flatness * steepest
        # The nearest points known on either side of the root, each as (ν, excess, x).
        sides: dict[bool, tuple[float, float, Array]] = {}
        nu, last = self.multiplier, (math.nan, math.nan)
        for count in range(_MOST_STEPS):
            x = prox(v - nu * push)
            excess = float(slab.normal.dot(x)) - target
            if not abs(excess) > _ROUNDING * float(self._sizes.dot(np.abs(x))):
                break
            sides[excess > 0] = nu, excess, x
            if count:
                secant = (last[1] - excess) / (nu - last[0])
                slope = secant if secant > slope / 16 else slope / 16
            last = nu, excess
            nu += excess / slope
            if len(sides) == 2:
                (low, above, x_low), (high, below, x_high) = sides[True], sides[False]
                if not low < nu < high or (count > 6 and count % 2):
                    nu = (low + high) / 2
                if not low < nu < high or above - below < 1e-9 * float(self._sizes.dot(np.abs(x))):
                    x = x_low + above / (above - below) * (x_high - x_low)
                    break
            elif nu == last[0]:
                nu += math.copysign(4 * math.ulp(nu), excess)
        if math.isfinite(nu):
            self.multiplier, self._flatness = nu, min(max(slope / steepest, 1e-6), 1.0)
        return x
