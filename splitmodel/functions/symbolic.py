"""A separable function from a sympy expression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.piecewise import Slopes
from splitmodel.functions.roots import newton

if TYPE_CHECKING:
    from splitmodel.functions.formula import Formula


@dataclass(frozen=True)
class Symbolic(Function):
    """A convex expression in one symbol, applied to each entry.

    The domain is a pair (lower, upper) or a sympy Interval; by default, where the expression is real.
    """

    expression: Any
    symbol: Any = None
    domain: Any = None

    trusted = False  # its convexity is sampled, not proven

    def __post_init__(self) -> None:
        if isinstance(self.domain, list | np.ndarray):
            object.__setattr__(self, "domain", tuple(self.domain))
        object.__setattr__(self, "full_domain", self._formula.whole_line)

    @property
    def _formula(self) -> Formula:
        # Kept in a cache and not on the instance, which must pickle. The import brings in sympy.
        from splitmodel.functions.formula import analyse

        return analyse(self.expression, self.symbol, self.domain)

    @property
    def name(self) -> str:
        return str(self.expression)

    @property
    def smooth(self) -> bool:
        return self._formula.smooth

    @property
    def curvature(self) -> float | None:
        return self._formula.curvature

    def value(self, v: Array) -> Array:
        return self._formula.value(v[0])

    def prox(self, v: Array, step: Step) -> Array:
        formula, target = self._formula, v[0]

        def equation(x: Array) -> tuple[Array, Array]:
            return x - target + step * formula.first(x), 1 + step * np.fmax(formula.second(x), 0.0)

        with np.errstate(all="ignore"):
            # The slopes on both sides of each knot say which piece holds the answer, or that a knot does.
            knots, left, right = formula.knots[:, :, None]
            below = np.where(knots + step * left <= target, knots, formula.lowest)
            above = np.where(knots + step * right >= target, knots, formula.highest)
            low, high = below.max(axis=0, initial=formula.lowest), above.min(axis=0, initial=formula.highest)
            # Keep off the knots: a formula may be 0 / 0 there, and next to a pole every step looks converged.
            inset = np.where(low < high, 5e-14, 0.0)
            low, high = low + inset * (np.abs(low) + 1e-280), high - inset * (np.abs(high) + 1e-280)
            start = np.minimum(np.maximum(target, low), high)
            # The answer lies between v and an explicit gradient step from it.
            explicit = np.where(start == target, start - step * formula.first(start), np.nan)
            low = np.fmax(low, np.minimum(np.minimum(start, explicit), high))
            high = np.fmin(high, np.maximum(np.maximum(start, explicit), low))
        return newton(equation, low, high, start, tolerance=4e-15)[None]

    def gradient(self, v: Array) -> Array:
        return self.nearest_subgradient(v, np.zeros_like(v))

    def nearest_subgradient(self, v: Array, target: Array) -> Array:
        formula = self._formula
        x = np.clip(v, formula.lowest, formula.highest)
        slope = formula.first(x)
        for knot, left, right in formula.knots.T:
            slope = np.where(x == knot, np.clip(target, left, right), slope)
        return slope

    def project_domain(self, v: Array) -> Array:
        return v if self.full_domain else np.clip(v, self._formula.lower, self._formula.upper)

    def recession(self) -> Function | None:
        slopes = self._formula.far_slopes
        if slopes is None:
            return None
        left, right = slopes
        if left in (0, -np.inf) and right in (0, np.inf):
            return Box(0.0 if left else -np.inf, 0.0 if right else np.inf)
        return Slopes(left, right)
