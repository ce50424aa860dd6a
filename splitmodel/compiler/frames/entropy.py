"""Coordinates for an exponential cone: across the ray of the present point, along it, and normal to the cone.

Their steps are those of the barrier −log x − log y − log(t − x log(x / y)), at a point that is smoothed
by as much as the iterates still move.
"""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.frames.base import LARGEST_TURN, Frame, Sighting
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.base import Function
from splitmodel.functions.cones import ExpCone, TurnedCone
from splitmodel.functions.entropy import KLDiv, RelEntr
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.roots import TINY, quadratic_root

_UNREST = 4.0  # of a group, over that of a coordinate
_ALONG = 0.3  # times x², as the step along a ray
_LARGEST_RATIO = 1e26
_FADED, _DEEPEST = 1e-2, 1e-8  # squared: the share from which terms are small, and the least that counts
_STEEPEST = 1e5  # slope in y, in natural units, beside which t still keeps its digits
# Each takes a term's rows to (x, y, t) with x log(x / y) <= t.
_FORMS: dict[Function, Array] = {
    Epigraph(RelEntr()): np.eye(3),
    Epigraph(KLDiv()): np.array([[1.0, 0, 0], [0, 1, 0], [1, -1, 1]]),
    ExpCone(): np.array([[0.0, 1, 0], [0, 0, 1], [-1, 0, 0]]),
}
_AXES = np.eye(3)[:, :, None]


class EntropyFrame(Frame):
    """The `turn` and its inverse have the shape (3, 3, count). The identity has no `shares`."""

    neutral: Array
    patience, turns = 0, 0.5

    def __init__(
        self, form: Array, neutral: Array, steps: Array, turn: tuple[Array, Array], shares: Array | None
    ) -> None:
        self._form, self.neutral, self.steps, self._shares = form, neutral, steps, shares
        (self._matrix, self._inverse), self._back = turn, np.linalg.inv(form)

    @staticmethod
    def suits(function: Function) -> bool:
        return function.is_perspective and function in _FORMS

    @classmethod
    def plain(cls, piece: Piece, neutral: Array) -> EntropyFrame:
        identity = np.broadcast_to(_AXES, (3, *neutral.shape))
        return cls(_FORMS[piece.function], neutral, neutral, (identity, identity), None)

    def seen(self, function: Function) -> Function:
        return function if self._shares is None else TurnedCone(self._shares)

    def enter(self, y: Array, groups: Indices | slice = slice(None)) -> Array:
        return (self._matrix[:, :, groups] * y).sum(axis=1)

    def leave(self, y: Array) -> Array:
        return (self._inverse * y).sum(axis=1)

    def force_enters(self, force: Array) -> Array:
        return (self._inverse * force[:, None]).sum(axis=0)

    def force_leaves(self, force: Array) -> Array:
        return (self._matrix * force[:, None]).sum(axis=0)

    def turned(self, seen: Sighting) -> EntropyFrame:
        form, unrest = self._form, _UNREST * seen.unrest + TINY
        point, force = form @ self.leave(seen.point), self._back.T @ self.force_leaves(seen.force)
        with np.errstate(all="ignore"):
            # Small terms have small rounding errors, so their rows may have shorter steps.
            finest = np.clip(
                seen.terms / (_FADED * seen.energy + TINY), _DEEPEST * self.neutral, self.neutral
            )
            natural = np.abs(form[:2]) @ finest
            x, y = self._anchor(point, force, seen.steps, unrest)
            steepest = _STEEPEST * np.sqrt(np.abs(form[2]) @ self.neutral / natural[1])
            ratio = np.minimum(np.clip(x / y, 1 / _LARGEST_RATIO, _LARGEST_RATIO), steepest)
            shares = np.array([natural[1] * ratio * ratio, natural[0]])
            shares /= shares.sum(axis=0)
            rows, ways = _coordinates(ratio, *shares)

            before = np.array(
                [(self.force_enters(form.T @ row) ** 2 * seen.steps).sum(axis=0) for row in rows]
            )
            clearance = np.maximum((rows[2] * point).sum(axis=0), 0.0) + np.minimum(force[2], 0.0) * before[2]
            room = quadratic_root(clearance, unrest * before[2])
            steps = np.array([1 / (1 / (x * room) + 1 / (x * x)), _ALONG * x * x, room * room]) / unrest
            steps = np.clip(steps, before / LARGEST_TURN, before * LARGEST_TURN)
            matrix, inverse = np.einsum("ijk,jl->ilk", rows, form), np.einsum("ij,jlk->ilk", self._back, ways)
            least, usual = ((matrix * matrix * own).sum(axis=1) for own in (finest, self.neutral))
            steps = np.clip(steps, seen.lowest * least, seen.highest * usual)
        if not np.isfinite(steps).all():
            return self
        return EntropyFrame(form, self.neutral, steps, (matrix, inverse), shares)

    def _anchor(self, point: Array, force: Array, steps: Array, unrest: float) -> Array:
        """x and y, smoothed away from the apex and from the flat sides."""

        def along(way: Array) -> Array:
            """The step of a move in that direction."""
            return 1 / (self.enter(self._back @ way) ** 2 / steps).sum(axis=0)

        (x, y), price = np.maximum(point[:2], 0.0), np.maximum(-force[2], 0.0)
        # At the apex only the force tells the ray.
        told = np.exp(0.5 * (force[0] / price - 1)) * np.sqrt(np.maximum(-force[1], 0.0) / price)
        ratio = np.where(x + y > 0, x / y, np.nan_to_num(told, nan=1.0))
        ratio = np.clip(ratio, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        ray = np.array([ratio, np.ones_like(ratio), ratio * np.log(ratio)]) / np.maximum(ratio, 1.0)
        step = along(ray)
        clearance = np.maximum(x, y) + step * np.minimum((force * ray).sum(axis=0), 0.0)
        on_ray = quadratic_root(clearance, 2 * unrest * step) * ray[:2]
        if self._shares is not None:
            force = force + price * (self._back.T @ self._matrix[2])  # what the last ray does not explain
        step = np.array([along(axis) for axis in _AXES[:2]])
        return on_ray + quadratic_root(step * np.minimum(force[:2], 0.0), unrest * step)


def _coordinates(ratio: Array, of_x: Array, of_y: Array) -> tuple[Array, Array]:
    """The matrices from (x, y, t) to those of `TurnedCone` about the ray x = ratio · y, and back."""
    log, zero, one = np.log(ratio), np.zeros_like(ratio), np.ones_like(ratio)
    rows = [[one, -ratio, zero], [of_x, of_y * ratio, zero], [-1 - log, ratio, one]]
    ways = [[of_y, one, zero], [-of_x / ratio, 1 / ratio, zero], [log * of_y + 1, log, one]]
    return np.array(rows), np.array(ways)
