"""Controllers: a stepsize rule at work in one run."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING

from splitmodel._arrays import Array
from splitmodel.solver.stepsizes import Constant, Rule, Step

if TYPE_CHECKING:
    from splitmodel.solver.driver import Run

_CAP = 1.9  # γμ, below the 2 that θ = 1 allows
_BRINK = 1.995  # γμ; an iteration caught in a cycle measures a value that only tends to 2
_FIRST_EPOCH = 10
_DEAD_BAND = 1.4
_LARGEST_MOVE = 30.0
_ROUNDING = 1e-13


class Controller:
    def first(self, run: Run, hint: float | None) -> float:
        """γ at the start, or after a restart. `hint` is what the caller knows of a good value."""
        raise NotImplementedError

    def next(self, run: Run) -> float:
        """γ for the trial, whose x_1 is known."""
        raise NotImplementedError

    def reads_first(self, run: Run) -> bool:
        """Whether `next` would now read x_1 or change the controller."""
        return True

    def keeps(self, run: Run) -> bool:
        """Whether γ is sure to stay, before x_1 is known."""
        return not self.reads_first(run) and self.next(run) == run.iteration.trial.gamma


class Listed(Controller):
    """γ_0, γ_1, …, the last of which repeats."""

    def __init__(self, gammas: tuple[float, ...]) -> None:
        self._gammas = gammas

    def first(self, run: Run, hint: float | None) -> float:
        return self.next(run)

    def next(self, run: Run) -> float:
        return self._gammas[min(run.k, len(self._gammas) - 1)]

    def reads_first(self, run: Run) -> bool:
        return False


class Ruled(Controller):
    """Asks a `Rule`. Where a constant had to be estimated, it also backtracks."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule

    def first(self, run: Run, hint: float | None) -> float:
        return self._checked(self._rule.first(run.curvature.mu), run)

    def next(self, run: Run) -> float:
        state, trial, scheme = run.iteration.state, run.iteration.trial, run.iteration.scheme
        gamma = trial.gamma
        if not isinstance(self._rule, Constant) and math.isfinite(trial.x[0].sum()):
            step = Step(
                k=run.k - 1,
                gamma=gamma,
                x=state.x.copy(),
                z=state.z.copy(),
                primal_residual=run.residuals.primal,
                dual_residual=run.residuals.dual,
                mu=run.curvature.mu,
                next_x1=trial.x[0].copy(),
                next_argument=scheme.M[0] @ trial.z / scheme.degrees[0],
            )
            gamma = self._checked(self._rule.next(step), run)
        return _backtrack(gamma, run.curvature.mu) if run.curvature.is_local else gamma

    def reads_first(self, run: Run) -> bool:
        return not isinstance(self._rule, Constant)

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

    def first(self, run: Run, hint: float | None) -> float:
        self._mark: tuple[Array, Array] | None = None
        self._start = run.k
        self._due = run.k + 1
        if not self._budget:
            run.curvature.settle()
        mu = run.curvature.mu
        if hint is None:
            return 1 / mu if mu else 1.0
        return min(hint, _CAP / mu) if mu else hint

    def next(self, run: Run) -> float:
        gamma = run.iteration.trial.gamma
        if self.reads_first(run):
            self._due = run.k + max(_FIRST_EPOCH, (run.k - self._start) // 4)
            target = self._target(run, gamma)
            if not 1 / _DEAD_BAND < target / gamma < _DEAD_BAND:
                gamma = target
                self._budget -= 1
                if not self._budget:
                    run.curvature.settle()
        return _backtrack(gamma, run.curvature.mu)

    def reads_first(self, run: Run) -> bool:
        return run.k >= self._due and self._budget > 0

    def _target(self, run: Run, gamma: float) -> float:
        trial = run.iteration.trial
        anchor = run.iteration.anchor(trial.x[0])
        dual = (trial.z - anchor) / gamma
        mark, self._mark = self._mark, (anchor, dual)
        if mark is None:
            return gamma
        moved = run.residuals.length(anchor - mark[0])
        pulled = gamma * run.residuals.length(dual - mark[1])
        if not _ROUNDING * run.residuals.length(trial.z) < moved + pulled < math.inf:
            return gamma
        factor = math.sqrt(moved / pulled) if pulled else _LARGEST_MOVE
        target = gamma * min(max(factor, 1 / _LARGEST_MOVE), _LARGEST_MOVE)
        run.curvature.relax()
        return min(target, _CAP / run.curvature.mu) if run.curvature.mu else target


def _backtrack(gamma: float, mu: float) -> float:
    """Each cut is by a fixed factor at least, so a finite constant allows only finitely many."""
    return max(gamma if gamma * mu < _BRINK else 1.6 / mu, sys.float_info.min)
