"""Runs a tall model on only those lifted rows that are near a kink or a bound.

The term of any other row is linear until the row gets there, so it joins the linear cost. All rows are
looked at again from time to time, and the set changes finitely often.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices, dot
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.nodes.profile import Profile, has_faces
from splitmodel.compiler.nodes.prox import ProxNode
from splitmodel.compiler.passes.thinning import may_be_thinned, thinned
from splitmodel.compiler.plan import Plan
from splitmodel.solver.driver import Start
from splitmodel.solver.ledger import Ledger

_PER_UNKNOWN, _FEWEST, _LEAST_SHARE = 3.0, 200, 0.01  # rows that are always kept
_PER_RESIDUAL = 8.0  # the share that is kept at least, since a run can stall far from the answer
_MOVES = 1.5  # a row is near if so many times its recent movement would take it there
_WORTH = 0.35  # the most that may be kept, as a share of the rows in use
_LEAST_COST = 1.5e6  # of an iteration that is worth sifting for
_PERIOD, _FIRST_CHECK = 2, 4  # iterations between two looks at a whole run, and before one at a new set
_LOST, _WARIER = 0.5, 2.0  # rows that have crossed, for each that was kept, and what that does to the share
_MOST_CHANGES = 12


class Stage(NamedTuple):
    """What a search goes on from."""

    plan: Plan
    start: Start
    steps: Array


class _Choice(NamedTuple):
    kept: Indices  # of v
    lower: Array  # with `upper`, where each of the others must stay
    upper: Array
    slopes: Array
    before: Stage  # of the whole plan
    cost: float  # of an iteration


class Sifter:
    def __init__(self, plan: Plan, metric: Metric, ledger: Ledger) -> None:
        self.whole, self._initial, self._ledger = plan, metric.initial, ledger
        self._fewest = max(_PER_UNKNOWN * plan.model.size, _FEWEST, _LEAST_SHARE * plan.size)
        self.due = ledger.k + _PERIOD if self._may_pay() else math.inf
        self._choice: _Choice | None = None
        self._seen: Array | None = None  # v at the last look
        self._per_residual, self._changes, self._changed_at = _PER_RESIDUAL, 0, ledger.k

    @property
    def is_thin(self) -> bool:
        return self._choice is not None

    def waits(self) -> bool:
        """When iteration `due` is reached: whether the whole run is still too rough for a look."""
        self.due = self._ledger.k + _PERIOD
        return not (self.is_thin or self._wanted < self.whole.size)

    def review(self, start: Start, steps: Array, is_ending: bool) -> Stage | None:
        """For a state of the whole plan: where to go on, if the set is to change."""
        k, v, now = self._ledger.k, start.x, Stage(self.whole, start, steps)
        seen, self._seen = self._seen, v
        if (choice := self._choice) is None or seen is None:
            return None if seen is None else self._thinner(now, seen, len(v))
        self.due = k + max(_FIRST_CHECK, k - self._changed_at)
        has_crossed = ~((choice.lower <= v) & (v <= choice.upper))
        if not (crossed := np.count_nonzero(has_crossed)):
            is_thin_enough = is_ending or choice.cost < _LEAST_COST
            return None if is_thin_enough else self._thinner(now, seen, len(choice.kept))
        if crossed > _LOST * len(choice.kept):
            self._per_residual *= _WARIER
            self._seen = choice.before.start.x
            return self._entered(choice.before, None)
        rows = choice.kept[self.whole.model.size :]
        usual = np.exp(np.log(steps[rows] / self._initial[rows]).mean())
        steps[has_crossed] = usual * self._initial[has_crossed]
        return self._thinner(now, seen, len(v), has_crossed) or self._entered(now, None)

    def widened(self, start: Start, steps: Array) -> tuple[Start, Array]:
        """A state of the run, as one of the whole plan."""
        if (choice := self._choice) is None:
            return start, steps
        before, kept = choice.before, choice.kept
        assert start.gamma is not None and before.start.gamma is not None
        v, forces = self.whole.extend(start.x[: self.whole.model.size]), np.outer([1, -1], choice.slopes)
        all_steps = before.steps * (before.start.gamma / start.gamma)
        v[kept], forces[:, kept], all_steps[kept] = start.x, start.forces, steps
        return replace(start, x=v, forces=forces), all_steps

    def report(self, x: Array, evidence: Evidence) -> None:
        """Before the nodes do: the costs of the rows that are left out. Their constraints exert no force."""
        for rows in self.whole.lifted:
            if has_faces(rows.piece):
                evidence.enter_slopes(rows.piece.source, x)

    def _may_pay(self) -> bool:
        plan, most = self.whole, _WORTH * self.whole.size
        if plan.model.size + self._fewest > most or plan.cost < _LEAST_COST or not self._ledger.options.tol:
            return False
        return may_be_thinned(plan) and int(self._stays.sum()) + self._fewest < most

    @property
    def _wanted(self) -> float:
        """The fewest near rows for the present residual."""
        ledger = self._ledger
        return max(self._per_residual * ledger.residual(ledger.k - 1) * self.whole.size, self._fewest)

    @cached_property
    def _stays(self) -> Array:
        """A mask of x, the equations, and the rows that have more than kinks and bounds."""
        node, stays = self.whole.prox_nodes[0], np.arange(self.whole.size) < self.whole.model.size
        stays[: len(node.bounds.pinned)] |= node.bounds.pinned
        for piece in node.pieces:
            stays[piece.place] |= not has_faces(piece)
        return stays

    @cached_property
    def _profile(self) -> Profile:
        node = self.whole.prox_nodes[0]
        return Profile(ProxNode(node.bounds, tuple(filter(has_faces, node.inner))), self.whole.size)

    def _thinner(self, now: Stage, seen: Array, in_use: int, is_needed: Array | bool = False) -> Stage | None:
        """With the near rows and any that are needed, if those are far fewer than the ones `in_use`."""
        if self._changes >= _MOST_CHANGES or not self._wanted < _WORTH * in_use:
            return None
        v, fewest = now.start.x, int(self._wanted)
        lower, upper, _ = self._profile.face(v)
        room = np.minimum(v - lower, upper - v) / self._movement(v - seen)
        room[self._stays] = np.inf
        is_kept = self._stays | is_needed | ~(room > max(_MOVES, np.partition(room, fewest)[fewest]))
        (kept,), slopes = is_kept.nonzero(), self._profile.slope(v)
        if len(kept) > _WORTH * in_use or (plan := thinned(self.whole, is_kept, slopes)) is None:
            return None
        lower[kept], upper[kept] = -np.inf, np.inf
        assert now.start.forces is not None
        start = replace(now.start, x=v[kept], forces=now.start.forces[:, kept])
        choice = _Choice(kept, lower, upper, slopes, now, plan.cost)
        return self._entered(Stage(plan, start, now.steps[kept]), choice)

    def _movement(self, change: Array) -> Array:
        """Each row's own, which may be small by chance, plus the usual one for its length."""
        unit = np.sqrt(self._initial)
        each = (change / unit)[~self._stays]
        return np.abs(change) + unit * math.sqrt(dot(each, each) / len(each) + 1e-300)

    def _entered(self, stage: Stage, choice: _Choice | None) -> Stage:
        self._choice, self._changes, self._changed_at = choice, self._changes + 1, self._ledger.k
        self.due = self._ledger.k + _FIRST_CHECK if choice or self._changes < _MOST_CHANGES else math.inf
        return stage
