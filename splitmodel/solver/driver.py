"""The one driver: it joins the iteration, a stepsize controller, acceleration and the residuals."""

from __future__ import annotations

import enum
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend, Rewound, Sweep
from splitmodel.backends.operators import Operators
from splitmodel.schemes.scheme import Scheme
from splitmodel.solver.anderson import Anderson, memory_for
from splitmodel.solver.curvature import Curvature
from splitmodel.solver.iteration import Iteration
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.relaxation import Relaxation
from splitmodel.solver.residuals import Residuals

_REJECT_GROWTH = 2.0  # an accelerated step is undone when it multiplies the residual by more
_REJECT_SHORTFALL = 8.0  # and any step, when the curvature it met exceeds the estimate by more
_MOST_RETREATS = 60
_REFRESH_EVERY = 8
_UNSETTLED = 4  # first iterations, in each of which the sizes change much


class Halt(enum.Enum):
    SMALL = "the residuals are below the gate"
    PAUSE = "the iteration asked for is reached"
    ITERATIONS = "max_iters"
    TIME = "time_limit"
    CALLBACK = "callback"
    NOT_FINITE = "overflow or NaN"


@dataclass(frozen=True, eq=False)
class Start:
    """A point to start from, in terms that hold for any γ and metric."""

    x: Array
    forces: Array | None = None
    gamma: float | None = None
    is_brief: bool = False  # the caller restarts the run again before the rule could review γ
    is_moved: bool = False  # it is in other coordinates than the point that `peek` gave
    betas: Sequence[float] | None = None  # first estimates of the constants, for a like metric
    ceiling: float | None = None  # the metric holds the balance, so γ follows the curvature, up to this


class Run:
    """A resumable run: `advance` iterates until there is something for the caller to decide."""

    def __init__(
        self,
        operators: Operators,
        scheme: Scheme,
        start: Start,
        backend: Backend,
        ledger: Ledger,
        is_erratic: bool = False,
    ) -> None:
        """If the map `is_erratic`, its past says little, and is used only if the user asked for that."""
        options = ledger.options
        has_history = options.accelerate if is_erratic else options.accelerated
        memory = memory_for(operators.size, scheme.m, scheme.p > 0) if has_history else 0
        self.ledger = ledger
        self.iteration = Iteration(scheme, operators.size, backend, options.relocator, memory)
        self.iteration.load(operators)
        self.residuals = Residuals(self.iteration)
        self.relaxation = Relaxation(options)
        self._space = self.iteration.space
        self._has_first = False
        self._stale = 0  # the iteration at which the residuals' sizes are due again
        self._controller = options.controller()
        self._anderson = Anderson(self._space.history, memory) if memory else None
        ledger.enter(self.iteration)
        self.restart(start)

    @property
    def k(self) -> int:
        return self.ledger.k

    @property
    def has_state(self) -> bool:
        return self._space.has_state

    def restart(self, start: Start, operators: Operators | None = None) -> None:
        """Go on from `start`, in the metric of `operators` if they are given."""
        if operators is not None:
            self.iteration.load(operators)
        self.residuals.rescale()
        self.curvature = Curvature(self.iteration, start.x, not self.ledger.options.adaptive, start.betas)
        forces = (
            start.forces if start.forces is None or len(start.forces) == self.iteration.scheme.n else None
        )
        self.iteration.place(start.x, forces, self._controller.first(self, start))
        self._has_first &= not start.is_moved
        self._forget()

    def snapshot(self) -> Start:
        return self._start_at(self.iteration.state)

    def peek(self) -> Start:
        """The next iteration's point. Its node 1 is evaluated now, and holds after a restart from here."""
        while True:
            self.iteration.first()
            self._has_first = True
            try:
                return self._start_at(self._space.copy_of_trial())
            except Rewound:
                self._forget()

    def advance(self, gate: float, until: float = math.inf) -> Halt:
        """Iterate until both residuals are below `gate`, k reaches `until`, or a limit is met."""
        while True:
            try:
                halt = self._iterate(gate, until)
                self._space.secure()
                return halt
            except Rewound:
                self._has_first = False
                self._forget()

    def _start_at(self, sweep: Sweep) -> Start:
        return Start(sweep.x[0].copy(), self.iteration.forces(sweep), sweep.gamma)

    def _forget(self) -> None:
        """The trial has no state behind it."""
        self.is_fresh = True
        self._extrapolated = False
        self._retreats = 0
        self._norm = math.inf
        if self._anderson is not None:
            self._anderson.rescale()

    def _iterate(self, gate: float, until: float) -> Halt:
        space, residuals, ledger = self._space, self.residuals, self.ledger
        max_iters, is_shown = ledger.options.max_iters, ledger.options.callback is not None
        copy_from = 0 if is_shown or self._controller.reads_vectors else min(until, max_iters) - 1
        while True:
            self._sweep()
            if refresh := self.is_fresh or ledger.k >= self._stale:
                self._stale = ledger.k + (1 if ledger.k < _UNSETTLED else _REFRESH_EVERY)
            residuals.measure(refresh, ledger.k >= copy_from)
            small = ledger.worse(residuals.primal, residuals.dual) < gate
            if small and not refresh:
                residuals.relate(refresh=True)
                small = ledger.worse(residuals.primal, residuals.dual) < gate
            gamma, shown = space.gamma, space.copy_of_trial() if is_shown else None
            accepted = self._is_acceptable()
            if accepted:
                self._move_on()
            stopped = ledger.record(gamma, residuals.primal, residuals.dual, shown)
            if not accepted and not self._retreat():
                return Halt.NOT_FINITE
            if stopped:
                return Halt.CALLBACK
            if ledger.k >= max_iters:
                return Halt.ITERATIONS
            if time.perf_counter() >= ledger.deadline:
                return Halt.TIME
            if accepted and small:
                return Halt.SMALL
            if accepted and ledger.k >= until:
                return Halt.PAUSE

    def _sweep(self) -> None:
        iteration = self.iteration
        if self._has_first:
            self._has_first = False
        else:
            iteration.first()
        if not self.is_fresh and (gamma := self._controller.next(self)) != self._space.gamma:
            iteration.relocate(gamma)
            self._norm = math.inf  # residuals for different γ do not compare
            if self._anderson is not None:
                self._anderson.reset()
        iteration.rest()

    def _is_acceptable(self) -> bool:
        norm = self.residuals.norm
        if not norm < math.inf or (self._extrapolated and norm > _REJECT_GROWTH * self._norm):
            return False
        if self.is_fresh or not self.curvature.is_local:
            return True
        shortfall = self.curvature.observe()
        return shortfall <= _REJECT_SHORTFALL or self._space.gamma * self.curvature.mu < 2

    def _move_on(self) -> None:
        space = self._space
        space.accept()
        self.is_fresh = False
        self._retreats = 0
        self._norm = self.residuals.norm
        space.step(self.relaxation.at(self.ledger.k, space.gamma, self.curvature.mu))
        if self._anderson is not None:
            self._extrapolated = self._anderson.correct(self._norm)

    def _retreat(self) -> bool:
        """Replace a rejected trial by a safer one, if there is any."""
        self.residuals.disown()
        self._retreats += 1
        can_shorten = self.curvature.is_local and self._retreats <= _MOST_RETREATS
        if self.is_fresh or not (self._extrapolated or can_shorten):
            return False
        if not self._extrapolated and not self.residuals.norm < math.inf:
            self.curvature.distrust()
        # Without extrapolation to blame, the state's own sweep is redone with the shorter step.
        self._space.retreat(to_image=self._extrapolated)
        self._extrapolated = False
        if self._anderson is not None:
            self._anderson.reset()
        return True
