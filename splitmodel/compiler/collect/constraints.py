"""Constraints as slots, each with the way back from the slots' multipliers to its dual value."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.duals import Multipliers
from splitmodel.compiler.collect.lowering import Lowering
from splitmodel.compiler.collect.patterns import (
    Bounded,
    Total,
    bounded,
    for_each_entry,
    piecewise_linear,
    selects,
)
from splitmodel.compiler.collect.slots import BoxSlot, FunctionSlot
from splitmodel.functions import cones, epigraph, norms, spectral
from splitmodel.functions.base import Function
from splitmodel.modelling.affine.rearrange import Join, transpose
from splitmodel.modelling.atoms.order import Max
from splitmodel.modelling.cones import SOC, ExpCone, Semidefinite
from splitmodel.modelling.constraints import Constraint, Equality, Inequality, Interval
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.sharded.uses import refusal

Reader = Callable[[Multipliers], Any]


def lower_constraint(constraint: Constraint, lowering: Lowering) -> Reader:
    if any(arg.sharded for arg in constraint.args):
        raise refusal(f"The constraint {constraint}")
    shape = constraint.shape
    if isinstance(constraint, Inequality) and any(arg.nonlinear for arg in constraint.args):
        found = bounded(constraint, lowering.simpler, lowering.regrouped)
        if found is None and lowering.reduce and (joined := lowering.joiner.limit(constraint)) is not None:
            found = bounded(joined, lowering.simpler, lowering.regrouped)
        if found is not None and (dual := _one_atom(found, constraint, lowering)) is not None:
            return lambda multipliers: (np.maximum(dual(multipliers), 0.0).reshape(shape) / found.factor)[()]
    args = [lowering.nested(arg) for arg in constraint.args]
    if is_scalar_cone := isinstance(constraint, Semidefinite) and shape == (1, 1):
        args.reverse()
    if is_scalar_cone or isinstance(constraint, Inequality | Equality):
        equal = isinstance(constraint, Equality)
        slot, sign = lowering.at_most(args[0], args[1], constraint, equal)
        least = -np.inf if equal else 0.0
        return lambda multipliers: np.maximum(sign * multipliers.of(slot), least).reshape(shape)[()]
    if isinstance(constraint, Interval):
        lowering.add(BoxSlot(args[0], args[1], args[2], constraint))
        return lambda multipliers: None

    def cone(function: Function, argument: Expression) -> Callable[[Multipliers], Array]:
        slot = lowering.add(
            FunctionSlot(lambda: function, (), argument, argument.size // function.width, constraint)
        )
        return lambda multipliers: -multipliers.of(slot)

    if isinstance(constraint, Semidefinite):
        matrix = cone(spectral.PSDCone(shape[0]), args[0] - args[1])
        return lambda multipliers: matrix(multipliers).reshape(shape)
    if isinstance(constraint, ExpCone):
        triple = cone(cones.ExpCone(), Join(args))
        return lambda multipliers: list(triple(multipliers).reshape(3, *args[0].shape))
    if isinstance(constraint, SOC):
        flip = constraint.axis == 1
        columns = transpose(args[1]) if flip else args[1]
        rows = cone(epigraph.Epigraph(norms.Norm2(columns.size // shape[0])), Join([columns, args[0]]))
        return lambda multipliers: [(dual := rows(multipliers))[-1], dual[:-1].T if flip else dual[:-1]]
    raise TypeError(f"{constraint!r} is not a kind of constraint that splitmodel knows.")


def _one_atom(
    found: Bounded, constraint: Constraint, lowering: Lowering
) -> Callable[[Multipliers], Array] | None:
    """Lower f <= bound with no helper variable, unless linear rows with helpers suit the solver better."""
    atom, bound = found.atom, found.bound
    if lowering.is_conic(atom):
        return None
    if (inner := lowering.peaked(atom)) is not None and isinstance(atom, Max):
        each = _one_atom(found._replace(atom=inner, bound=for_each_entry(atom, bound)), constraint, lowering)
        if each is not None:
            return lambda multipliers: each(multipliers).reshape(inner.shape).sum(axis=atom.axis)
    if isinstance(atom, Total) and piecewise_linear(atom.entrywise) and lowering.presolve:
        ball = atom.entrywise.even_pieces and bound.constant and selects(atom.operands)
        if not ((ball and not lowering.widest_as_rows) or lowering.keeps_whole(atom)):
            return None
    as_rows = piecewise_linear(atom) and (lowering.presolve or (atom.even_pieces and bound.constant))
    if as_rows and atom.pieces(atom.operands) is None:
        return None
    operands = [lowering.nested(operand) for operand in atom.operands]
    if as_rows:
        slots = lowering.pieces_below(atom, operands, bound, constraint)
        return lambda multipliers: np.sum(
            [np.abs(multipliers.of(slot)).reshape(-1, atom.size).sum(axis=0) for slot in slots], axis=0
        )
    slot = lowering.function_below(atom, operands, bound, constraint)
    return lambda multipliers: multipliers.of_level(slot) if bound.constant else -multipliers.of(slot)[-1]
