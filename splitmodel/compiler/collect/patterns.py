"""Shapes of expression that have a cheaper treatment than the general one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, dense
from splitmodel.functions import calculus
from splitmodel.functions.base import Function
from splitmodel.modelling.affine.arithmetic import Add, Scaling, multiply
from splitmodel.modelling.affine.rearrange import Join, Reshape, Take, Transpose, broadcast_to, reshape
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Atom, Elementwise, Operands, Reduction
from splitmodel.modelling.atoms.exponential import RelEntr
from splitmodel.modelling.atoms.norms import NormInf
from splitmodel.modelling.atoms.order import Max, SumLargest
from splitmodel.modelling.constraints import Constraint, Inequality
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Variable
from splitmodel.modelling.printing import Printer
from splitmodel.modelling.roles import Pinned
from splitmodel.modelling.shapes import reduced
from splitmodel.modelling.tree import leaves, post_order

Simplify = Callable[[Atom, bool], Expression | None]  # of an atom, and whether it is nested


class Total(Reduction):
    """The sum of a separable atom, as one atom, so that it needs one epigraph and not one for each entry."""

    title = "sum"

    def __init__(self, entrywise: Atom, node: Sum, weights: Array | None = None) -> None:
        """Only a sum of all the entries may have `weights`."""
        self.entrywise, self.orientation, self._weights = entrywise, entrywise.orientation, weights
        super().__init__(*entrywise.operands, axis=node.axis, keepdims=node.keepdims, data=entrywise.data)

    def function(self, *data: Value) -> Function:
        if self._weights is None:
            return calculus.Sum(self.entrywise.function(*data), self.width)
        return calculus.WeightedSum(self.entrywise.function(*data), self._weights.reshape(-1, 1))

    def domain(self, operands: Operands) -> Expression | None:
        return self.entrywise.domain([self.grouped(operands)])

    def text(self, show: Printer) -> str:
        return show.call("sum", self.entrywise)


def total(node: Expression, simplify: Simplify) -> Total | None:
    if not isinstance(node, Sum) or node.args[0].size <= node.size:
        return None
    inner: Expression = node.args[0]
    while isinstance(inner, Elementwise) and (simpler := simplify(inner, True)) is not None:
        inner = simpler
    return Total(inner, node) if isinstance(inner, Elementwise) and len(inner.operands) == 1 else None


def piecewise_linear(atom: Atom) -> bool:
    kind = type(atom)
    return kind.pieces is not Atom.pieces or kind.relaxed is not Atom.relaxed


def is_flat_along_rays(objective: Expression) -> bool:
    """Whether all its atoms are divergences or piecewise linear."""
    return all(isinstance(atom, RelEntr) for atom in _curved_atoms([objective]))


def has_curved_fit(objective: Expression, constraints: Sequence[Constraint]) -> bool:
    """Whether an atom that is not piecewise linear mixes the unknowns."""
    roots = [objective, *(side for constraint in constraints for side in constraint.args)]
    return not all(selects(atom.operands) for atom in _curved_atoms(roots))


def _curved_atoms(roots: Sequence[Expression]) -> list[Atom]:
    atoms = (node for node in post_order(roots) if isinstance(node, Atom) and node.nonlinear)
    return [atom for atom in atoms if not piecewise_linear(atom)]


def selects(roots: Sequence[Expression]) -> bool:
    """Whether each entry is plainly a multiple of one unknown plus a constant."""
    waiting, seen = list(roots), set(roots)
    while waiting:
        node = waiting.pop()
        if isinstance(node, Variable):
            continue
        parts = list(node.args) if isinstance(node, Join) else [arg for arg in node.args if not arg.constant]
        if not isinstance(node, Join) and not (
            len(parts) == 1 and isinstance(node, Take | Transpose | Reshape | Pinned | Add | Scaling)
        ):
            return False
        waiting += [part for part in parts if part not in seen]
        seen.update(parts)
    return True


def unknowns_in(roots: Sequence[Expression]) -> int:
    """The entries of all the variables that occur."""
    return sum(variable.size for variable in leaves(roots, Variable))


def is_peak(atom: Atom) -> bool:
    """Whether it takes the largest entries, and is no group norm that should set some variables to zero."""
    if not isinstance(atom, NormInf):
        return isinstance(atom, Max | SumLargest)
    is_shifted = any(isinstance(node, Add) and len(node.args) > 1 for node in post_order(atom.operands))
    return is_shifted or atom.width >= unknowns_in(atom.operands)


def peaked(atom: Atom, simplify: Simplify) -> Atom | None:
    """The atom of which this one takes the largest entries, if a bound can hold that one directly."""
    if not isinstance(atom, Max):
        return None
    inner: Expression = atom.operands[0]
    while isinstance(inner, Atom) and inner.nonlinear and (simpler := simplify(inner, True)) is not None:
        inner = simpler
    if (whole := total(inner, simplify)) is not None and not piecewise_linear(whole.entrywise):
        inner = whole
    if not (isinstance(inner, Atom) and inner.nonlinear and inner.orientation > 0):
        return None
    return inner if type(inner).relaxed is Atom.relaxed else None


def for_each_entry(peak: Atom, bound: Expression) -> Expression:
    """A bound on the largest entries, as one on all the entries."""
    assert isinstance(peak, Max)
    shape = peak.operands[0].shape
    return broadcast_to(reshape(bound, reduced(shape, peak.axis, True)[1]), shape)


def mixes(objective: Expression, constraints: Sequence[Constraint]) -> bool:
    """Whether any atom or constraint has an entry that reads more than one unknown, or another atom."""
    sides = [side for constraint in constraints for side in constraint.args]
    atoms = [node for node in post_order([objective, *sides]) if isinstance(node, Atom)]
    parts = sides + [operand for atom in atoms for operand in atom.operands]
    is_relation = any(not any(side.constant for side in constraint.args) for constraint in constraints)
    is_nested = any(operand.nonlinear for atom in atoms for operand in atom.operands)
    return (
        is_relation
        or is_nested
        or not selects([part for part in parts if not (part.constant or part.nonlinear)])
    )


class Bounded(NamedTuple):
    """A constraint read as factor · (f − bound) <= 0, for the convex function f of one atom."""

    atom: Atom
    bound: Expression
    factor: Value


def bounded(
    constraint: Inequality, simplify: Simplify, regroup: Callable[[Expression], Expression | None]
) -> Bounded | None:
    """The constraint in that form, if it holds one atom, whose coefficient is fixed and nowhere zero."""
    if not constraint.size:
        return None
    parts: list[tuple[Expression, Value]] = [(constraint.args[0], 1.0), (constraint.args[1], -1.0)]
    rest = []
    while True:
        rest += [part for part in parts if not part[0].nonlinear]
        parts = [part for part in parts if part[0].nonlinear]
        if len(parts) != 1 or parts[0][0].size != constraint.size:
            return None
        node, factor = parts[0]
        node = total(node, simplify) or node
        if isinstance(node, Atom):
            if (simpler := simplify(node, True)) is None:
                break
            parts = [(simpler, factor)]
        elif (regrouped := regroup(node)) is not None:
            parts = [(regrouped, factor)]
        elif isinstance(node, Add):
            parts = [(arg, factor * sign) for arg, sign in zip(node.args, node.signs, strict=True)]
        elif isinstance(node, Pinned) or (isinstance(node, Reshape) and not node.args[0].shape):
            parts = [(node.args[0], factor)]
        elif isinstance(node, Scaling) and not any(arg.constant and arg.parametric for arg in node.args):
            constant, other = node.args if node.args[0].constant else node.args[::-1]
            parts = [(other, factor * node.factor(dense(constant.value)))]
        else:
            return None
    factor = factor * node.orientation
    fixed = all(part.constant for part, _ in rest)
    if not np.all((factor > 0) & np.isfinite(factor)) or (
        not fixed and any(part.infinite for part, _ in rest)
    ):
        return None
    terms = [_times(-weight / factor, part) for part, weight in rest]
    bound = sum(terms[1:], terms[0])
    return Bounded(node, reshape(broadcast_to(bound, constraint.shape), node.shape), factor)


def _times(factor: Value, part: Expression) -> Expression:
    return part if isinstance(factor, float) and factor == 1 else multiply(Constant(factor), part)
