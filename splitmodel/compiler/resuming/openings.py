"""Where a warm start begins, and with which recipe."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect import Collected
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.resuming.regret import Regret
from splitmodel.compiler.resuming.trail import Mark, Trail
from splitmodel.compiler.running.memory import Memory
from splitmodel.modelling.data import Value
from splitmodel.modelling.leaf import Parameter

_IN_VAIN = 1000  # iterations; a run that is cut off sooner may be meant to go on with the next data
_LEAST_PATIENCE = 200.0


class Opening(NamedTuple):
    recipe: Recipe
    x: Array
    memory: Memory | None = None
    is_on_trial: bool = False  # whether it has to do better than a cold start
    patience: float = math.inf  # the iterations after which a stalled run starts again from zero


class Openings:
    def __init__(self, parameters: list[Parameter]) -> None:
        self._parameters = parameters
        self._ended: tuple[Recipe, Array, Memory] | None = None
        self._has_failed = False
        self._patience = _LEAST_PATIENCE
        self._trail, self._regret = Trail(), Regret()
        # Each time that the polish alone does not finish a warm start, twice as many solves go by without it.
        self._pause, self._waiting = 1, 0

    def outdate(self) -> None:
        """The model has changed."""
        if self._ended is not None:
            recipe, x, memory = self._ended
            self._ended = recipe, x, memory.outdated()

    def forget(self) -> None:
        self._ended = None

    def remember(
        self, opening: Opening, plan: Plan, x: Array, memory: Memory, iterations: int, is_optimal: bool
    ) -> None:
        self._has_failed = not is_optimal and iterations >= _IN_VAIN
        self._ended = plan.recipe, x, memory
        needed = iterations if iterations < opening.patience else iterations - opening.patience
        self._patience = max(self._patience, 2 * needed)
        if opening.recipe.near:
            self._pause = 1 if plan.recipe.near else 2 * self._pause
            self._waiting = self._pause - 1
        if not (is_optimal and self._parameters):
            self._trail = Trail()
            return
        self._trail.extend(Mark(self._setting(), x, memory.outdated()), plan.natural)
        if opening.is_on_trial:
            self._regret.enter_warm(iterations)
        elif opening.memory is None and not opening.x.any():
            self._regret.enter_cold(iterations)

    def adapted(self, recipe: Recipe) -> Recipe:
        """For the unknowns that the last solve ended with."""
        is_uncentred = recipe.reduce and self._ended is not None and self._ended[0].uncentred
        return replace(recipe, uncentred=True) if is_uncentred else recipe

    def next(self, recipe: Recipe, collected: Collected) -> Opening:
        """Values that the user has set since the last solve come first."""
        x, users = collected.start(), slice(collected.user_size)
        if self._ended is None:
            return Opening(recipe, x)
        last_recipe, last, memory = self._ended
        is_untouched = len(last) == len(x) and np.array_equal(last[users], x[users])
        has_changed = recipe.screen and memory.is_outdated
        if is_untouched and has_changed and self._has_failed:
            return Opening(recipe, np.zeros(len(x)))
        at_first = replace(
            last_recipe, allowance=recipe.allowance, careful=False, tempered=False, unfactored=0.0, near=False
        )
        if recipe.screen and at_first == recipe:
            recipe = last_recipe  # resolvents that proved worth their set-up
        if not is_untouched:
            return Opening(replace(recipe, near=False), x)
        if not has_changed:
            return Opening(recipe, last, memory)
        # Along a path the solves get harder or easier, so an earlier cold one is no measure for them.
        if (foreseen := self._trail.foresee(self._setting())) is None and self._regret.favours_cold:
            return Opening(replace(recipe, near=False), np.zeros(len(x)))
        recipe, self._waiting = replace(recipe, near=self._waiting <= 0), self._waiting - 1
        start, memory = foreseen or (last, memory)
        return Opening(recipe, start, memory, foreseen is None, self._patience)

    def _setting(self) -> list[Value | None]:
        return [parameter.value for parameter in self._parameters]
