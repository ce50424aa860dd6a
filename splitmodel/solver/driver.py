"""The one driver: it joins the iteration, a stepsize controller, acceleration and the residuals."""

from __future__ import annotations

import enum
import math
import time
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend, Sweep
from splitmodel.backends.operators import Operators
from splitmodel.schemes.scheme import Scheme
from splitmodel.solver.anderson import Anderson
from splitmodel.solver.curvature import Curvature
from splitmodel.solver.iteration import Iteration
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.relaxation import Relaxation
from splitmodel.solver.residuals import Residuals

_REJECT_GROWTH = 2.0  # an accelerated step is undone when it multiplies the residual by more
_REJECT_SHORTFALL = 8.0  # and any step, when the curvature it met exceeds the estimate by more
_MOST_RETREATS = 60
_REFRESH_EVERY = 8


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


class Run:
    """A resumable run: `advance` iterates until there is something for the caller to decide."""

    def __init__(self, operators: Operators, scheme: Scheme, start: Start, backend: Backend, ledger: Ledger):
        options = ledger.options
        self.ledger = ledger
        self.iteration = Iteration(scheme, operators.size, backend, options.relocator)
        self.iteration.load(operators)
        self.residuals = Residuals(self.iteration)
        self.relaxation = Relaxation(options)
        self.has_state = self._has_first = False
        self._controller = options.controller()
        self._anderson = Anderson(scheme.m * operators.size) if options.accelerated else None
        ledger.iterations.append(self.iteration)
        self.restart(start)

    @property
    def k(self) -> int:
        return self.ledger.k

    def restart(self, start: Start, operators: Operators | None = None) -> None:
        """Go on from `start`, in the metric of `operators` if they are given."""
        if operators is not None:
            self.iteration.load(operators)
        self.residuals.rescale()
        if self._anderson is not None:
            self._anderson.rescale()
        self.curvature = Curvature(self.iteration, start.x, trust_constants=not self.ledger.options.adaptive)
        forces = (
            start.forces if start.forces is None or len(start.forces) == self.iteration.scheme.n else None
        )
        self.iteration.place(start.x, forces, self._controller.first(self, start.gamma))
        self._fresh = True
        self._extrapolated = False
        self._retreats = 0
        self._norm = math.inf

    def snapshot(self) -> Start:
        return self._start_at(self.iteration.state)

    def peek(self) -> Start:
        """The next iteration's point. Its node 1 is evaluated now, and holds after a restart from here."""
        self.iteration.first()
        self._has_first = True
        return self._start_at(self.iteration.trial)

    def _start_at(self, sweep: Sweep) -> Start:
        return Start(sweep.x[0].copy(), self.iteration.forces(sweep), sweep.gamma)

    def advance(self, gate: float, until: float = math.inf) -> Halt:
        """Iterate until both residuals are below `gate`, k reaches `until`, or a limit is met."""
        iteration, residuals, ledger = self.iteration, self.residuals, self.ledger
        max_iters = ledger.options.max_iters
        while True:
            self._sweep()
            trial = iteration.trial
            residuals.measure(trial)
            refresh = self._fresh or ledger.k % _REFRESH_EVERY == 0 or ledger.k < _REFRESH_EVERY
            residuals.relate(trial, refresh)
            small = residuals.primal < gate and residuals.dual < gate
            if small:
                residuals.relate(trial, refresh=True)
                small = residuals.primal < gate and residuals.dual < gate
            accepted = self._is_acceptable()
            if accepted:
                self._move_on()
            stopped = ledger.record(trial, residuals.primal, residuals.dual)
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
        has_first, self._has_first = self._has_first, False
        if not has_first:
            if self._fresh or self._controller.keeps(self):
                iteration.whole()  # on a cluster, one round trip in place of two
                return
            iteration.first()
        gamma = iteration.trial.gamma if self._fresh else self._controller.next(self)
        if gamma != iteration.trial.gamma:
            iteration.relocate(gamma)
            self._norm = math.inf  # residuals for different γ do not compare
            if self._anderson is not None:
                self._anderson.reset()
        iteration.rest()

    def _is_acceptable(self) -> bool:
        norm = self.residuals.norm
        if not norm < math.inf or (self._extrapolated and norm > _REJECT_GROWTH * self._norm):
            return False
        if self._fresh or not self.curvature.is_local:
            return True
        shortfall = self.curvature.observe()
        return shortfall <= _REJECT_SHORTFALL or self.iteration.trial.gamma * self.curvature.mu < 2

    def _move_on(self) -> None:
        iteration, residuals = self.iteration, self.residuals
        iteration.accept()
        self.has_state = True
        self._fresh = False
        self._retreats = 0
        self._norm = residuals.norm
        self._theta = self.relaxation.at(self.ledger.k, iteration.state.gamma, self.curvature.mu)
        iteration.step(residuals.disagreement, self._theta)
        if self._anderson is not None:
            image = iteration.trial.z.reshape(-1)
            self._extrapolated = self._anderson.correct(image, residuals.flat, residuals.norm, residuals.unit)

    def _retreat(self) -> bool:
        """Replace a rejected trial by a safer one, if there is any."""
        iteration = self.iteration
        self._retreats += 1
        can_shorten = self.curvature.is_local and self._retreats <= _MOST_RETREATS
        if self._fresh or not (self._extrapolated or can_shorten):
            return False
        if not self._extrapolated and not self.residuals.norm < math.inf:
            self.curvature.distrust()
        iteration.discard()
        disagreement = iteration.disagreement(iteration.state, np.empty_like(iteration.state.z))
        # Without extrapolation to blame, the state's own sweep is redone with the shorter step.
        iteration.step(disagreement, self._theta if self._extrapolated else 0.0)
        self._extrapolated = False
        if self._anderson is not None:
            self._anderson.reset()
        return True
