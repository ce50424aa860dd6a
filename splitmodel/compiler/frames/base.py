"""What a frame offers."""

from __future__ import annotations

import math
from typing import NamedTuple

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.base import Function

LARGEST_TURN = 30.0  # the factor by which one may change the step of a curved set


class Sighting(NamedTuple):
    """A term's groups at a change of metric, within their frame and with a column for each group."""

    point: Array
    force: Array
    move: Array  # of the point, since the last change
    pull: Array  # and that of the force
    steps: Array
    unrest: float  # a coordinate's squared movement that is still to come, in the metric
    energy: float  # and the mean square of x, in the neutral one
    terms: Array  # the squares of the terms in each plain row, summed
    lowest: Array  # the limits of each group's steps, over the neutral ones
    highest: Array


class Frame:
    """A linear bijection T for each group of a term, under which its prox stays cheap. It never changes.

    The nodes then see Ty, with the frame's `steps`. Its methods take arrays of shape (width, count).
    """

    patience: int  # the plain iterations that come first, however cheap the frame is
    turns = 3.0  # whose cost those may spend
    most_turns = math.inf  # after which a run does without it
    steps: Array
    neutral: Array | None = None  # the plain rows' steps, where its own are in other units

    @staticmethod
    def suits(function: Function) -> bool:
        raise NotImplementedError

    @classmethod
    def plain(cls, piece: Piece, neutral: Array) -> Frame:
        """The identity, for a piece with those neutral steps."""
        raise NotImplementedError

    def seen(self, function: Function) -> Function:
        """The term's function, of Ty."""
        return function

    def enter(self, y: Array, groups: Indices | slice = slice(None)) -> Array:
        """Ty, where each column belongs to one of `groups`. A lone group takes any number of columns."""
        raise NotImplementedError

    def leave(self, y: Array) -> Array:
        """T⁻¹y."""
        raise NotImplementedError

    def force_enters(self, force: Array) -> Array:
        """T⁻ᵀ force, here for a symmetric T."""
        return self.leave(force)

    def force_leaves(self, force: Array) -> Array:
        """Tᵀ force, likewise."""
        return self.enter(force)

    def turned(self, seen: Sighting) -> Frame:
        """The next frame, in which each eigenvalue has the step that a coordinate would get."""
        raise NotImplementedError
