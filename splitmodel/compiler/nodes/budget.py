"""A bound on a sum of curved entries, which bends each of them as its multiplier times the sum would."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.calculus import Sum
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.functions.roots import TINY

# Of the largest curvature. Longer steps on a linear tail would let the multiplier move only slowly.
_LEAST_BEND = 0.3


class CurvedBudget:
    def __init__(self, piece: Piece, total: Sum) -> None:
        self._piece, self._total = piece, total
        self.index, self._scale = piece.index[: total.width], piece.scale[: total.width]

    @classmethod
    def of(cls, piece: Piece) -> CurvedBudget | None:
        bounded = piece.function
        if not (isinstance(bounded, Epigraph | Sublevel) and bounded.free_steps):
            return None
        total = bounded.function
        return cls(piece, total) if isinstance(total, Sum) and total.function.has_bend else None

    def curvature(self, x: Array, force: Array, steps: Array) -> Array:
        """On the coordinates in `index`, where the node's output x has that subgradient."""
        piece, total = self._piece, self._total
        argument = piece.argument(x)[: total.width]
        if total.width < len(piece.index):
            price = -force[piece.index[-1]] / piece.scale[-1]
        else:
            normal = self._scale * total.gradient(argument)
            way = normal * steps[self.index]
            price = (way * force[self.index]).sum(axis=0) / ((way * normal).sum(axis=0) + TINY)
        bend = total.function.bend(argument.reshape(1, -1)).reshape(argument.shape)
        bend = total.weights * np.maximum(bend, _LEAST_BEND * (total.function.curvature or 0.0))
        return np.fmax(price, 0.0) * self._scale**2 * bend
