"""A model as the compiler's passes see it: min cᵀx + constant + Σ weight · f(Lx + b) over one vector."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.functions.base import Function
from splitmodel.functions.box import Box
from splitmodel.functions.piecewise import Square
from splitmodel.linear.forms.product_gram import ProductGram
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.maps import LinearMap

Role = Literal["prox", "smooth"]


@dataclass(frozen=True, eq=False)
class Term:
    """Σ_g weight_g f(group g of Lx + b), where Lx + b is read in C order as a (width, count) array."""

    function: Function
    map: LinearMap
    offset: Array  # finite, one entry for each row
    weight: Array  # positive, one entry for each group; ones for a set
    sources: tuple[object, ...] = ()  # what the user wrote; str() of each is its label
    source_of_group: Indices | None = None  # an index into `sources`, where there are several
    role: Role | None = None  # pinned by the user

    @property
    def count(self) -> int:
        return len(self.weight)

    def __getstate__(self) -> dict[str, object]:
        # The user's expressions would bring all the model's data along to a worker.
        return {**vars(self), "sources": (), "source_of_group": None}

    def argument(self, x: Array) -> Array:
        return (self.map.apply(x) + self.offset).reshape(self.function.width, -1)

    def pull_at(self, x: Array) -> Array:
        """The gradient of a smooth term."""
        return self._pull(self.argument(x))

    def _pull(self, argument: Array) -> Array:
        slope = self.function.gradient(argument.reshape(self.function.width, -1))
        return self.map.adjoint((self.weight * slope).reshape(-1))

    @cached_property
    def pull_at_zero(self) -> Array:
        """The gradient at x = 0, which must not be written to."""
        return self._pull(self.offset)

    @cached_property
    def gram(self) -> ProductGram | None:
        """Its Hessian over twice the first weight, if it is a sum of squares of a matrix product."""
        if isinstance(self.map, StagedMap) and isinstance(self.function, Square) and self.weight[0]:
            return self.map.gram(self.weight / self.weight[0])
        return None

    @property
    def has_only_kinks(self) -> bool:
        """Whether each row has just bounds, or a piecewise linear cost."""
        return isinstance(self.function, Box) or self.function.is_broken_line

    def labels(self, groups: Indices | None = None, most: int = 3) -> list[str]:
        """The user's own words for `groups` (by default all), the first `most` of them in full."""
        chosen = list(self.sources)
        if groups is not None and self.source_of_group is not None:
            chosen = [self.sources[i] for i in np.unique(self.source_of_group[groups])]
        rest = [f"{len(chosen) - most} more like it"] if len(chosen) > most else []
        return [str(source) for source in chosen[:most]] + rest


@dataclass(frozen=True, eq=False)
class Model:
    """Always a minimisation. The user's variables come first in x, then the auxiliary ones."""

    size: int
    terms: tuple[Term, ...]
    linear: Array
    constant: float = 0.0
    linear_sources: tuple[object, ...] = ()

    @property
    def is_linear_program(self) -> bool:
        return all(term.has_only_kinks for term in self.terms)
