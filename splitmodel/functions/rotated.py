"""A square over a linear term, and the rotated cone that is its epigraph."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.functions.base import Homogeneous
from splitmodel.functions.norms import lengths
from splitmodel.functions.roots import TINY, cubic_root, newton, quadratic_root

_REACH = 150.0  # of the logarithm of the multiplier, either way


@dataclass(frozen=True)
class QuadOverLin(Homogeneous):
    """‖x‖² / y on y > 0 and 0 at the origin, where y is a group's last entry and x the rest."""

    width: int = 2

    minimum = 0.0
    full_domain = False
    is_perspective = True
    nonneg_rows = slice(-1, None)

    def value(self, v: Array) -> Array:
        top, y = np.einsum("ij,ij->j", v[:-1], v[:-1]), v[-1]
        with np.errstate(all="ignore"):
            return np.where(y < 0, np.inf, np.where(top == 0, 0.0, top / np.abs(y)))

    def prox(self, v: Array, step: Step) -> Array:
        size = lengths(v[:-1])
        ratio = cubic_root(v[-1] / step + 2, size / step)  # ‖x‖ / y at the answer
        # Take the larger of ‖x‖ and y from its own equation, and the smaller from their ratio.
        steep = (size - 2 * step * ratio) / np.maximum(ratio, 1.0)
        y = np.maximum(np.where(ratio > 1, steep, v[-1] + step * ratio * ratio), 0.0)
        return np.concatenate([v[:-1] * (y * ratio / np.maximum(size, TINY)), y[None]])

    def gradient(self, v: Array) -> Array:
        with np.errstate(over="ignore"):
            ratio = v[:-1] / np.maximum(v[-1], TINY)
            return np.concatenate([2 * ratio, -np.square(ratio).sum(axis=0, keepdims=True)])

    def project_domain(self, v: Array) -> Array:
        return np.concatenate([v[:-1], np.maximum(v[-1:], 0.0)])

    def epigraph_prox(self) -> Callable[[Array, Array], Array]:
        return onto_rotated_cone


def onto_rotated_cone(v: Array, steps: Array) -> Array:
    """The projection of (x, y, t) on ‖x‖² <= y t, by a search for the logarithm of its multiplier."""
    x, sides, own, others = v[:-2], v[-2:], 2 * steps[:-2], steps[-2:]

    def moved(multiplier: Array) -> tuple[Array, Array, Array]:
        shrunk = x / (1 + multiplier * own)
        square = np.einsum("ij,ij->j", shrunk, shrunk)
        return shrunk, square, quadratic_root(sides, multiplier * square * others)

    def equation(log: Array) -> tuple[Array, Array]:
        shrunk, square, ends = moved(multiplier := first * np.exp(log))
        fall = 2 * multiplier * (shrunk * shrunk * own / (1 + multiplier * own)).sum(axis=0) / square
        growth = (multiplier * square * others / (ends * (2 * ends - sides))).sum(axis=0)
        return np.log(ends[0] / square * ends[1]), fall + (1 - fall) * growth

    with np.errstate(all="ignore"):
        edge, square = np.maximum(sides, 0.0), np.einsum("ij,ij->j", x, x)
        excess = square - edge[0] * edge[1]
        is_apex = (sides <= 0).all(axis=0) & (np.square(x / own).sum(axis=0) <= (sides / others).prod(axis=0))
        is_settled = (excess <= 0) | is_apex
        pulls = 2 * (own * x * x).sum(axis=0) + (others * edge[::-1] ** 2).sum(axis=0)
        first, reach = (square - (sides * edge[::-1]).min(axis=0)) / pulls, np.where(is_settled, 0.0, _REACH)
        shrunk, _, ends = moved(first * np.exp(newton(equation, -reach, reach, 0 * reach, scale=1.0)))
        point = np.where(is_settled, np.vstack([x * ~is_apex, edge[0]]), np.vstack([shrunk, ends[0]]))
    return np.vstack([point, np.maximum(v[-1], QuadOverLin().value(point))])
