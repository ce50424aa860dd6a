"""What a Problem keeps between solves: its collected model, its plans, and where the last solve ended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.build import build_plan
from splitmodel.compiler.collect import Collected, Collector
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.passes.probe import is_faithful
from splitmodel.compiler.plan import Plan, Recipe
from splitmodel.compiler.running.limits import require_memory
from splitmodel.compiler.running.memory import Memory
from splitmodel.modelling.constraints import Constraint
from splitmodel.modelling.objective import Maximize, Minimize


class Session:
    def __init__(self, objective: Minimize | Maximize, constraints: Sequence[Constraint]) -> None:
        self._collector = Collector(objective, constraints)
        require_memory(sum(variable.size for variable in self._collector.variables))
        self._stamp: object = None
        self._plans: dict[Recipe, Plan] = {}
        self._memo = Memo()
        self._ended: tuple[Recipe, Array, Memory] | None = None
        # Each time that the polish alone does not finish a warm start, twice as many solves go by without it.
        self._is_near, self._pause, self._waiting = False, 1, 0

    def collect(self, recipe: Recipe) -> Collected:
        """The model for the parameters' current values."""
        stamp = (
            recipe.presolve,
            recipe.reduce,
            [parameter.version for parameter in self._collector.parameters],
        )
        if stamp != self._stamp:
            self._stamp, self._plans = None, {}
            if self._ended is not None:
                self._ended = *self._ended[:2], replace(self._ended[2], is_outdated=True)
            self.collected = self._collector.collect(recipe.presolve, recipe.reduce)
            self._stamp = stamp
        return self.collected

    def plan(self, recipe: Recipe) -> Plan:
        model = self.collect(recipe).model
        if recipe not in self._plans or not is_faithful(self._plans[recipe].model, model):
            self._plans[recipe] = build_plan(model, recipe, self._memo)
        return self._plans[recipe]

    def remember(self, recipe: Recipe, x: Array, memory: Memory) -> None:
        self._ended = recipe, x, memory
        if self._is_near:
            self._is_near, self._pause = False, 1 if recipe.near else 2 * self._pause
            self._waiting = self._pause - 1

    def forget(self) -> None:
        self._ended = None

    def resume(self, recipe: Recipe) -> tuple[Recipe, Array, Memory | None]:
        """The recipe, point and state for a warm start. Values that the user set since then come first."""
        collected = self.collect(recipe)
        x, users = collected.start(), slice(collected.user_size)
        if self._ended is None:
            return recipe, x, None
        last_recipe, last, memory = self._ended
        at_first = replace(last_recipe, allowance=recipe.allowance, careful=False, unfactored=0.0, near=False)
        if recipe.screen and at_first == recipe:
            recipe = last_recipe  # resolvents that proved worth their set-up
        if len(last) != len(x) or not np.array_equal(last[users], x[users]):
            return replace(recipe, near=False), x, None
        if recipe.screen and memory.is_outdated:
            self._is_near, self._waiting = self._waiting <= 0, self._waiting - 1
            recipe = replace(recipe, near=self._is_near)
        return recipe, last, memory
