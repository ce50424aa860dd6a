"""When cones get frames, and their turn at each change of the metric.

Frames save most of the iterations, but fill the rows in. So a plain run may first spend what they would.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.frames.base import Frame, Sighting
from splitmodel.compiler.frames.entries import Entries
from splitmodel.compiler.frames.entropy import EntropyFrame
from splitmodel.compiler.frames.framed import Framed
from splitmodel.compiler.frames.log_det import LogDetFrame
from splitmodel.compiler.frames.lorentz import LorentzFrame
from splitmodel.compiler.frames.matrix import MatrixFrame
from splitmodel.compiler.frames.rotated import RotatedFrame
from splitmodel.compiler.frames.shear import ShearFrame
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.passes.lift import Lifted
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.adapter import Mark
from splitmodel.functions.base import Function
from splitmodel.functions.epigraph import Ceiling
from splitmodel.functions.norms import lengths
from splitmodel.solver.ledger import Ledger

_KINDS: tuple[type[Frame], ...] = (
    MatrixFrame,
    LorentzFrame,
    RotatedFrame,
    EntropyFrame,
    LogDetFrame,
    ShearFrame,
)
_ALONG = 2.0  # once one term has a frame, so have those that would have been due this many times later
_FAR_OUTSIDE = 3.0  # radii, by which the iterates have missed a ball since the last change, in all
_ON_COURSE = 0.01  # times the goal, which as many iterations again as half of those spent would reach


def frame_for(function: Function) -> type[Frame] | None:
    return next((kind for kind in _KINDS if kind.suits(function)), None)


def _is_far_outside(piece: Piece, now: Mark, before: Mark, steps: Array) -> bool:
    """Of balls. Their frames let the radii give, and the run would then creep back from far outside."""
    if not Ceiling.is_ball(piece.function):
        return False
    misses = lengths(piece.read(steps * (now.forces[0] - before.forces[0]))[:-1])
    return bool(np.mean(np.square(misses / piece.shift[-1])) > _FAR_OUTSIDE**2)


class Turning:
    def __init__(self, plan: Plan, framed: Framed, metric: Metric, ledger: Ledger) -> None:
        self._plan, self._metric, self._ledger, self._began = plan, metric, ledger, ledger.k
        self.framed = framed
        self._turns: Counter[Lifted] = Counter()
        self.goal = ledger.options.tol  # for the plain residuals
        may_turn = plan.layout is not None and len(plan.nodes) == 2
        terms = [rows for rows in plan.lifted if may_turn and rows.piece.slot is None]
        self._kinds = {rows: kind for rows in terms if (kind := frame_for(rows.piece.function))}
        self._patience: float = min((kind.patience for kind in self._kinds.values()), default=math.inf)

    def review(
        self,
        now: Mark,
        before: Mark,
        steps: Array,
        neutral: Array,
        unrest: float,
        limits: tuple[Array, Array],
    ) -> None:
        """Turn the frames, if there are any by now. The `limits` are those of each class's stretch."""
        if not unrest < math.inf:
            return
        held = self.framed.frames
        if not held and any(_is_far_outside(rows.piece, now, before, steps) for rows in self._kinds):
            return
        new = self._first_frames(neutral)
        if not (held or new):
            return
        self._turns.update(held.keys())
        frames = new | {rows: frame for rows, frame in held.items() if self._turns[rows] < frame.most_turns}
        turned, x = {}, now.x[: self._plan.model.size]
        energy = float(np.mean(x * x / neutral[: len(x)]))
        vectors = now.forces[0], now.x - before.x, now.forces[0] - before.forces[0], steps
        for rows, seen in zip(self._plan.lifted, self.framed.plan.lifted, strict=True):
            if rows in frames:
                piece = seen.piece
                force, move, pull, own = map(piece.read, vectors)
                lowest, highest = (limit[self._metric.classes_of(piece.index[0])] for limit in limits)
                terms = rows.map.row_squares(x * x).reshape(own.shape) + rows.piece.shift**2
                sizes = unrest, energy, terms, lowest, highest
                sighting = Sighting(piece.argument(now.x), force, move, pull, own, *sizes)
                turned[rows] = frames[rows].turned(sighting)
        if new:
            framed = self.framed.moved(self._plan, turned, self._entries)
            # The layout tells only now what the fill costs.
            self._patience = max(frame.turns for frame in new.values()) * self._fill(framed.plan) / _ALONG
            if self._patience <= self._spent:
                self.framed = framed
                return
        if held:
            kept = {rows: frame for rows, frame in turned.items() if rows in held}
            self.framed = self.framed.moved(self._plan, kept, self._entries) if kept else Framed(self._plan)

    def hold(self, stretch: Array, neutral: Array) -> None:
        """Give the classes of framed terms the steps of their frames."""
        for rows, frame in self.framed.frames.items():
            stretch[self._metric.classes_of(rows.piece.index)] = frame.steps / rows.piece.read(neutral)

    @property
    def _spent(self) -> int:
        return self._ledger.k - self._began

    def _first_frames(self, neutral: Array) -> dict[Lifted, Frame]:
        ledger, spent = self._ledger, self._spent
        waiting = [rows for rows in self._kinds if not (rows in self.framed.frames or self._turns[rows])]
        if spent < self._patience or not waiting:
            return {}
        if ledger.foreseen_residual(spent // 2) <= _ON_COURSE * self.goal:
            return {}
        costs = {rows: self._entries[rows].cost for rows in waiting if rows in self._entries}
        prices = {rows: self._kinds[rows].turns * cost / self._plan.cost for rows, cost in costs.items()}
        if not any(max(price, self._kinds[rows].patience) <= spent for rows, price in prices.items()):
            return {}
        due = [rows for rows, price in prices.items() if price <= _ALONG * spent]
        return {rows: self._kinds[rows].plain(rows.piece, rows.piece.read(neutral)) for rows in due}

    def _fill(self, framed: Plan) -> float:
        """What it adds to each factor, in plain iterations."""
        layout, before = framed.layout, self.framed.plan.layout
        if layout is None or before is None:
            return math.inf
        return (layout.factor_cost - before.factor_cost) / self._plan.cost

    @cached_property
    def _entries(self) -> dict[Lifted, Entries]:
        written = {rows: rows.map.explicit() for rows in self._kinds}
        return {rows: Entries(source, len(rows.piece.weight)) for rows, source in written.items() if source}
