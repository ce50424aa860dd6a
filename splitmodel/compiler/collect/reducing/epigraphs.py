"""Puts f back into the objective where a model minimises a scalar t subject to f <= t.

As a cost, f can be used by its gradient, fused, screened and polished; as a constraint it cannot.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, dense
from splitmodel.compiler.collect.layout import VariableLayout
from splitmodel.compiler.collect.reducing.summands import Summand, coefficient, number, summands, unscaled
from splitmodel.compiler.collect.reducing.ties import Removal
from splitmodel.modelling.affine.arithmetic import Add, multiply
from splitmodel.modelling.affine.rearrange import reshape
from splitmodel.modelling.atoms.base import Atom
from splitmodel.modelling.atoms.user import Own
from splitmodel.modelling.constraints import Constraint, Inequality
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Variable
from splitmodel.modelling.tree import evaluate, leaves, post_order

_ROUNDS = 4  # of bounds on bounds


class Height(NamedTuple):
    """A variable that the objective presses against its one constraint, and so equals `definition`."""

    variable: Variable
    constraint: Inequality
    definition: Expression
    dual: Expression  # a constant

    def removal(self, layout: VariableLayout) -> Removal:
        variables = leaves([self.definition], Variable)

        def value(x: Array) -> Array:
            known = {each: layout.read(each, x).reshape(each.shape) for each in variables}
            return np.ravel(dense(evaluate(self.definition, known)))

        return Removal(layout.span(self.variable), [], value, lambda found: None)

    def dual_value(self, _: object) -> Array:
        return np.full(self.constraint.shape, number(self.dual))[()]


def without_heights(
    cost: Expression, direction: float, constraints: list[Constraint]
) -> tuple[Expression, list[Constraint], list[Height]]:
    """What is left of a model that minimises `direction` times the cost. A height may read those after it."""
    heights: list[Height] = []
    for _ in range(_ROUNDS):
        scalars = [each for each in constraints if isinstance(each, Inequality) and each.size == 1]
        parts = list(summands(cost, 1)) if scalars else []
        places = {
            inner: k for k, (_, node) in enumerate(parts) if isinstance(inner := unscaled(node), Variable)
        }
        prices = {variable: coefficient(*parts[k]) for variable, k in places.items()}
        found = [_height(each, prices, direction) for each in scalars] if prices else []
        if not (likely := list({height.variable: height for height in found if height}.values())):
            break
        own = {places[height.variable] for height in likely}
        readers = [node for k, (_, node) in enumerate(parts) if k not in own]
        readers += [height.definition for height in likely]
        read = set(leaves([*readers, *_others(constraints, likely)], Variable))
        if not (chosen := [height for height in likely if height.variable not in read]):
            break
        for variable, _, definition, _ in chosen:
            parts[places[variable]] = _scaled(prices[variable], reshape(definition, ()))
        signs, nodes = zip(*parts, strict=True)
        cost, constraints, heights = (
            Add(nodes, signs, cost.shape),
            _others(constraints, chosen),
            heights + chosen,
        )
    return cost, constraints, heights


def _others(constraints: list[Constraint], heights: list[Height]) -> list[Constraint]:
    used = {height.constraint for height in heights}
    return [each for each in constraints if each not in used]


def _height(constraint: Inequality, prices: dict[Variable, Expression], direction: float) -> Height | None:
    if any(side.constant and (side.infinite or side.parametric) for side in constraint.args):
        return None  # a bound may be infinite, unlike a cost
    parts = [*summands(constraint.args[0], 1), *summands(constraint.args[1], -1)]
    for k, part in enumerate(parts):
        if not (isinstance(variable := unscaled(part[1]), Variable) and variable in prices):
            continue
        if (own := coefficient(*part)).parametric or not (factor := -number(own)):
            continue
        dual = prices[variable] * (direction / factor)
        signs, nodes = zip(*parts[:k], *parts[k + 1 :], strict=True)
        if not dual.nonneg or not _is_plain(rest := Add(nodes, signs, constraint.shape)):
            continue
        sign, definition = _scaled(Constant(1 / factor), nodes[0] if signs == (1,) else rest)
        definition = definition if sign > 0 else -definition
        is_free = (definition.nonneg or not variable.nonneg) and (definition.nonpos or not variable.nonpos)
        if is_free and not (variable.limits or variable.definite):
            return Height(variable, constraint, definition, dual)
    return None


def _scaled(factor: Expression, node: Expression) -> Summand:
    if factor.parametric:
        return 1, multiply(factor, node)
    value = number(factor)
    return -1 if value < 0 else 1, node if abs(value) == 1 else multiply(abs(value), node)


def _is_plain(definition: Expression) -> bool:
    """Whether it holds unknowns and will be finite at the answer. An atom can end a hair outside the domain
    of another, and users' terms have rules of their own in a constraint."""
    if definition.constant or definition.sharded:
        return False
    atoms = [node for node in post_order([definition]) if isinstance(node, Atom) and node.nonlinear]
    outer = [atom for atom in atoms if any(operand.nonlinear for operand in atom.operands)]
    is_limited = any(atom.domain(atom.operands) is not None or atom.domain_set() for atom in outer)
    return not (is_limited or any(isinstance(atom, Own) for atom in atoms))
