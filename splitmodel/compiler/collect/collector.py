"""The pass itself, and its way back to the user's variables and constraints."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.batch import Batch, Batcher
from splitmodel.compiler.collect.constraints import lower_constraint
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.forms import Forms
from splitmodel.compiler.collect.layout import VariableLayout
from splitmodel.compiler.collect.long_sums import name_long_sums
from splitmodel.compiler.collect.lowering import Lowering
from splitmodel.compiler.collect.reducing.budgets import widest_as_rows
from splitmodel.compiler.collect.reducing.common_part import without_common_part
from splitmodel.compiler.collect.reducing.epigraphs import Heights
from splitmodel.compiler.collect.reducing.intercepts import Centrer
from splitmodel.compiler.collect.reducing.reduction import Change, Drafted, Reducer, Reduction
from splitmodel.compiler.collect.reducing.soft_maxima import Leveller
from splitmodel.compiler.collect.reducing.statement import Statement, restated
from splitmodel.compiler.collect.reducing.summands import number
from splitmodel.compiler.collect.slots import Draft, Slot, overflow
from splitmodel.compiler.model import Model, Term
from splitmodel.errors import ParameterError
from splitmodel.linear.forms.finish import coefficients
from splitmodel.linear.forms.form import Form
from splitmodel.modelling.constraints import Constraint
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Auxiliary, Declared, Parameter, Variable
from splitmodel.modelling.objective import Objective
from splitmodel.modelling.sharded.uses import without_shards
from splitmodel.modelling.tree import leaves, post_order


class Collector:
    """Collects one model, and again cheaply whenever its Parameters have changed."""

    def __init__(self, objective: Objective, constraints: Iterable[Constraint]) -> None:
        self._objective = objective
        self._constraints = list(dict.fromkeys(constraints))
        declared = leaves([objective, *self._constraints], Declared)
        self.variables = [leaf for leaf in declared if isinstance(leaf, Variable)]
        self.parameters = [leaf for leaf in declared if isinstance(leaf, Parameter)]
        self._programs: dict[tuple[bool, bool], _Program] = {}

    def collect(self, presolve: bool = True, reduce: bool = False, uncentred: bool = False) -> Collected:
        """With `reduce`, slack variables are taken out. If `uncentred`, sparse maps keep their means."""
        mode = presolve, reduce
        if mode not in self._programs:
            self._objective.check_dcp()
            for constraint in self._constraints:
                constraint.check_dcp()
        for parameter in self.parameters:
            if parameter.value is None:
                raise ParameterError(
                    f"The Parameter {parameter} has no value. Set its .value before solving."
                )
        if mode in self._programs:
            return self._programs[mode].collect(uncentred)
        collected = self._lower(presolve, reduce, 0)
        unknowns = sum(variable.size for variable in self.variables)
        if reduce and (widest := widest_as_rows(collected.model, unknowns)):
            return self._lower(presolve, reduce, widest)
        return collected

    def _lower(self, presolve: bool, reduce: bool, widest: int) -> Collected:
        statement = Statement(self._objective.expr, self._constraints)
        if reduce:
            statement = restated(self._objective, self._constraints, self.variables)
        lowering = Lowering(presolve, reduce, statement, widest)
        program = _Program(self._objective, statement, self.variables, bool(self.parameters), lowering)
        collected = program.collect()
        self._programs[presolve, reduce] = program
        return collected


class _Program:
    """The lowered model, with all that can be kept from one set of Parameter values to the next."""

    def __init__(
        self,
        objective: Objective,
        statement: Statement,
        variables: list[Variable],
        has_parameters: bool,
        lowering: Lowering,
    ) -> None:
        self.statement, self._lowering, presolve = statement, lowering, lowering.presolve
        self.objective, self._cost = objective, lowering.objective(without_shards(statement.cost))
        heights = {height.variable for height in statement.heights}
        for variable in variables:
            for implied in () if variable in heights else variable.implied():
                lower_constraint(implied, lowering)
        self.readers = {each: lower_constraint(each, lowering) for each in statement.constraints}
        self.readers |= {height.constraint: height.dual_value for height in statement.heights}
        lowering.let_limits_turn()
        named = name_long_sums(lowering) if presolve else {}
        self._slots = lowering.slots + lowering.domain
        roots = [self._cost, *[root for slot in self._slots for root in slot.roots]]
        order = post_order(roots)
        markers = dict.fromkeys([marker for marker, _ in lowering.markers.values()])
        helpers = [node for node in order if type(node) is Auxiliary and node not in markers]
        self.variables, self._has_parameters = variables, has_parameters
        self.layout = VariableLayout([*variables, *helpers, *markers])
        self.user_size = self.layout.starts[len(variables)]
        self.size = lowering.size = self.layout.starts[len(variables) + len(helpers)]
        self._forms = Forms(roots, order, self.layout, named)
        self._batchers = Batcher(presolve), Batcher(True)
        removed = Heights(statement.heights, self.layout)
        self._reducer = Reducer(self.layout, self.size, lowering.widest_as_rows, removed)
        self._leveller, self._centrer = Leveller(), Centrer()
        self._scalars = [
            self.layout.span(each).start for each in variables if each.size == 1 and each not in heights
        ]
        self._orientations = np.repeat(
            [orientation for _, orientation in lowering.markers.values()], [marker.size for marker in markers]
        )
        self._row: Array | None = None  # the cost of each entry of x, then the weight of each group
        self._drafts: dict[Slot, list[Draft]] = {}
        self._changed: set[Expression] = set()  # cleared only by a collection that succeeds

    def collect(self, uncentred: bool = False) -> Collected:
        changed, lowering = self._changed, self._lowering
        changed |= self._forms.update()
        old = self._row
        row = self._costs() if old is None or self._cost in changed else old
        if old is not None and row is not old:
            changed.update(
                self.layout.owners((row[self.size :] != old[self.size :]).nonzero()[0] + self.size)
            )
        for slot in self._slots:
            marker = lowering.markers[slot][0] if slot in lowering.markers else None
            if old is None or marker in changed or not changed.isdisjoint(slot.roots):
                self._drafts[slot] = slot.drafts(
                    self._forms, None if marker is None else row[self.layout.span(marker)]
                )
        offset = self._forms.offset(self._cost)
        constant = 0.0 if offset is None else self.objective.sign * float(offset[0])
        if not np.isfinite(constant):
            raise overflow(self.objective)
        own, limits = (
            [draft for slot in slots for draft in self._drafts[slot]]
            for slots in (lowering.slots, lowering.domain)
        )
        drafted = Drafted(own, limits, row[: self.size].copy(), constant)
        drafted, reduction = (
            self._reducer.reduce(drafted) if lowering.reduce else (drafted, Reduction.none(self.size))
        )
        size = len(drafted.linear)
        terms, domain = (
            self._batchers[0].terms(drafted.terms, size),
            self._batchers[1].terms(drafted.domain, size),
        )
        self._row = row
        changed.clear()
        sources = tuple(dict.fromkeys(lowering.linear_sources))
        model = Model(size, tuple(terms.values()), drafted.linear, drafted.constant, sources)
        bounds = tuple(domain.values())
        if lowering.reduce:
            forms = [batch[0].form for batch in terms]
            model, changes = self._straightened(model, forms, bounds, reduction, uncentred)
            terms, reduction = (
                dict(zip(terms, model.terms, strict=False)),
                replace(reduction, changes=changes),
            )
        return Collected(model, bounds, self, terms, reduction)

    def _straightened(
        self, model: Model, forms: list[Form], domain: tuple[Term, ...], reduction: Reduction, uncentred: bool
    ) -> tuple[Model, tuple[Change, ...]]:
        """With what its columns have in common taken out of them."""
        changes: list[Change] = []
        model = self._leveller.level(model)
        scalars = reduction.kept.searchsorted(self._scalars)
        if centred := self._centrer.centre(model, forms, domain, scalars, not uncentred):
            model, changes = centred[0], [centred[1]]
        # Warm starts rely on the polish, which an equation would delay.
        if not (self._has_parameters or domain) and (split := without_common_part(model, forms)):
            model, changes = split[0], [*changes, split[1]]
        return model, tuple(changes)

    def _costs(self) -> Array:
        row = self.objective.sign * coefficients(self._forms.form(self._cost), self.layout.starts[-1])
        if not np.isfinite(row).all():
            raise overflow(self.objective)
        row[self.size :] = np.maximum(row[self.size :] * self._orientations, 0.0)
        return row


class Collected:
    """A Model, and the way back from its solution to what the user wrote.

    `domain` holds bounds on affine rows, without which the objective or a constraint is not finite.
    """

    def __init__(
        self,
        model: Model,
        domain: tuple[Term, ...],
        program: _Program,
        terms: dict[Batch, Term],
        reduction: Reduction,
    ) -> None:
        self.model = model
        self.domain = domain
        self.variables = program.variables
        self.user_size = int(reduction.kept.searchsorted(program.user_size))  # the first entries of x
        self.reduction, self._all_users = reduction, program.user_size
        self._layout, self._readers, self._terms = program.layout, program.readers, terms
        self._sign, self._statement = program.objective.sign, program.statement
        self._x: Array | None = None

    def start(self) -> Array:
        """The variables' current values, with zeros where there are none."""
        known = [(variable, value) for variable in self.variables if (value := variable.value) is not None]
        if not known:
            return np.zeros(self.model.size)  # where an intercept is at its level, not at the user's zero
        x = np.zeros(self.reduction.size)
        for variable, value in known:
            x[self._layout.columns(variable)] = np.ravel(value)
        return self.reduction.reduced(x, self.user_size)

    def write_values(self, x: Array | None) -> Array | None:
        """Returns the entries of all the user's variables, flat."""
        self._x = None if x is None else np.array(x)
        whole = None if x is None else self.reduction.restored(x)[: self._all_users]
        for variable in self.variables:
            variable.store(None if whole is None else self._layout.read(variable, whole))
        return whole

    def objective_at(self, x: Array) -> float:
        """The minimised cost as it is stated, with no helpers. Leaves the variables at x."""
        self.write_values(x)
        return self._sign * number(self._statement.cost)

    def write_duals(self, multipliers: Sequence[Array] | None, is_at_floor: bool = False) -> None:
        """Set each dual value from a subgradient of each term, taken at the point last written."""
        found = None
        if multipliers is not None:
            if (root := self._statement.root) and self._readers:
                scale = 0.0 if is_at_floor else root.slope()  # at a norm of zero, their ratio to it is noise
                multipliers = [scale * part for part in multipliers]
            found = Multipliers(
                self._terms,
                multipliers[: len(self._terms)],
                lambda: self.start() if self._x is None else self._x,
            )
            self.reduction.enter_duals(found)
        for constraint, read in self._readers.items():
            constraint.dual_value = None if found is None else read(found)

    def names(self, indices: Iterable[int]) -> list[str]:
        """What the user calls some entries of x."""
        return self._layout.names(self.reduction.kept[index] for index in indices)
