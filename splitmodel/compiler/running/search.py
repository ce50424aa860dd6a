"""Runs a model's plan, and improves the plan and its metric on the way when the stepsize is adaptive."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.limits import require_memory
from splitmodel.compiler.running.recondition import Reconditioner
from splitmodel.schemes.choice import choose_scheme
from splitmodel.schemes.scheme import Scheme
from splitmodel.solver.driver import Halt, Run, Start
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.options import Options


@dataclass(frozen=True, eq=False)
class Memory:
    """Where a search ended, for the next one on a plan of the same shape."""

    start: Start
    steps: Array
    shape: tuple[object, ...]


def scheme_for(plan: Plan, options: Options) -> Scheme:
    routing = "spread" if plan.recipe.presolve else None
    return choose_scheme(options.graph, options.subgraph, len(plan.nodes), len(plan.gradients), routing)


class Search:
    def __init__(self, plan: Plan, x: Array, memory: Memory | None, backend: Backend, ledger: Ledger) -> None:
        options = ledger.options
        self.plan = plan
        self.scheme = scheme_for(plan, options)
        require_memory(plan.size, self.scheme, options.accelerated)
        self._metric = Metric(plan)
        self.steps = self._metric.initial
        start = Start(plan.extend(x), gamma=None if plan.gradients else 1.0)
        if memory is not None and memory.shape == self._shape:
            start = memory.start
            if options.adaptive and (plan.linear is None or plan.linear.system.grid is None):
                self.steps = memory.steps
        self._nodes, operators = plan.bind(self.steps)
        self.run = Run(operators, self.scheme, start, backend, ledger)
        self._reconditioner = Reconditioner(plan, self._metric, ledger.k)
        if not options.adaptive:
            self._reconditioner.due = math.inf

    @property
    def _shape(self) -> tuple[object, ...]:
        plan = self.plan
        classes = self._metric.classes
        ties = None if classes is None else hash(classes.tobytes())
        return plan.recipe, plan.size, len(plan.gradients), len(plan.nodes), ties

    def memory(self) -> Memory:
        return Memory(self.run.snapshot(), self.steps, self._shape)

    def advance(self, gate: float, until: float) -> Halt:
        while True:
            if self.run.k >= self._reconditioner.due:
                self._improve()
            halt = self.run.advance(gate, min(until, self._reconditioner.due))
            if halt is not Halt.PAUSE or self.run.k >= until:
                return halt

    def evidence(self) -> Evidence:
        """What the last sweep proves."""
        iteration, evidence = self.run.iteration, Evidence(self.plan.model)
        state = iteration.state
        steps = state.gamma / self.scheme.degrees
        for node, argument, step, x in zip(self._nodes, iteration.arguments(), steps, state.x, strict=False):
            node.report(argument, float(step), x, evidence)
        for gradient, read in zip(self.plan.gradients, state.read, strict=False):
            for source in gradient.sources:
                evidence.enter_gradient(source, read[: self.plan.model.size])
        return evidence

    def _improve(self) -> None:
        now = self.run.snapshot()
        if (change := self._reconditioner.review(self.run.k, now, self.steps)) is not None:
            self.steps, gamma = change
            self._nodes, operators = self.plan.bind(self.steps)
            self.run.restart(Start(now.x, now.forces, gamma), operators)
