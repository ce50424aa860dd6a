"""A limit on one norm of some coordinates. Where it binds, it acts as that norm at some price."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.calculus import Sum, SumOfNorms
from splitmodel.functions.epigraph import Sublevel
from splitmodel.functions.norms import Norm2, lengths
from splitmodel.functions.piecewise import Abs
from splitmodel.linear.balance import reciprocal

_ON_SIDE = 1e-9
_SIMILAR = 0.5  # of the radius


@dataclass(frozen=True, eq=False)
class Ball:
    """Σ_g weight_g ‖x_g − centre_g‖ ≤ radius, where column g of `index` has the members of group g.

    The groups of an ℓ1 ball are single entries, and a Euclidean ball has one group.
    """

    source: int
    index: Indices
    weight: Array
    centre: Array
    radius: float

    @classmethod
    def of(cls, piece: Piece) -> Ball | None:
        if not isinstance(limit := piece.function, Sublevel) or len(piece.groups) != 1:
            return None
        norm, radius, sizes = limit.function, limit.level.item(), np.abs(piece.scale)
        if not 0 < radius < math.inf:
            return None
        if isinstance(norm, Sum) and isinstance(norm.function, Abs):
            members, sizes = 1, sizes * norm.weights
        elif isinstance(norm, Sum) and norm.is_round:
            members, radius = norm.width, math.sqrt(radius)
        elif isinstance(norm, Norm2 | SumOfNorms):
            members = norm.width if isinstance(norm, Norm2) else norm.rows
        else:
            return None
        index, sizes, centre = (
            a.reshape(members, -1) for a in (piece.index, sizes, -piece.shift / piece.scale)
        )
        return cls(piece.source, index, sizes[0], centre, radius)

    @property
    def is_flat(self) -> bool:
        """Whether its sides are."""
        return len(self.index) == 1

    def binds(self, x: Array) -> bool:
        return self._norm(x) >= self.radius * (1 - _ON_SIDE)

    def normal_at(self, x: Array) -> Array | None:
        """The norm's gradient where the limit binds, with zeros for the groups that rest at their centre."""
        if not self.binds(x):
            return None
        normal, away = np.zeros(len(x)), x[self.index] - self.centre
        normal[self.index] = away * (self.weight * reciprocal(lengths(away)))
        return normal

    def onto_side(self, x: Array) -> Array:
        """Along the ray from the centre, so that all signs and zeros stay."""
        if not (norm := self._norm(x)):
            return x
        x = x.copy()
        x[self.index] = self.centre + (x[self.index] - self.centre) * (self.radius / norm)
        return x

    def resumed(self, x: Array) -> Array:
        """A start in the ball, from the answer for a similar one. Zeros tell that the limit was binding."""
        norm, has_zeros = self._norm(x), not (x[self.index] != self.centre).any(axis=0).all()
        return self.onto_side(x) if norm > self.radius * (_SIMILAR if has_zeros else 1.0) else x

    def furthest(self, start: Array, end: Array) -> Array:
        """A point in the ball on the way from `start`, which lies in it, to `end`."""
        before, after = self._norm(start), self._norm(end)
        if after <= max(self.radius, before):
            return end
        return start + max(self.radius - before, 0.0) / (after - before) * (end - start)

    def price_of(self, force: Array) -> float:
        """The least at which the ball could exert that force."""
        return float((lengths(force[self.index]) / self.weight).max())

    def holding(self, force: Array, price: float) -> Array:
        """As much of that force as the ball can exert at its centre."""
        held, wanted = np.zeros(len(force)), force[self.index]
        held[self.index] = wanted * np.minimum(price * self.weight * reciprocal(lengths(wanted)), 1.0)
        return held

    def _norm(self, x: Array) -> float:
        return float(self.weight.dot(lengths(x[self.index] - self.centre)))
