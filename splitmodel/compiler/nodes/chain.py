"""A kink or a sign on the differences along chains of coordinates, as part of a prox node."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.evidence import Evidence
from splitmodel.functions.taut_string import TautString
from splitmodel.linear.maps import as_slice


@dataclass(frozen=True, eq=False)
class Chain:
    """With y = x[order], group `groups[k]` of term `source` reads scale[k] · (y[links[k] + 1] − y[links[k]]).

    `lower` and `upper` are the slopes on either side of zero for each difference of y, and a last pair.
    """

    source: int
    groups: Indices
    order: Indices
    links: Indices
    scale: Array
    lower: Array
    upper: Array

    @cached_property
    def place(self) -> Indices | slice:
        return as_slice(self.order)

    def is_even(self, values: Array) -> bool:
        """Whether linked coordinates have equal values."""
        along = values[self.place]
        return bool((along[self.links] == along[self.links + 1]).all())


class BoundChain:
    def __init__(self, chain: Chain) -> None:
        self._chain, self._string = chain, TautString(chain.lower, chain.upper)

    def prepare(self, steps: Array) -> None:
        self._weights = 1 / steps[self._chain.place]

    def apply(self, v: Array) -> None:
        """Take the prox in place."""
        v[self._chain.place] = self._string(v[self._chain.place], self._weights)

    def report(self, x: Array, evidence: Evidence) -> None:
        """For the last prox. What came after it, and gave x, must have kept the order of linked values."""
        chain, links = self._chain, self._chain.links
        lower, upper, jumps = chain.lower[links], chain.upper[links], np.diff(x[chain.place])[links]
        tension = np.minimum(np.maximum(self._string.tension[links], lower), upper)
        jumps[tension != np.where(jumps > 0, upper, lower)] = 0.0
        points = jumps * chain.scale + evidence.model.terms[chain.source].offset[chain.groups]
        evidence.enter(chain.source, chain.groups, points[None], (tension / chain.scale)[None])
