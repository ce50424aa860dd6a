"""What a sweep proves about each term of the model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.model import Model
from splitmodel.functions.box import Box


class Mixture(NamedTuple):
    """Equations of a term, for which the nodes see the combinations `matrix` @ rows."""

    source: int
    groups: Indices
    matrix: Array

    @property
    def places(self) -> Indices:
        """The groups under which the nodes report those."""
        return self.groups[: len(self.matrix)]


class Evidence:
    """For each term, points y and multipliers λ ∈ weight · ∂f(y), both of shape (width, count).

    The nodes fill it in, apart from rows that read nothing.
    A Box needs no points, since the sign of λ names the face.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        offsets = [term.offset.reshape(term.function.width, -1) for term in model.terms]
        pairs = zip(model.terms, offsets, strict=True)
        self.points = [
            np.zeros(offset.shape) if isinstance(term.function, Box) else offset.copy()
            for term, offset in pairs
        ]
        self.multipliers = [np.zeros(points.shape) for points in self.points]
        self.blur: dict[int, Array] = {}  # how far rounding may have moved λ, where it is a small difference
        self.pulls: dict[int, Array] = {}  # Lᵀλ, where it is known already
        self.by_gradient: set[int] = set()
        self.mixed: dict[int, tuple[Mixture, Array]] = {}  # with the multipliers of the combinations

    def enter(self, source: int, groups: Indices, points: Array, multipliers: Array) -> None:
        if len(groups) == self.points[source].shape[1]:  # they are always in order
            self.points[source][:], self.multipliers[source][:] = points, multipliers
            return
        self.points[source][:, groups] = points
        self.multipliers[source][:, groups] = multipliers

    def unmix(self, mixtures: Sequence[Mixture]) -> None:
        """Once all nodes have reported."""
        for mixture in mixtures:
            multipliers = self.multipliers[mixture.source][0]
            self.mixed[mixture.source] = mixture, (own := multipliers[mixture.places])
            multipliers[mixture.groups] = own @ mixture.matrix

    def enter_gradient(self, source: int, x: Array) -> None:
        self.by_gradient.add(source)
        self.enter_slopes(source, x)

    def enter_slopes(self, source: int, x: Array) -> None:
        term = self.model.terms[source]
        self.points[source] = term.argument(x)
        self.multipliers[source] = term.weight * term.function.gradient(self.points[source])
