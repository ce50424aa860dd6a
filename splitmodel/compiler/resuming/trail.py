"""The last two answers to a model whose Parameters change, and a start on the line through them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array
from splitmodel.compiler.running.memory import Memory
from splitmodel.modelling.data import Value

_ALIGNED = 0.7  # a squared cosine
_FURTHEST = 2.0  # times the way between the two


class Mark(NamedTuple):
    setting: Sequence[Value | None]  # of the Parameters
    x: Array
    memory: Memory  # outdated, since it serves other settings


class Trail:
    def __init__(self) -> None:
        self._marks: list[Mark] = []
        self._guess: Array | None = None
        self._is_straight = True

    def extend(self, mark: Mark, natural: Array) -> None:
        """The answers of a linear program jump, so the line is used next only if it led closer now."""
        if self._marks and len(self._marks[-1].x) != len(mark.x):
            self._marks, self._guess = [], None
        if self._guess is not None:
            miss, move = mark.x - self._guess, mark.x - self._marks[-1].x
            self._is_straight = miss @ (miss / natural) <= move @ (move / natural)
        self._marks, self._guess = [*self._marks[-1:], mark], None

    def foresee(self, setting: Sequence[Value | None]) -> tuple[Array, Memory] | None:
        if len(self._marks) < 2:
            return None
        (before, old_x, old), (latest, x, new) = self._marks
        if not 0 < abs(ratio := _onward(before, latest, setting)) <= _FURTHEST:
            return None

        def ahead(earlier: Array | None, later: Array | None) -> Array:
            assert earlier is not None and later is not None
            return later + ratio * (later - earlier) if earlier.shape == later.shape else later

        self._guess = guess = ahead(old_x, x)
        if not self._is_straight:
            return None
        if old.gradient is not None and new.gradient is not None:
            gradient = ahead(old.gradient, new.gradient)
            return np.where(guess * x > 0, guess, 0.0), replace(new, foreseen=gradient)
        if old.shape != new.shape or old.columns is not None or new.columns is not None:
            return None
        start = replace(
            new.start, x=ahead(old.start.x, new.start.x), forces=ahead(old.start.forces, new.start.forces)
        )
        return x, replace(new, start=start)


def _onward(*settings: Sequence[Value | None]) -> float:
    """The Parameters' new change as a multiple of the last one, or 0 if it takes another direction."""
    along = old = new = 0.0
    for first, second, third in zip(*settings, strict=True):
        if first is second is third:
            continue
        if any(map(sp.issparse, (first, second, third))):
            return 0.0
        before, now = np.subtract(second, first), np.subtract(third, second)
        along, old, new = along + np.vdot(before, now), old + np.vdot(before, before), new + np.vdot(now, now)
    return along / old if along * along > _ALIGNED * old * new else 0.0
