"""Takes slack variables out of a model's drafts, and gives the way back to their values and duals."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.layout import VariableLayout
from splitmodel.compiler.collect.reducing.defined import remove_defined
from splitmodel.compiler.collect.reducing.epigraphs import Heights
from splitmodel.compiler.collect.reducing.heights import remove_height
from splitmodel.compiler.collect.reducing.hinges import find_tube, join_hinges
from splitmodel.compiler.collect.reducing.outliers import outlier_counts, remove_outliers
from splitmodel.compiler.collect.reducing.pressed import remove_pressed
from splitmodel.compiler.collect.reducing.tiers import join_tiers
from splitmodel.compiler.collect.reducing.ties import Removal, as_slack
from splitmodel.compiler.collect.slots import Draft
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Epigraph
from splitmodel.linear.forms.columns import reads, renumbered
from splitmodel.linear.forms.form import Form

_FEWEST_ENTRIES = 8  # of a variable that is worth removing
_MOST_DRAFTS, _MOST_VARIABLES = 50, 8  # a model with more of both would be slow to search


class Change(Protocol):
    """Of the unknowns that are kept. It may add one at their end."""

    def restored(self, x: Array) -> Array: ...

    def reduced(self, own: Array, known: int) -> Array:
        """The reverse, where only the first `known` entries have been given values."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """x, of `size` entries, is cut down to those that are `kept`, which then undergo the `changes`."""

    size: int
    kept: Indices
    removals: tuple[Removal, ...] = ()
    heights: Heights | None = None
    changes: tuple[Change, ...] = ()

    @property
    def is_none(self) -> bool:
        return len(self.kept) == self.size and not self.changes

    @classmethod
    def none(cls, size: int) -> Reduction:
        return cls(size, np.arange(size))

    def reduced(self, whole: Array, known: int) -> Array:
        part = whole[self.kept]
        for change in self.changes:
            part = change.reduced(part, known)
        return part

    def embedded(self, part: Array) -> Array:
        """With zeros for what was removed."""
        whole = np.zeros(self.size)
        whole[self.kept] = part
        return whole

    def restored(self, part: Array) -> Array:
        for change in reversed(self.changes):
            part = change.restored(part)
        whole = self.embedded(part)
        for removal in reversed(self.removals):
            whole[removal.span] = removal.value(whole)
        if self.heights is not None:
            self.heights.fill(whole)
        return whole

    def restored_rows(self, x: Array, z: Array) -> tuple[Array, Array]:
        """For a callback. Lifted rows stay at the end."""
        cut = len(self.kept)
        points = [np.append(self.restored(row[:cut]), row[cut:]) for row in x]
        return np.array(points), np.array([np.append(self.embedded(row[:cut]), row[cut:]) for row in z])

    def enter_duals(self, found: Multipliers) -> None:
        for removal in reversed(self.removals):
            removal.enter_duals(found)


@dataclass(frozen=True, eq=False)
class Drafted:
    terms: list[Draft]
    domain: list[Draft]
    linear: Array
    constant: float


class Reducer:
    """Gives the same forms as the last time wherever it was given the same, so that their maps stay too."""

    def __init__(self, layout: VariableLayout, size: int, widest_as_rows: int, heights: Heights) -> None:
        """No draft reads the `heights`, which go as well."""
        self._heights = heights
        pressed = partial(remove_pressed, widest_as_rows=widest_as_rows)
        self._ways = remove_height, remove_defined, pressed, remove_outliers
        spans = [(variable, layout.span(variable)) for variable in reversed(layout.variables)]
        self._spans = [(name, s) for name, s in spans if s.start + _FEWEST_ENTRIES <= s.stop <= size]
        self._results: dict[Hashable, Any] = {}

    def reduce(self, given: Drafted) -> tuple[Drafted, Reduction]:
        terms, linear, constant, size = given.terms, given.linear, given.constant, len(given.linear)
        self._earlier, self._results = self._results, {}
        removals: list[Removal] = []
        terms = join_hinges(terms, self._recall)
        may_search = len(terms) <= _MOST_DRAFTS or len(self._spans) <= _MOST_VARIABLES
        while may_search and (
            found := self._next(terms, given.domain, linear) or find_tube(terms, self._recall)
        ):
            readers, removal = found
            terms = [draft for draft in terms if draft not in readers] + removal.new
            linear, constant = linear + removal.tilt, constant + removal.constant
            removals.append(removal)
        terms = join_tiers(terms, [draft for removal in removals for draft in removal.new], self._recall)
        if not (gone := self._heights.spans + [removal.span for removal in removals]):
            return replace(given, terms=terms), Reduction.none(size)

        spans = frozenset((span.start, span.stop) for span in gone)
        kept, renumber = self._recall(_without, size, spans)
        terms, domain = (
            [replace(draft, form=self._recall(renumber, draft.form)) for draft in drafts]
            for drafts in (terms, given.domain)
        )
        return Drafted(terms, domain, linear[kept], constant), Reduction(
            size, kept, tuple(removals), self._heights
        )

    def _next(
        self, terms: list[Draft], domain: list[Draft], linear: Array
    ) -> tuple[list[Draft], Removal] | None:
        boxes = [draft.form for draft in terms if isinstance(draft.function, Box)]
        counts = {form.count for form in boxes if form.sparse is not None and form.entries > form.count}
        counts |= {draft.count for draft in terms if isinstance(draft.function, Epigraph)}
        counts |= outlier_counts(terms)
        for name, span in self._spans:
            if span.stop - span.start not in counts or any(reads(draft.form, span) for draft in domain):
                continue
            readers = [draft for draft in terms if reads(draft.form, span)]
            slack = as_slack(name, span, readers, linear, _lightest(terms, linear), self._recall)
            for remove in self._ways:
                if (removal := remove(slack, self._recall)) is not None:
                    return readers, removal
        return None

    def _recall(self, function: Callable[..., Any], *args: Hashable) -> Any:
        key = function, *args
        if key not in self._results:
            self._results[key] = self._earlier[key] if key in self._earlier else function(*args)
        return self._results[key]


def _lightest(terms: list[Draft], linear: Array) -> float:
    costs = [draft for draft in terms if not draft.function.is_set and draft.count]
    weights = [1.0 if draft.weight is None else draft.weight.max() for draft in costs]
    return float(np.abs(linear).min(where=linear != 0, initial=min(weights, default=np.inf)))


def _without(size: int, spans: frozenset[tuple[int, int]]) -> tuple[Indices, Callable[[Form], Form]]:
    """The columns outside those spans, and a function that moves a form onto them."""
    is_kept = np.ones(size, dtype=bool)
    for start, stop in spans:
        is_kept[start:stop] = False
    return is_kept.nonzero()[0], partial(renumbered, places=is_kept.cumsum(dtype=np.int32) - 1)
