"""Runs a model's plan, and improves the plan and its metric on the way when the stepsize is adaptive."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.base import Backend
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.frames.framed import Framed
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.model import Term
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.running.adapter import Adapter
from splitmodel.compiler.running.judge import Verdict
from splitmodel.compiler.running.lifted_losses import Handover
from splitmodel.compiler.running.limits import require_memory
from splitmodel.compiler.running.memory import KeptFrames, Memory
from splitmodel.compiler.running.point import PointMaker
from splitmodel.compiler.running.polish import Polisher
from splitmodel.compiler.running.recondition import adapter_for
from splitmodel.compiler.running.sifting import Sifter
from splitmodel.compiler.running.thrift import Thrift
from splitmodel.linear.centred import CentredMap
from splitmodel.schemes.choice import choose_scheme
from splitmodel.schemes.scheme import Scheme
from splitmodel.solver.driver import Halt, Run, Start
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.options import Options

_FIRST_LOOK, _FIRST_SHARE = 60, 0.1  # the iterations, and the share of its patience, that a plan always gets
_FAR_OFF = 2.0  # times its patience, at the present rate


class Lead(NamedTuple):
    """What is known at the point that a search starts from."""

    gradient: Array | None = None  # of all the smooth terms
    betas: list[float] | None = None
    is_close: bool = False  # whether the point has most of the answer's face
    handover: Handover | None = None


class EntriesNeeded(Exception):
    """The plan for that recipe would factor a map whose means have been taken out."""

    def __init__(self, recipe: Recipe, lead: Lead | None) -> None:
        self.recipe, self.lead = recipe, lead


def scheme_for(plan: Plan, options: Options) -> Scheme:
    routing = "spread" if plan.recipe.presolve else None
    return choose_scheme(options.graph, options.subgraph, len(plan.nodes), len(plan.gradients), routing)


class Search:
    def __init__(
        self,
        planner: Callable[[Recipe], Plan],
        recipe: Recipe,
        x: Array,
        memory: Memory | None,
        domain: Sequence[Term],
        backend: Backend,
        ledger: Ledger,
        lead: Lead | None = None,
    ) -> None:
        """Start from `memory` if it fits; else from x, with its forces if there is a `lead`."""
        self._planner, self._domain, self._backend, self._ledger = planner, domain, backend, ledger
        self._began = ledger.k
        self._retired: Array | None = None
        self.run: Run
        self.steps: Array
        self._impatient: float
        self._frames: tuple[Framed, Framed]  # before and after the last restart
        self._thrift: Thrift
        self._adapter: Adapter
        self._polisher: Polisher
        self._sifter: Sifter
        self._take_up(planner(recipe), x, memory, lead)

    def memory(self) -> Memory:
        framed, betas = self._frames[1], self.run.curvature.betas
        kept = KeptFrames(self.plan, framed, self.steps) if framed.frames else None
        return Memory(*self._state(), self._shape, self.plan.recipe.allowance, betas, kept)

    def point(self) -> Array | None:
        """The last point, if there has been one."""
        if not self.run.has_state:
            return self._retired
        return self._point(self._framed.plain(self.run.iteration.state.x))

    def advance(self, gate: float, until: float) -> Halt:
        while True:
            if self.run.k >= self._impatient:
                self._reconsider(gate)
            if self.run.k >= self._thrift.due and self._thrift.is_over(gate):
                self._refine()
            if self.run.k >= self._sifter.due and not self._sifter.waits():
                self._sift(is_ending=False)
            if self.run.k >= self._polisher.due:
                self._polish(gate)
            if self.run.k >= self._adapter.due and (change := self._adapter.review(self.run, self.steps)):
                self._restart(*change)
            parts = self._thrift, self._sifter, self._polisher, self._adapter
            halt = self.run.advance(gate, min(until, self._impatient, *[part.due for part in parts]))
            if halt is Halt.SMALL and self._sifter.is_thin and self._sift(is_ending=True):
                continue
            if halt is not Halt.PAUSE or self.run.k >= until:
                return halt

    def evidence(self) -> Evidence:
        """What the last sweep proves."""
        iteration, evidence = self.run.iteration, self._gradient_evidence()
        state = iteration.state
        if self._sifter.is_thin and (point := self.point()) is not None:
            self._sifter.report(point, evidence)
        steps = state.gamma / self.scheme.degrees
        for node, argument, step, x in zip(self._nodes, iteration.arguments(), steps, state.x, strict=False):
            node.report(argument, float(step), x, evidence)
        self._framed.translate(evidence)
        evidence.unmix(self.plan.mixtures)
        if self.plan.means and (point := self.point()) is not None:
            for source, means in self.plan.means.items():
                evidence.points[source] += means.apply(point)
        return evidence

    def _gradient_evidence(self) -> Evidence:
        evidence = Evidence(self.plan.model)
        for gradient, read in zip(self.plan.gradients, self.run.iteration.state.read, strict=False):
            for source in gradient.sources:
                evidence.enter_gradient(source, read[: self.plan.model.size])
        return evidence

    def smooth_evidence(self) -> Evidence:
        """At least that on the smooth terms and a slab or ball."""
        node = self.plan.prox_nodes[0]
        is_plain = (
            self.plan.linear is None and node.slab is None and not any(p.function.is_set for p in node.outer)
        )
        return self._gradient_evidence() if is_plain else self.evidence()

    def heed(self, verdict: Verdict) -> None:
        self._adapter.heed(verdict)
        self._polisher.heed(verdict)

    @property
    def is_coarse(self) -> bool:
        """Whether the adaptive metric is tied in a few large classes, and so cannot fit each coordinate."""
        plan = self.plan
        return self._adapter.due < math.inf and (plan.lattice is not None or bool(plan.matrix_norms))

    def lean(self, factor: float, until: float) -> None:
        """Multiply the steps, on a lattice only those that no curvature sets, and keep them for a while."""
        now, steps, plan = self.run.snapshot(), self.steps * factor, self.plan
        if plan.lattice is not None:
            curved = [rows.span for rows in plan.lifted if (f := rows.piece.function).smooth or f.has_bend]
            if plan.gradients or plan.prox_nodes[0].has_curved_ridge:
                curved.append(slice(plan.model.size))
            for span in curved:
                steps[span] = self.steps[span]
        self._restart(now, steps)
        self._adapter.rest(until)

    def take_care(self) -> None:
        """Change to a plan that can follow nearly collinear columns, unless this is one."""
        recipe = self.plan.recipe
        if recipe.presolve and not recipe.careful and (x := self.point()) is not None:
            self._change_to(self._planner(replace(recipe, allowance=math.inf, careful=True)), x, None)

    def start_over(self, plan: Plan | None = None) -> None:
        self._retired, plan = self.point(), plan or self._sifter.whole
        self._take_up(plan, np.zeros(plan.model.size), None, None)

    @property
    def _framed(self) -> Framed:
        """That of the last accepted sweep."""
        return self._frames[0 if self.run.is_fresh else 1]

    def _state(self) -> tuple[Start, Array]:
        """The last point and the steps, outside any frames and with all the rows."""
        now = self.run.snapshot()
        assert now.forces is not None
        start = Start(*self._framed.leave(now.x, now.forces), now.gamma)
        return self._sifter.widened(start, self._frames[1].plain_steps(self.steps))

    def _sift(self, is_ending: bool) -> bool:
        """Go on with other rows, if that is due."""
        if (stage := self._sifter.review(*self._state(), is_ending)) is None:
            return False
        self._retired, (plan, start, steps) = self.point(), stage
        self._launch(
            plan, Framed(plan), Metric(plan), replace(start, betas=self.run.curvature.betas), steps, True
        )
        return True

    def _polish(self, gate: float) -> None:
        if (start := self._polisher.review(self.run, gate)) is None:
            return
        if self.plan.linear is None:
            self._restart(start, self.steps)  # since a rough gradient's error grows with the step
        else:
            self.run.restart(start)  # which keeps the factor
            self._adapter.put_off(self.run.k + 1)  # one sweep may finish

    def _restart(self, start: Start, steps: Array) -> None:
        self.steps, self._frames = steps, (self._framed, self._adapter.framed or self._frames[1])
        self._nodes, operators = self._frames[1].plan.bind(steps, start.x)
        self.run.restart(start, operators)

    def _reconsider(self, gate: float) -> None:
        """Pay for resolvents if gradients have had their time and the end is not in sight, or is far off."""
        k, patience = self.run.k, self.plan.patience
        spent = k - self._began
        self._impatient, periods = k + spent // 2, 1.0
        if spent < patience:
            self._impatient = min(self._impatient, self._began + patience)
            periods = _FAR_OFF * patience / (spent // 2)
        if self._ledger.foreseen_residual(spent // 2, periods) <= min(self._ledger.options.tol, gate):
            return
        recipe = self.plan.recipe
        plan = self._planner(replace(recipe, allowance=max(spent, patience, recipe.allowance), near=False))
        if plan.patience < math.inf or plan.linear is self.plan.linear is None:
            self._impatient = max(self._impatient, self._began + plan.patience)
        elif (x := self.point()) is not None:
            self._change_to(plan, x, Lead())

    def _change_to(self, plan: Plan, x: Array, lead: Lead | None) -> None:
        if any(isinstance(rows.map, CentredMap) for rows in plan.lifted):
            # Without the means an iteration is cheaper, so the same set-up counts for more of them.
            raise EntriesNeeded(replace(plan.recipe, allowance=2 * plan.recipe.allowance), lead)
        self._retired = x
        self._take_up(plan, x, None, lead)

    def _refine(self) -> None:
        """Change to a plan with factors, if they fit. A run that is lost starts again, with or without."""
        plan = self._planner(replace(self.plan.recipe, unfactored=self._thrift.work))
        if self._thrift.is_lost:
            self.start_over(plan)
            return
        if plan.layout is None or (x := self.point()) is None:
            return
        now, self._retired = self.run.snapshot(), x
        assert now.forces is not None
        adapted = None if self.plan.heavy_rows is None else self.steps
        self._take_up(plan, x, None, None)
        # Edges that only complete a grid come last.
        start = Start(now.x[: plan.size], now.forces[:, : plan.size], now.gamma)
        if adapted is None:
            self.run.restart(start)
        else:
            self._restart(start, adapted)

    def _take_up(self, plan: Plan, x: Array, memory: Memory | None, lead: Lead | None) -> None:
        ledger, options = self._ledger, self._ledger.options
        scheme = scheme_for(plan, options)
        require_memory(plan.size, scheme, options.accelerated)
        self._backend.share_products(plan.is_mostly_sparse)
        metric = Metric(plan)
        steps, classes = metric.initial, metric.classes
        ties = None if classes is None else hash(classes.tobytes())
        shape = (
            plan.recipe.presolve,
            plan.recipe.rescale,
            plan.recipe.careful,
            plan.size,
            len(plan.gradients),
            len(plan.nodes),
            ties,
        )
        is_close = memory is not None or bool(lead and lead.is_close)
        polisher = Polisher(plan, ledger, is_close)
        if memory is not None and memory.shape == shape:
            start, steps = memory.resumed(plan, steps) if options.adaptive else (memory.start, steps)
        elif lead and (given := lead.handover) and len(given.force) == plan.size and scheme.n == 2:
            start = Start(plan.extend(x), np.array([given.force, -given.force]), given.gamma)
            steps = given.metric(steps)
        else:
            betas = lead.betas if lead and len(lead.betas or ()) == scheme.p else None
            start = Start(plan.extend(x), None, None if plan.gradients else 1.0, betas=betas)
        is_new = is_close and (memory is None or memory.is_outdated)
        if is_new and (better := polisher.open(start.x, start.gamma)) is not None:
            start = replace(start, x=better.x, forces=better.forces)
        elif start.forces is None:
            start = replace(start, forces=_first_forces(plan, x, metric, scheme.n, lead, options))
        is_adapted = memory is not None and steps is memory.steps
        framed, kept = Framed(plan), memory.frames if memory is not None and is_adapted else None
        if kept is not None and kept.plain is plan and start.forces is not None:
            framed, steps = kept.framed, kept.steps
            point, forces = framed.enter(start.x, start.forces)
            start = replace(start, x=point, forces=forces)
        self._launch(plan, framed, metric, start, steps, is_adapted)
        self._shape, self._polisher, self._sifter = shape, polisher, Sifter(plan, metric, ledger)
        first = min(plan.patience, max(_FIRST_LOOK, _FIRST_SHARE * plan.patience))
        self._impatient = self._began + first if options.may_replan and options.tol else math.inf

    def _launch(
        self, plan: Plan, framed: Framed, metric: Metric, start: Start, steps: Array, is_adapted: bool
    ) -> None:
        ledger, scheme = self._ledger, scheme_for(plan, self._ledger.options)
        nodes, operators = framed.plan.bind(steps, start.x)
        run = Run(operators, scheme, start, self._backend, ledger, plan.is_erratic)
        point_maker = PointMaker(plan, self._domain)
        self.plan, self.scheme, self.steps, self.run = plan, scheme, steps, run
        self._nodes, self._point, self._frames = nodes, point_maker, (framed, framed)
        self._adapter = adapter_for(plan, framed, metric, ledger, is_adapted)
        self._thrift = Thrift(plan, ledger)


def _first_forces(
    plan: Plan, x: Array, metric: Metric, nodes: int, lead: Lead | None, options: Options
) -> Array | None:
    lead = Lead() if plan.relies_on_polish else lead
    forces = None if lead is None else plan.forces_at(x, metric.initial, nodes, lead.gradient)
    return plan.steadying_forces(x, nodes) if forces is None and options.adaptive else forces
