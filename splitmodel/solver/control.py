"""Controllers: a stepsize rule at work in one run."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any

from splitmodel.solver.stepsizes import Constant, Figures, Ratio, Rule, Step, takes_figures

if TYPE_CHECKING:
    from splitmodel.solver.driver import Run, Start

_CAP = 1.9  # γμ, below the 2 that θ = 1 allows
_BRINK = 1.995  # γμ; an iteration caught in a cycle measures a value that only tends to 2
FIRST_EPOCH = 10
_DEAD_BAND = 1.4
_LARGEST_MOVE = 30.0
_ROUNDING = 1e-13


class Controller:
    reads_vectors = False  # whether each state must be brought to the driver

    def first(self, run: Run, start: Start) -> float:
        """γ at the start, or after a restart. `start.gamma` is what the caller knows of a good value."""
        raise NotImplementedError

    def next(self, run: Run) -> float:
        """γ for the trial, whose x_1 is known."""
        raise NotImplementedError


class Listed(Controller):
    """γ_0, γ_1, …, the last of which repeats."""

    def __init__(self, gammas: tuple[float, ...]) -> None:
        self._gammas = gammas

    def first(self, run: Run, start: Start) -> float:
        return self.next(run)

    def next(self, run: Run) -> float:
        return self._gammas[min(run.k, len(self._gammas) - 1)]


class Ruled(Controller):
    """Asks a `Rule`. Where a constant had to be estimated, it also backtracks."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self.reads_vectors = not takes_figures(rule)

    def first(self, run: Run, start: Start) -> float:
        return self._checked(self._rule.first(run.curvature.mu), run)

    def next(self, run: Run) -> float:
        gamma = run.iteration.space.gamma
        if not isinstance(self._rule, Constant):
            step: Any = self._step(run) if self.reads_vectors else self._figures(run)
            if step is not None:
                gamma = self._checked(self._rule.next(step), run)
        return _backtrack(gamma, run.curvature.mu) if run.curvature.is_local else gamma

    def _figures(self, run: Run) -> Figures | None:
        space = run.iteration.space
        size, moved = space.first_lengths() if isinstance(self._rule, Ratio) else (0.0, 0.0)
        figures = Figures(run.k - 1, space.gamma, run.curvature.mu, run.iteration.scheme.n, size, moved)
        return figures if math.isfinite(size + moved) else None

    def _step(self, run: Run) -> Step | None:
        iteration, scheme = run.iteration, run.iteration.scheme
        iteration.space.secure()
        state, trial = iteration.state, iteration.space.copy_of_trial()
        if not math.isfinite(trial.x[0].sum()):
            return None
        return Step(
            k=run.k - 1,
            gamma=trial.gamma,
            x=state.x.copy(),
            z=state.z.copy(),
            primal_residual=run.residuals.primal,
            dual_residual=run.residuals.dual,
            mu=run.curvature.mu,
            next_x1=trial.x[0].copy(),
            next_argument=scheme.M[0] @ trial.z / scheme.degrees[0],
        )

    def _checked(self, gamma: float, run: Run) -> float:
        try:
            if 0 < float(gamma) < math.inf:
                return float(gamma)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"The stepsize rule gave {gamma!r} for γ_{run.k}; it must give a positive number.")


class Balanced(Controller):
    """Moves γ, once an epoch, halfway (in the logarithm) to ‖Δx‖/‖Δu‖.

    A fixed point is z = c ⊗ x + γu, so at that γ both parts have equally far to travel. When the budget
    is spent, γ falls into the proven range once more and stays there.
    """

    def __init__(self, budget: int) -> None:
        self._budget = budget

    def first(self, run: Run, start: Start) -> float:
        self._start, self._ceiling = run.k, start.ceiling
        self._due = run.k + (FIRST_EPOCH if start.is_brief or start.ceiling else 1)
        if not self._budget:
            run.curvature.settle()
        mu, hint = run.curvature.mu, start.gamma
        if hint is None:
            return 1 / mu if mu else 1.0
        return min(hint, longest_step(mu))

    def next(self, run: Run) -> float:
        gamma = run.iteration.space.gamma
        if run.k >= self._due and self._budget > 0:
            self._due = run.k + max(FIRST_EPOCH, (run.k - self._start) // 4)
            target = self._target(run, gamma)
            if not 1 / _DEAD_BAND < target / gamma < _DEAD_BAND:
                gamma = target
                self._budget -= 1
                if not self._budget:
                    run.curvature.settle()
        return _backtrack(gamma, run.curvature.mu)

    def _target(self, run: Run, gamma: float) -> float:
        if self._ceiling is not None:
            run.curvature.relax()
            return min(self._ceiling, longest_step(run.curvature.mu))
        if (drift := run.iteration.space.drift()) is None:
            return gamma
        moved, pulled = drift.point, gamma * drift.dual
        if not _ROUNDING * drift.z < moved + pulled < math.inf:
            return gamma
        factor = math.sqrt(moved / pulled) if pulled else _LARGEST_MOVE
        target = gamma * min(max(factor, 1 / _LARGEST_MOVE), _LARGEST_MOVE)
        run.curvature.relax()
        return min(target, longest_step(run.curvature.mu))


def longest_step(mu: float) -> float:
    return _CAP / mu if mu else math.inf


def _backtrack(gamma: float, mu: float) -> float:
    """Each cut is by a fixed factor at least, so a finite constant allows only finitely many."""
    return max(gamma if gamma * mu < _BRINK else 1.6 / mu, sys.float_info.min)
