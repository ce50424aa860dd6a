"""Chooses the columns of each working set, by how hard they are pulled from zero."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.passes.fuse import as_slabs
from splitmodel.compiler.running.pricing import Pricing
from splitmodel.linear.forms.staged import StagedMap

_FIRST_SHARE, _FEWEST = 0.05, 150
_BY_OUTPUTS = 0.7  # the power of their number with which the fewest grow, since a feature brings all of them
_GROWTH = 2.0  # newcomers for each nonzero
_NEARLY = 1.25  # a column that this multiple of its pull would wake is taken along
_LATE = 5  # rounds, after which ever more are taken along, so that the set stops growing by a few at a time
_MOST_SHARE = 0.6
_ROUNDS_THAT_DROP = 8  # later sets only grow, so there are finitely many
_MOVERS, _TIE = 3, 1e-3  # columns for each constraint's row, whose multiplier then asks for any others


class WorkingSet:
    def __init__(self, pricing: Pricing, sleepers: Array) -> None:
        self._pricing, self._sleepers = pricing, sleepers
        maps = [term.map for term in pricing.losses.terms]
        products = [source for source in maps if isinstance(source, StagedMap) and source.product]
        self._features = products[0].inputs_by_copy if products else np.zeros((1, 0), dtype=np.intp)
        self._normals = [slab.normal for rows in pricing.limits for slab in as_slabs(rows)]
        self._rounds = 0
        self._is_in = np.zeros(len(sleepers), dtype=bool)

    @property
    def is_whole(self) -> bool:
        return bool(self._is_in.all())

    def hold(self, columns: Indices) -> None:
        self._is_in[:] = False
        self._is_in[columns] = True

    def woken(self, x: Array, strength: float = 1.0) -> int:
        """The other columns that this multiple of their pull would move."""
        return int(np.count_nonzero(self._pricing.wakes(x, self._is_in, strength)))

    def next(self, x: Array) -> Indices:
        self._rounds += 1
        pricing, awake = self._pricing, self._completed((x != 0) | ~self._sleepers)
        kept = awake if self._rounds <= _ROUNDS_THAT_DROP else self._is_in | awake
        scores = pricing.wakes(x, kept, _NEARLY ** max(1, self._rounds - _LATE))
        scores[self._features] = scores[self._features].max(axis=0)
        fewest = _FEWEST * len(self._features) ** _BY_OUTPUTS
        room = int(max(fewest, _FIRST_SHARE * len(x), _GROWTH * awake.sum()))
        chosen = kept | _largest(scores, room)
        while not self._meets_slab(chosen):
            room *= 2
            chosen |= _largest(scores, room) if room < len(x) else True
        if self._normals:
            chosen |= _movers(self._normals, scores)
        of_loss = self._features[0] if self._features.size else np.arange(len(x))
        for needed in [of_loss] if pricing.ball is None else [of_loss, pricing.ball.index[0]]:
            chosen[needed[0]] |= not chosen[needed].any()
        chosen = self._completed(chosen)
        columns = np.arange(len(x)) if chosen.mean() > _MOST_SHARE else np.flatnonzero(chosen)
        self.hold(columns)
        return columns

    def _meets_slab(self, chosen: Array) -> bool:
        slab, bounds = self._pricing.slab, self._pricing.plan.bounds
        return slab is None or slab.has_room(*np.where(chosen, [bounds.lower, bounds.upper], 0.0))

    def _completed(self, chosen: Array) -> Array:
        """A mask with all the members of their groups, and all the outputs of their features."""
        while True:
            chosen = self._pricing.metric.pooled(chosen.astype(float)) > 0
            if ((by_copy := chosen[self._features]) == by_copy[0]).all():
                return chosen
            chosen[self._features] = by_copy.any(axis=0)


def _largest(scores: Array, count: int) -> Array:
    """A mask of at most about so many positive ones."""
    ranked = scores[scores > 0]
    least = np.partition(ranked, -count)[-count] if len(ranked) > count else 0.0
    return (scores >= least) & (scores > 0)


def _movers(normals: list[Array], scores: Array) -> Array:
    """A mask of a few columns that move each row most, either way. The scores break ties."""
    chosen, leanings = np.zeros(len(scores), dtype=bool), 1 + _TIE * scores / max(scores.max(), 1e-300)
    for normal in normals:
        for effects in np.outer([1, -1], normal * leanings):
            best = np.argpartition(effects, -_MOVERS)[-_MOVERS:]
            chosen[best[effects[best] > 0]] = True
    return chosen
