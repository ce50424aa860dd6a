"""What a Problem keeps between solves: its collected model, its plans, and where the last solve ended."""

from __future__ import annotations

from collections.abc import Sequence

from splitmodel._arrays import Array
from splitmodel.compiler.build import build_plan
from splitmodel.compiler.collect import Collected, Collector
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model
from splitmodel.compiler.passes.probe import is_faithful
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.resuming.likeness import are_alike
from splitmodel.compiler.resuming.openings import Openings
from splitmodel.compiler.running.limits import require_memory
from splitmodel.modelling.constraints import Constraint
from splitmodel.modelling.objective import Maximize, Minimize


class Session:
    def __init__(self, objective: Minimize | Maximize, constraints: Sequence[Constraint]) -> None:
        self._collector = Collector(objective, constraints)
        require_memory(sum(variable.size for variable in self._collector.variables))
        self._stamp: object = None
        self._plans: dict[tuple[Recipe, bool], Plan] = {}
        self._memo, self.openings = Memo(), Openings(self._collector.parameters)
        self._fitted: tuple[Model, Array] | None = None  # the last model whose natural units were sought
        self._kept_units: Array | None = None  # those, if they still serve

    def collect(self, recipe: Recipe) -> Collected:
        """The model for the parameters' current values."""
        stamp = (
            recipe.presolve,
            recipe.reduce,
            recipe.uncentred,
            [parameter.version for parameter in self._collector.parameters],
        )
        if stamp != self._stamp:
            self._stamp, self._plans = None, {}
            self.openings.outdate()
            self.collected = self._collector.collect(recipe.presolve, recipe.reduce, recipe.uncentred)
            self._stamp, fitted = stamp, self._fitted
            self._kept_units = fitted[1] if fitted and are_alike(fitted[0], self.collected.model) else None
        return self.collected

    def plan(self, recipe: Recipe, is_warm: bool = False) -> Plan:
        """If it `is_warm`, it may keep the natural units of an earlier one."""
        model = self.collect(recipe).model
        natural = self._kept_units if is_warm and not recipe.tempered else None
        key = recipe, natural is None
        if key not in self._plans or not is_faithful(self._plans[key].model, model):
            self._plans[key] = plan = build_plan(model, recipe, self._memo, natural)
            if natural is None and not recipe.tempered:
                self._fitted = model, plan.natural
        return self._plans[key]
