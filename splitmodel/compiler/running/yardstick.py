"""The sizes that residuals are measured against. None of them changes with the user's units."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from splitmodel._arrays import Array, dot
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model
from splitmodel.compiler.passes.magnitudes import is_idle_at_zero, row_levels
from splitmodel.functions.box import Box
from splitmodel.linear.maps import LinearMap

SMALL_ROW = 1e-3  # a row whose own terms are all near zero is measured against this share of a typical x
_CANCELLING = 1e3  # the most by which the parts of Lx are taken to exceed a term's constants
_FAR_OFF = 1e2  # times the constants of every term: an x beyond that counts for up to as many times less
_LOST = 1e8  # likewise
_SHRINKAGE = 1e-4  # of a size that x once had, below which it counts as zero
_NOISE = 1e-8  # of the size that a constraint forces on x, below which its other constants count as zero
_OUTLYING, _LEAST_SHARE = 30.0, 1e-6


class Yardstick:
    def __init__(self, model: Model, natural: Array, memo: Memo) -> None:
        self._model = model
        self.natural, self.unit = natural, np.sqrt(natural)
        self.row_lengths = [
            memo.get(("row lengths", j), [term.map, natural], partial(_row_lengths, term.map, natural))
            for j, term in enumerate(model.terms)
        ]
        self._least_size = 0.0
        # The least and the usual size of x that each term's constants suggest.
        self._least_data, self._usual_data, most_needed = math.inf, [], 0.0
        for term, lengths in zip(model.terms, self.row_lengths, strict=True):
            levels = row_levels(term)
            telling = (levels > 0) & (lengths > 0)
            sizes = levels[telling] / lengths[telling]
            if isinstance(term.function, Box):
                needed = sizes.max(where=~is_idle_at_zero(term)[telling], initial=0.0)
                sizes, most_needed = sizes[sizes >= _NOISE * needed], max(most_needed, needed)
            self._least_data = min(self._least_data, sizes.min(initial=math.inf))
            self._usual_data.append(_median(sizes) if len(sizes) else math.inf)
        self._most_data = max((size for size in self._usual_data if size < math.inf), default=math.inf)
        self._called_for = min([most_needed, *self._usual_data])

    def note_scale(self, points: Array) -> None:
        """Sizes that x once had, to measure against if the answer is zero."""
        if math.isfinite(size := max(map(self.length, points)) / math.sqrt(max(len(self.unit), 1))):
            self._least_size = max(self._least_size, _SHRINKAGE * min(size, self._least_data))

    def length(self, x: Array) -> float:
        return norm(x / self.unit)

    def force(self, d: Array) -> float:
        return norm(d * self.unit)

    def typical(self, x: Array) -> float:
        """The size of an entry of x, in natural units. A few huge entries do not speak for the rest,
        unless the constants of every term are as large."""
        sizes = np.abs(x / self.unit)[x != 0]
        if not len(sizes):
            return self._least_size
        mean = norm(sizes) / math.sqrt(len(x))
        usual = max(_OUTLYING * _median(sizes), self._called_for)
        return max(min(mean, usual), _LEAST_SHARE * mean, self._least_size)

    def is_zero(self, x: Array) -> bool:
        """Beside the sizes that it once had."""
        return self.length(x) <= self._least_size * math.sqrt(len(x))

    def has_run_off(self, x: Array) -> bool:
        """So far beyond the constants of every term that its rows cannot tell whether they are met."""
        return self.typical(x) > _LOST * self._most_data

    def cancels(self, x: Array) -> bool:
        """Whether x is far larger than the constants of every term that mixes its entries."""
        pairs = zip(self._model.terms, self._usual_data, strict=True)
        sizes = [size for term, size in pairs if term.map.selection() is None]
        return bool(sizes) and self.typical(x) > _CANCELLING * max(sizes)

    def reach(self, j: int, x: Array, argument: Array, typical: float) -> Array:
        """The size of the numbers that make up each row of term j."""
        term = self._model.terms[j]
        offset = term.offset.reshape(argument.shape)
        # An x that has run far off must not make the data look small.
        least = min(typical, _CANCELLING * self._usual_data[j]) * self.row_lengths[j].reshape(argument.shape)
        reach = np.abs(argument - offset) + np.abs(offset)
        if not term.function.is_set:
            return reach + least
        discount = min(max(typical / (_FAR_OFF * self._most_data), 1.0), _FAR_OFF)
        reach += np.sqrt(term.map.row_squares(x * x)).reshape(argument.shape) / discount + SMALL_ROW * least
        if term.function.width > 1:
            apart = 2 if term.function.is_perspective else int(term.function.two_steps)
            tied = reach[: len(reach) - apart]
            tied[:] = np.sqrt((tied * tied).mean(axis=0))
            reach = np.where(reach > 0, reach, reach.max(axis=0))
        return reach


def _row_lengths(source: LinearMap, natural: Array) -> Array:
    return np.sqrt(source.row_squares(natural))


def norm(v: Array) -> float:
    flat = v.ravel()
    return math.sqrt(dot(flat, flat))


def share(part: float, whole: float) -> float:
    if part == 0:
        return 0.0
    return part / whole if whole > 0 and part < math.inf else math.inf


def worst_share(miss: Array, reach: Array) -> float:
    worst = float((np.abs(miss) / np.maximum(reach, 1e-300)).max())
    return worst if worst < math.inf else math.inf


def _median(values: Array) -> float:
    place = (len(values) - 1) // 2
    values = values.copy()
    values.partition(place)
    return values.item(place)
