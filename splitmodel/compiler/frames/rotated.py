"""A Lorentz frame for ‖x‖² ≤ y t, which is a second-order cone once y and t are turned by 45 degrees."""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.frames.base import Frame, Sighting
from splitmodel.compiler.frames.lorentz import LorentzFrame
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.base import Function
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.norms import Norm2
from splitmodel.functions.rotated import QuadOverLin

_ROOT = math.sqrt(2)


class RotatedFrame(Frame):
    """Until it `is_turned`, the nodes see the rows as they are."""

    neutral: Array
    patience, turns = 0, 1.0

    def __init__(self, neutral: Array, boost: LorentzFrame, is_turned: bool) -> None:
        self.neutral, self._boost, self._is_turned, self.steps = neutral, boost, is_turned, boost.steps
        self._balance = (neutral[-1] / neutral[-2]) ** 0.25  # y times it has the units of t over it

    @staticmethod
    def suits(function: Function) -> bool:
        return isinstance(function, Epigraph) and isinstance(function.function, QuadOverLin)

    @classmethod
    def plain(cls, piece: Piece, neutral: Array) -> RotatedFrame:
        even = np.broadcast_to(_level(neutral), neutral.shape)
        return cls(neutral, LorentzFrame.plain(piece, even), False)

    def seen(self, function: Function) -> Function:
        return Epigraph(Norm2(function.width - 1))

    def enter(self, y: Array, groups: Indices | slice = slice(None)) -> Array:
        return self._boost.enter(_rotated(y, _ROOT, self._balance[groups]), groups)

    def leave(self, y: Array) -> Array:
        return _unrotated(self._boost.leave(y), _ROOT, self._balance)

    def force_enters(self, force: Array) -> Array:
        return self._boost.leave(_rotated(force, 1 / _ROOT, 1 / self._balance))

    def force_leaves(self, force: Array) -> Array:
        return _unrotated(self._boost.enter(force), 1 / _ROOT, 1 / self._balance)

    def turned(self, seen: Sighting) -> RotatedFrame:
        if not self._is_turned:
            point, force = self.enter(seen.point), self.force_enters(seen.force)
            seen = seen._replace(point=point, force=force, steps=_level(seen.steps)[None])
        return RotatedFrame(self.neutral, self._boost.turned(seen), True)


def _level(steps: Array) -> Array:
    """One step for all the rows."""
    return np.sqrt(2 * steps[:-2].mean(axis=0) * np.sqrt(steps[-2] * steps[-1]))


def _rotated(v: Array, stretch: float, balance: Array) -> Array:
    y, t = v[-2] * balance / _ROOT, v[-1] / balance / _ROOT
    return np.vstack([stretch * v[:-2], y - t, y + t])


def _unrotated(v: Array, stretch: float, balance: Array) -> Array:
    return np.vstack([v[:-2] / stretch, (v[-1] + v[-2]) / balance / _ROOT, (v[-1] - v[-2]) * balance / _ROOT])
