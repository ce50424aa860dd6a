"""The separable part of a prox node as arrays: each coordinate's bounds, kink and curvature."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.compiler.nodes.ball import Ball
from splitmodel.compiler.nodes.budget import CurvedBudget
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.prox import ProxNode
from splitmodel.functions.base import Function
from splitmodel.functions.kinks import Kinks
from splitmodel.functions.piecewise import SquaredPos, Tube
from splitmodel.functions.spline import Spline


class Face(NamedTuple):
    """The nearest kink or bound on either side of each coordinate, and a mask of those that rest on none."""

    lower: Array
    upper: Array
    free: Array


class Profile:
    """It describes the coordinates that are `known`: those on which the node is nothing more than that."""

    def __init__(self, node: ProxNode, size: int) -> None:
        self.known = np.ones(size, dtype=bool)
        self._lower, self._upper, self._kink = np.full((3, size), np.inf)
        self._left, self._right, self._tilt, self.curvature = np.zeros((4, size))
        self._lower[:] = -np.inf
        bounded = len(node.bounds.lower)
        self._lower[:bounded], self._upper[:bounded] = node.bounds.lower, node.bounds.upper
        if (ridge := node.ridge) is not None:
            self._tilt[: len(ridge.tilt)], self.curvature[: len(ridge.tilt)] = ridge.tilt, ridge.curvature
        # A squared hinge counts as a bound with some give, which no step need be shorter than.
        self._soft = [piece for piece in node.inner if isinstance(piece.function, SquaredPos)]
        self._bent = [piece for piece in node.inner if _is_bent(piece.function) and piece not in self._soft]
        self._wandering = {}  # what tells the nearest of several kinks
        self.give = np.zeros(size) if self._soft else None
        for piece in node.inner:
            slopes = piece.function.slopes
            if self.give is not None and piece in self._soft:
                slopes, self.give[piece.place] = (0.0, np.inf), 0.5 / (piece.weight * piece.scale[0] ** 2)
            if slopes is not None:
                self._enter_kink(piece, 0.0, *slopes)
            elif isinstance(piece.function, Tube | Spline | Kinks) and not piece.function.has_bend:
                self._wandering[piece] = piece.function.nearest_kink
            elif not piece.function.has_bend:
                self.known[piece.place] = False
        for piece in node.outer:
            if piece.function.has_diagonal:
                self._bent.append(piece)
            else:
                self.known[piece.place] = False
        self._budgets = [budget for piece in node.outer if (budget := CurvedBudget.of(piece)) is not None]
        for budget in self._budgets:
            self.known[budget.index] = True
        self._balls = [ball for ball in map(Ball.of, node.outer) if ball is not None and ball.is_flat]
        if node.chain is not None:
            self.known[node.chain.place] = False
        if node.slab is not None:
            self.known &= node.slab.normal == 0
        self._endless = np.where(self._lower == self._upper, np.inf, 0.0)  # the grip of an equality
        self._is_ridged = bool(self.curvature.any())
        self._is_bounded = bool(node.bounds.bounded.any())
        self._has_kinks = bool(self._wandering or (self._kink < np.inf).any())

    def face(self, x: Array) -> Face:
        for ball in self._balls:
            self._kink[ball.index] = ball.centre if ball.binds(x) else np.inf
        lower = np.maximum(np.where(self._kink <= x, self._kink, -np.inf), self._lower)
        upper = np.minimum(np.where(self._kink >= x, self._kink, np.inf), self._upper)
        for piece in self._wandering:
            assert isinstance(piece.function, Tube | Kinks)
            place, kinks = piece.place, (piece.function.places - piece.shift) / piece.scale
            below, above = kinks <= x[place], kinks >= x[place]
            lower[place] = np.maximum(np.where(below, kinks, -np.inf).max(axis=0), self._lower[place])
            upper[place] = np.minimum(np.where(above, kinks, np.inf).min(axis=0), self._upper[place])
        return Face(lower, upper, (lower < x) & (x < upper))

    def slope(self, x: Array) -> Array:
        """At the coordinates that rest on no kink, if nothing but the ridge is curved."""
        self._follow(x)
        return self._tilt + self.curvature * x + np.where(x > self._kink, self._right, self._left)

    def at(self, x: Array, force: Array, steps: Array) -> tuple[Array, Array | None]:
        """For an output x with that subgradient: its clearance, and the curvature if there is any.

        The clearance is how far x may move before it meets a kink or a bound. Where it rests on one, it is
        negative: the step times how far the subgradient may move before x comes loose.
        """
        self._follow(x)
        force, curvature = force - self._tilt, None
        if self._is_ridged or self._bent or self._budgets:
            curvature = self.curvature.copy()
            force -= curvature * x
            for piece in self._bent:
                argument, pull = piece.argument(x), piece.weight * piece.scale
                force[piece.place] -= (pull * piece.function.gradient(argument)).ravel()
                curvature[piece.place] += (pull * piece.scale * piece.function.bend(argument)).ravel()
            for budget in self._budgets:
                curvature[budget.index] += budget.curvature(x, force, steps)
        x = x.copy() if self._soft else x
        for piece in self._soft:
            x[piece.place] = np.where(piece.argument(x)[0] > 0, self._kink[piece.place], x[piece.place])
        if not self._has_kinks:
            room, grip = np.minimum(x - self._lower, self._upper - x), np.abs(force)
            grip += self._endless
        elif not self._is_bounded:
            room, grip = np.abs(x - self._kink), np.minimum(force - self._left, self._right - force)
        else:
            past, above, below = x - self._kink, x - self._lower, self._upper - x
            room = np.minimum(np.minimum(above, below), np.abs(past))
            falling = force - np.where(past > 0, self._right, self._left)
            rising = np.where(past < 0, self._left, self._right) - force
            falling[above <= 0] = rising[below <= 0] = np.inf
            grip = np.minimum(falling, rising)
        grip *= steps
        return np.where(room > 0, room, -grip), curvature

    def _follow(self, x: Array) -> None:
        for piece, nearest_kink in self._wandering.items():
            self._enter_kink(piece, *nearest_kink(piece.argument(x)[0]))

    def _enter_kink(self, piece: Piece, argument: Step, left: Step, right: Step) -> None:
        """Where the piece's function has that argument, and those slopes on either side."""
        one, other = (slope * piece.weight * piece.scale[0] for slope in (left, right))
        self._left[piece.place], self._right[piece.place] = np.minimum(one, other), np.maximum(one, other)
        self._kink[piece.place] = (argument - piece.shift[0]) / piece.scale[0]


def has_faces(piece: Piece) -> bool:
    """Whether `Profile.face` knows that separable piece."""
    return piece.function.slopes is not None or isinstance(piece.function, Tube | Kinks)


def _is_bent(function: Function) -> bool:
    return function.has_bend or isinstance(function, Spline)
