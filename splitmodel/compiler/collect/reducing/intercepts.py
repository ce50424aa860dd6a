"""Lets free intercepts take up the means of features, such as pixels, dates or coordinates.

Those columns all lean towards the intercept's own, which no diagonal metric can undo.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.collect.reducing.features import (
    DenseFeatures,
    Features,
    ProductFeatures,
    SparseFeatures,
)
from splitmodel.compiler.collect.reducing.sparse_means import SparseMeans, sparse_means
from splitmodel.compiler.model import Model, Term
from splitmodel.functions.box import Box
from splitmodel.linear.forms.form import Form
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap, are_unread

_FEWEST_ROWS, _MOST_TRIED = 8, 4
_CANCELLED = 2e-15  # of a price; what is left below that is rounding, which would pass for a very light cost


@dataclass(frozen=True, eq=False)
class Centring:
    """The user's intercepts are the solver's, less `means` times their `inputs`, plus `levels`."""

    intercepts: Indices
    inputs: Indices
    means: Array
    levels: Array
    last: list[Array]  # the last point restored and what that gave, for any values of the Parameters

    def restored(self, x: Array) -> Array:
        own = x.copy()
        own[self.intercepts] += self._shifts(x)
        self.last[:] = x.copy(), own
        return own

    def reduced(self, own: Array, known: int) -> Array:
        """The last answer, told by its first `known` entries, comes back exactly for a warm start."""
        x = own.copy()
        if self.last and len(own) == len(self.last[1]) and np.array_equal(own[:known], self.last[1][:known]):
            x[self.intercepts] = self.last[0][self.intercepts]
        else:
            x[self.intercepts] -= self._shifts(own)
        return x

    def _shifts(self, x: Array) -> Array:
        return self.levels - np.einsum("ij,ij->i", self.means, x[self.inputs])


class Centrer:
    """Gives the same maps as the last time if it is given the same, so that their factors stay too."""

    def __init__(self) -> None:
        self._maps: list[LinearMap] = []
        self._found: list[tuple[list[int], Features]] = []
        self._last: dict[bool, list[Array]] = {True: [], False: []}

    def centre(
        self, model: Model, forms: Sequence[Form], domain: Sequence[Term], scalars: Indices, may_hide: bool
    ) -> tuple[Model, Centring] | None:
        """`forms` are the first of each term, and `scalars` the entries of x that are variables.

        If it `may_hide` a sparse map's entries, the means of all its columns can go.
        """
        if (maps := [term.map for term in (*model.terms, *domain)]) != self._maps:
            self._found, self._maps = list(islice(_candidates(maps, forms, scalars), _MOST_TRIED)), maps
            is_open = not (domain or any(features.are_far for _, features in self._found))
            if is_open and (found := sparse_means(model)):
                self._found.insert(0, ([found[0]], found[1]))
        for readers, features in self._found:
            if isinstance(features, SparseMeans) and not may_hide:
                continue
            levels = features.levels(np.concatenate([_constants(model.terms[j]) for j in readers]))
            if features.are_far or levels.any():
                as_given = [maps[j] for j in readers], np.zeros(features.inputs.shape)
                sources, means = features.centred if features.are_far else as_given
                centring = Centring(features.intercepts, features.inputs, means, levels, self._last[may_hide])
                centred = dict(zip(readers, sources, strict=True))
                return _centred_model(model, centred, features, centring), centring
        return None


def _candidates(
    maps: list[LinearMap], forms: Sequence[Form], scalars: Indices
) -> Iterator[tuple[list[int], Features]]:
    """Terms with intercepts that nothing else reads. The `maps` beyond the `forms` are those of domains."""
    dense = {j: source for j, source in enumerate(maps[: len(forms)]) if isinstance(source, DenseMap)}
    for j, (source, form) in enumerate(zip(maps, forms, strict=False)):
        if (product := ProductFeatures.of(form, source)) and _are_free(product.intercepts, [j], maps).all():
            yield [j], product
        elif source.shape[0] < _FEWEST_ROWS:
            continue
        elif j in dense:
            columns, first = dense[j].columns, dense[j].matrix[:_FEWEST_ROWS]
            readers = [k for k, other in dense.items() if np.array_equal(other.columns, columns)]
            for place in _free_places(first, columns, scalars, readers, maps):
                yield readers, DenseFeatures([dense[k] for k in readers], place)
            dense = {k: other for k, other in dense.items() if k not in readers}
        elif isinstance(source, SparseMap) and (found := _full_columns(source)):
            for place in _free_places(*found, scalars, [j], maps):
                yield [j], SparseFeatures(source, found[1], place)


def _full_columns(source: SparseMap) -> tuple[Array, Indices] | None:
    """Those that some evenly spread rows all read, with their entries there, if there are two or more."""
    if source.is_by_column or source.entries < 3 * source.shape[0]:
        return None
    sample = source.by_row.take(np.arange(_FEWEST_ROWS) * (source.shape[0] // _FEWEST_ROWS))
    is_full = np.bincount(sample.indices, minlength=source.shape[1]) == _FEWEST_ROWS
    full = is_full.nonzero()[0]
    fits = len(full) > 1 and len(full) * source.shape[0] < 2 * source.entries
    return (sample.within(is_full).dense(), full) if fits else None


def _free_places(
    rows: Array, columns: Indices, scalars: Indices, readers: list[int], maps: list[LinearMap]
) -> Indices:
    """Among those columns: any of one size in these rows, or of a scalar, whose rows may have weights."""
    sizes, is_scalar = np.abs(rows), np.zeros(maps[0].shape[1], dtype=bool)
    is_scalar[scalars] = True
    places = ((is_scalar[columns] | (sizes == sizes[0]).all(axis=0)) & (sizes[0] > 0)).nonzero()[0]
    return places[_are_free(columns[places], readers, maps)]


def _are_free(columns: Indices, readers: list[int], maps: list[LinearMap]) -> Array:
    """A mask of the columns that only those maps read."""
    return are_unread(columns, (source for j, source in enumerate(maps) if j not in readers))


def _constants(term: Term) -> Array:
    """What each row adds to Lx, where a bound counts as moved to that side."""
    if not isinstance(box := term.function, Box):
        return term.offset
    bound = np.where(box.lower > -np.inf, box.lower, box.upper)
    return term.offset - np.where(np.isfinite(bound), bound, 0.0)


def _centred_model(model: Model, maps: dict[int, LinearMap], features: Features, centring: Centring) -> Model:
    terms, linear, prices = list(model.terms), model.linear.copy(), model.linear[centring.intercepts]
    shifts, start = centring.levels[features.owners] * features.pull, 0
    for j, source in maps.items():
        terms[j] = _shifted(terms[j], source, shifts[start : (start := start + source.shape[0])])
    own = linear[centring.inputs]
    left = own - prices[:, None] * centring.means
    linear[centring.inputs] = np.where(np.abs(left) < _CANCELLED * np.abs(own), 0.0, left)
    constant = model.constant + float(prices @ centring.levels)
    return replace(model, terms=tuple(terms), linear=linear, constant=constant)


def _shifted(term: Term, source: LinearMap, shift: Array) -> Term:
    if isinstance(box := term.function, Box):
        return replace(term, map=source, function=Box(box.lower - shift, box.upper - shift))
    return replace(term, map=source, offset=term.offset + shift)
