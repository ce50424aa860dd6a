"""Restates a whole model before it is lowered: without scalar heights, and with a lone norm squared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from splitmodel.compiler.collect.patterns import selects
from splitmodel.compiler.collect.reducing.epigraphs import Height, without_heights
from splitmodel.compiler.collect.reducing.summands import coefficient, number, summands, unscaled
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.norms import Norm2
from splitmodel.modelling.atoms.power import Square
from splitmodel.modelling.constraints import Constraint
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Variable
from splitmodel.modelling.objective import Objective


class Root(NamedTuple):
    """The user's objective, up to a constant, where the cost is the square of its norm."""

    weight: float
    norm: Norm2

    def slope(self) -> float:
        """In that cost, at the variables' values."""
        length = number(self.norm)
        return self.weight / (2 * length) if length else 0.0


class Statement(NamedTuple):
    cost: Expression
    constraints: list[Constraint]
    heights: Sequence[Height] = ()
    root: Root | None = None


def restated(objective: Objective, constraints: list[Constraint], variables: Sequence[Variable]) -> Statement:
    statement = Statement(objective.expr, constraints)
    if objective.expr.sharded:
        return statement
    if any(variable.size == 1 for variable in variables):
        statement = Statement(*without_heights(objective.expr, objective.sign, constraints))
    return _squared(statement, objective.sign)


def _squared(statement: Statement, direction: float) -> Statement:
    """The square has the same minimisers, and is smooth and separable."""
    moving = (part for part in summands(statement.cost, 1) if not part[1].constant)
    if (part := next(moving, None)) is None or next(moving, None):
        return statement
    if not isinstance(norm := unscaled(part[1]), Norm2) or norm.width == 1:
        return statement
    if selects(norm.operands):
        return statement  # only the norm's own prox gives exact zeros
    if (factor := coefficient(*part)).parametric or not (weight := direction * number(factor)):
        return statement
    squares = Sum(Square(norm.args[0])).named("square", norm)
    return statement._replace(cost=squares if direction > 0 else -squares, root=Root(weight, norm))
