"""Puts f back into the objective where a model minimises a scalar t subject to f <= t.

As a cost, f can be used by its gradient, fused, screened and polished; as a constraint it cannot.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, dense
from splitmodel.compiler.collect.layout import VariableLayout
from splitmodel.compiler.collect.reducing.summands import Summand, coefficient, number, summands, unscaled
from splitmodel.modelling.affine.arithmetic import Add, multiply
from splitmodel.modelling.affine.rearrange import reshape
from splitmodel.modelling.atoms.base import Atom
from splitmodel.modelling.atoms.user import Own
from splitmodel.modelling.constraints import Constraint, Inequality
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Variable
from splitmodel.modelling.tree import compute, leaves, post_order

_ROUNDS = 4  # of bounds on bounds
_DEPTH = 3  # of the sums that are opened in a constraint, since many may share a long one


class Height(NamedTuple):
    """A variable that the objective presses against its one constraint, and so equals `definition`."""

    variable: Variable
    constraint: Inequality
    definition: Expression
    dual: Expression  # a constant

    def dual_value(self, _: object) -> Array:
        return np.full(self.constraint.shape, number(self.dual))[()]


class Heights:
    """Their places in x, and their values. Each may read those after it."""

    def __init__(self, heights: Sequence[Height], layout: VariableLayout) -> None:
        self._heights, self._layout = heights, layout
        self.spans = [layout.span(height.variable) for height in heights]

    def fill(self, x: Array) -> None:
        values: dict[Expression, Value] = {}
        seen: set[int] = set()
        for height, span in zip(reversed(self._heights), reversed(self.spans), strict=True):
            for node in post_order([height.definition], seen):
                if isinstance(node, Variable):
                    values[node] = self._layout.read(node, x).reshape(node.shape)
                else:
                    values[node] = compute(node, [values[a] for a in node.args]) if node.args else node.value
            x[span] = np.ravel(dense(values[height.definition]))


def without_heights(
    cost: Expression, direction: float, constraints: list[Constraint]
) -> tuple[Expression, list[Constraint], list[Height]]:
    """What is left of a model that minimises `direction` times the cost, and the heights."""
    heights: list[Height] = []
    for _ in range(_ROUNDS):
        if (later := _inlined(cost, direction, constraints)) is None:
            break
        cost, constraints, heights = later[0], _others(constraints, later[1]), heights + later[1]
    return cost, constraints, heights


def _inlined(
    cost: Expression, direction: float, constraints: list[Constraint]
) -> tuple[Expression, list[Height]] | None:
    scalars = [each for each in constraints if isinstance(each, Inequality) and each.size == 1]
    parts = list(summands(cost, 1)) if scalars else []
    inners = [unscaled(node) for _, node in parts]
    places = {inner: k for k, inner in enumerate(inners) if isinstance(inner, Variable)}
    priced = {variable: parts[k] for variable, k in places.items()}
    found = [_height(each, priced, direction) for each in scalars] if priced else []
    if not (likely := list({height.variable: height for height in found if height}.values())):
        return None
    own, definitions = {places[each.variable] for each in likely}, [each.definition for each in likely]
    costs = [node for k, (_, node) in enumerate(parts) if k not in own]
    read = set(leaves([*costs, *definitions, *_others(constraints, likely)], Variable))
    unfit = _unfit(definitions)
    chosen = [each for each in likely if each.variable not in read and each.definition not in unfit]
    if not chosen:
        return None
    for variable, _, definition, _ in chosen:
        parts[places[variable]] = _scaled(coefficient(*priced[variable]), reshape(definition, ()))
    signs, nodes = zip(*parts, strict=True)
    return Add(nodes, signs, cost.shape), chosen


def _others(constraints: list[Constraint], heights: list[Height]) -> list[Constraint]:
    used = {height.constraint for height in heights}
    return [each for each in constraints if each not in used]


def _height(constraint: Inequality, priced: dict[Variable, Summand], direction: float) -> Height | None:
    sides = constraint.args
    if any(side.sharded or (side.constant and (side.infinite or side.parametric)) for side in sides):
        return None  # a bound may be infinite, unlike a cost
    parts = [*summands(sides[0], 1, _DEPTH), *summands(sides[1], -1, _DEPTH)]
    is_linear = not any(side.nonlinear for side in sides)
    for k, part in enumerate(parts):
        if not (isinstance(variable := unscaled(part[1]), Variable) and variable in priced):
            continue
        if variable.limits or variable.definite or (is_linear and (variable.nonneg or variable.nonpos)):
            continue
        if (own := coefficient(*part)).parametric or not (factor := -number(own)):
            continue
        if not (dual := coefficient(*priced[variable]) * (direction / factor)).nonneg:
            continue
        signs, nodes = zip(*parts[:k], *parts[k + 1 :], strict=True)
        rest = nodes[0] if signs == (1,) else Add(nodes, signs, constraint.shape)
        sign, definition = _scaled(Constant(1 / factor), rest)
        definition = definition if sign > 0 else -definition
        is_free = (definition.nonneg or not variable.nonneg) and (definition.nonpos or not variable.nonpos)
        if is_free and not definition.constant:
            return Height(variable, constraint, definition, dual)
    return None


def _scaled(factor: Expression, node: Expression) -> Summand:
    if factor.parametric:
        return 1, multiply(factor, node)
    value = number(factor)
    return -1 if value < 0 else 1, node if abs(value) == 1 else multiply(abs(value), node)


def _unfit(roots: list[Expression]) -> set[Expression]:
    """The nodes that hold a user's term, which has rules of its own in a constraint, or an atom that may
    end a hair outside the domain of another, which would make a height infinite."""
    unfit: set[Expression] = set()
    for node in post_order(roots):
        if node.nonlinear and (not unfit.isdisjoint(node.args) or isinstance(node, Own) or _has_edge(node)):
            unfit.add(node)
    return unfit


def _has_edge(node: Expression) -> bool:
    if not (isinstance(node, Atom) and any(operand.nonlinear for operand in node.operands)):
        return False
    domain = node.domain(node.operands)
    return node.domain_set() is not None if domain is None else not domain.nonneg
