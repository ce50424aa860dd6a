"""Puts f back into the objective where a model minimises a scalar t subject to f <= t.

As a cost, f can be used by its gradient, fused, screened and polished; as a constraint it cannot.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, dense
from splitmodel.compiler.collect.layout import VariableLayout
from splitmodel.compiler.collect.reducing.ties import Removal
from splitmodel.modelling.affine.arithmetic import Add, Divide, Scaling, divide, multiply
from splitmodel.modelling.affine.rearrange import reshape
from splitmodel.modelling.atoms.base import Atom
from splitmodel.modelling.atoms.user import Own
from splitmodel.modelling.constraints import Constraint, Inequality
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Variable
from splitmodel.modelling.objective import Objective
from splitmodel.modelling.tree import evaluate, leaves, post_order

_ROUNDS = 4  # of bounds on bounds

Summand = tuple[int, Expression]  # with its sign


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
        return np.full(self.constraint.shape, _number(self.dual))[()]


class Statement(NamedTuple):
    """A model as it is lowered. Each of the `heights` may read those after it."""

    cost: Expression
    constraints: list[Constraint]
    heights: tuple[Height, ...] = ()


def without_heights(
    objective: Objective, constraints: list[Constraint], variables: Sequence[Variable]
) -> Statement:
    statement = Statement(objective.expr, constraints)
    has_scalars = any(variable.size == 1 for variable in variables)
    for _ in range(_ROUNDS if has_scalars and not objective.expr.sharded else 0):
        if (later := _inlined(statement, objective.sign)) is None:
            break
        statement = later
    return statement


def _inlined(statement: Statement, direction: float) -> Statement | None:
    scalars = [each for each in statement.constraints if isinstance(each, Inequality) and each.size == 1]
    summands = list(_summands(statement.cost, 1)) if scalars else []
    prices = {found[0]: (k, found[1]) for k, part in enumerate(summands) if (found := _multiple(*part))}
    heights = {}
    for constraint in scalars if prices else ():
        if (height := _height(constraint, prices, direction)) is not None:
            heights[height.variable] = height
    if not heights:
        return None

    places, used = {prices[each][0] for each in heights}, {each.constraint for each in heights.values()}
    others: list[object] = [node for k, (_, node) in enumerate(summands) if k not in places]
    others += [each for each in statement.constraints if each not in used]
    read = set(leaves(others + [each.definition for each in heights.values()], Variable))
    if not (chosen := [each for each in heights.values() if each.variable not in read]):
        return None
    for height in chosen:
        k, price = prices[height.variable]
        summands[k] = _scaled(price, reshape(height.definition, ()))
    signs, nodes = zip(*summands, strict=True)
    gone = {height.constraint for height in chosen}
    rest = [each for each in statement.constraints if each not in gone]
    return Statement(Add(nodes, signs, statement.cost.shape), rest, (*statement.heights, *chosen))


def _height(
    constraint: Inequality, prices: dict[Variable, tuple[int, Expression]], direction: float
) -> Height | None:
    if any(side.constant and (side.infinite or side.parametric) for side in constraint.args):
        return None  # a bound may be infinite, unlike a cost
    parts = [*_summands(constraint.args[0], 1), *_summands(constraint.args[1], -1)]
    for k, part in enumerate(parts):
        variable, coefficient = _multiple(*part) or (None, None)
        if variable not in prices or coefficient is None or coefficient.parametric:
            continue
        if not (factor := -_number(coefficient)) or len(parts) == 1:
            continue
        dual = prices[variable][1] * (direction / factor)
        signs, nodes = zip(*parts[:k], *parts[k + 1 :], strict=True)
        if not dual.nonneg or not _is_plain(rest := Add(nodes, signs, constraint.shape)):
            continue
        sign, definition = _scaled(Constant(1 / factor), nodes[0] if signs == (1,) else rest)
        definition = definition if sign > 0 else -definition
        is_free = (definition.nonneg or not variable.nonneg) and (definition.nonpos or not variable.nonpos)
        if is_free and not (variable.limits or variable.definite):
            return Height(variable, constraint, definition, dual)
    return None


def _summands(root: Expression, sign: int) -> Iterator[Summand]:
    waiting, visits = [(sign, root)], Counter[Expression]()
    while waiting:
        sign, node = waiting.pop()
        visits[node] += 1
        if isinstance(node, Add) and not node.label and visits[node] == 1:  # a shared sum stays whole
            waiting += [(sign * own, arg) for own, arg in zip(node.signs[::-1], node.args[::-1], strict=True)]
        else:
            yield sign, node


def _multiple(sign: int, node: Expression) -> tuple[Variable, Expression] | None:
    """The scalar variable of which it is a constant multiple, and that constant."""
    if node.nonlinear or node.constant or node.size != 1:
        return None
    factor: Expression = Constant(float(sign))
    while not isinstance(node, Variable):
        if isinstance(node, Add) and len(node.args) == 1:
            factor, node = factor * node.signs[0], node.args[0]
        elif isinstance(node, Scaling):
            constant, other = node.args if node.args[0].constant else node.args[::-1]
            factor, node = (divide if isinstance(node, Divide) else multiply)(factor, constant), other
        else:
            return None
    return node, reshape(factor, ())


def _scaled(factor: Expression, node: Expression) -> Summand:
    if factor.parametric:
        return 1, multiply(factor, node)
    value = _number(factor)
    return -1 if value < 0 else 1, node if abs(value) == 1 else multiply(abs(value), node)


def _number(constant: Expression) -> float:
    return float(np.ravel(dense(constant.value))[0])


def _is_plain(definition: Expression) -> bool:
    """Whether it holds unknowns and will be finite at the answer. An atom can end a hair outside the domain
    of another, and users' terms have rules of their own in a constraint."""
    if definition.constant or definition.sharded:
        return False
    atoms = [node for node in post_order([definition]) if isinstance(node, Atom) and node.nonlinear]
    outer = [atom for atom in atoms if any(operand.nonlinear for operand in atom.operands)]
    is_limited = any(atom.domain(atom.operands) is not None or atom.domain_set() for atom in outer)
    return not (is_limited or any(isinstance(atom, Own) for atom in atoms))
