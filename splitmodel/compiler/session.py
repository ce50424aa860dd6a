"""What a Problem keeps between solves: its collected model, its plans, and where the last solve ended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.build import build_plan
from splitmodel.compiler.collect import Collected, Collector
from splitmodel.compiler.likeness import are_alike
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model
from splitmodel.compiler.passes.probe import is_faithful
from splitmodel.compiler.plan import Plan, Recipe
from splitmodel.compiler.running.limits import require_memory
from splitmodel.compiler.running.memory import Memory
from splitmodel.compiler.running.trail import Mark, Trail
from splitmodel.modelling.constraints import Constraint
from splitmodel.modelling.data import Value
from splitmodel.modelling.objective import Maximize, Minimize


class Session:
    def __init__(self, objective: Minimize | Maximize, constraints: Sequence[Constraint]) -> None:
        self._collector = Collector(objective, constraints)
        require_memory(sum(variable.size for variable in self._collector.variables))
        self._stamp: object = None
        self._plans: dict[tuple[Recipe, bool], Plan] = {}
        self._memo, self._trail = Memo(), Trail()
        self._fitted: tuple[Model, Array] | None = None  # the last model whose natural units were sought
        self._kept_units: Array | None = None  # those, if they still serve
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
            self._stamp, fitted = stamp, self._fitted
            self._kept_units = fitted[1] if fitted and are_alike(fitted[0], self.collected.model) else None
        return self.collected

    def plan(self, recipe: Recipe, is_warm: bool = False) -> Plan:
        """If it `is_warm`, it may keep the natural units of an earlier one."""
        model = self.collect(recipe).model
        natural = self._kept_units if is_warm else None
        key = recipe, natural is None
        if key not in self._plans or not is_faithful(self._plans[key].model, model):
            self._plans[key] = plan = build_plan(model, recipe, self._memo, natural)
            if natural is None:
                self._fitted = model, plan.natural
        return self._plans[key]

    def remember(self, plan: Plan, x: Array, memory: Memory, is_optimal: bool) -> None:
        recipe = plan.recipe
        self._ended = recipe, x, memory
        if is_optimal and self._collector.parameters:
            self._trail.extend(Mark(self._setting(), x, memory), plan.natural)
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
            last, memory = self._trail.foresee(self._setting()) or (last, memory)
        return recipe, last, memory

    def _setting(self) -> list[Value | None]:
        return [parameter.value for parameter in self._collector.parameters]
