"""A limit on a sum of several norms, or of several squares, as one set and not a helper for each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.patterns import Bounded, Simplify, Total
from splitmodel.compiler.collect.reducing.totals import FEWEST_ENTRIES, with_factor
from splitmodel.functions.base import Function
from splitmodel.functions.calculus import SumOfNorms
from splitmodel.modelling.affine.arithmetic import Add, Scaling, multiply
from splitmodel.modelling.affine.products import MatMul
from splitmodel.modelling.affine.rearrange import Reshape, broadcast_to, hstack, reshape, vstack
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Atom, Reduction, Trend
from splitmodel.modelling.atoms.norms import Norm2
from splitmodel.modelling.atoms.piecewise import Abs
from splitmodel.modelling.atoms.power import Square
from splitmodel.modelling.constraints import Inequality
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant

_MOST_PADDING = 2.0  # times the entries, once zeros have made all the norms equally long


class _Weighted(NamedTuple):
    """The sum of a node's entries, each times its weight."""

    node: Expression
    weights: Array


class _ColumnLengths(Reduction):
    title, trend, positive = "sum_of_norms", Trend.WITH_SIZE, True

    def function(self, *data: Value) -> Function:
        return SumOfNorms(*self.operands[0].shape)


def limited_sum(constraint: Inequality, simplify: Simplify) -> Bounded | None:
    """The constraint as a bound on one atom, if it is such a limit and its weights are fixed and positive."""
    if not (count := constraint.size) or (parts := _summands(constraint, simplify)) is None:
        return None
    atoms = [node for node, _ in parts if isinstance(node, Atom) and node.nonlinear]
    rest = [part for part in parts if not part.node.nonlinear]
    is_fixed = all(part.node.constant for part in rest)
    if not is_fixed and any(part.node.infinite for part in rest):
        return None
    weights = np.concatenate([part.weights.ravel() for part in parts if part.node.nonlinear])
    scale, total = float(weights.max()), None
    if all(isinstance(atom, Square) for atom in atoms):
        total = _of_squares(atoms, weights / scale, count)
    elif count == 1 and not any(isinstance(atom, Square) for atom in atoms):
        total = _of_norms(atoms, weights / scale, is_fixed)
    if total is None:
        return None
    bounds = (Sum(reshape(_times(-own / scale, node), (-1, count)), 0) for node, own in rest)
    return Bounded(total, reshape(sum(bounds, Constant(np.zeros(count))), total.shape), scale)


def _of_squares(atoms: list[Atom], weights: Array, count: int) -> Atom:
    roots = vstack([reshape(atom.operands[0], (-1, count)) for atom in atoms])
    squares = Square(_times(np.sqrt(weights).reshape(-1, count), roots))
    return Total(squares, Sum(squares, 0))


def _of_norms(atoms: list[Atom], weights: Array, is_fixed: bool) -> Atom | None:
    blocks = [reshape(atom.grouped(atom.operands), (-1, atom.size)) for atom in atoms]
    rows, count = max(block.shape[0] for block in blocks), len(weights)
    if count < FEWEST_ENTRIES or rows * count > _MOST_PADDING * sum(block.size for block in blocks):
        return None
    if rows == len(atoms) == 1 or (rows > 1 and not is_fixed):
        return None  # one ℓ1 norm's weights can stay in a linear row, and an epigraph would tie all steps
    columns = _times(weights[None], hstack([_padded(block, rows) for block in blocks]))
    return _ColumnLengths(columns) if rows > 1 else Total(sizes := Abs(columns), Sum(sizes))


def _times(factors: Array, node: Expression) -> Expression:
    return node if (factors == 1).all() else multiply(Constant(factors), node)


def _padded(block: Expression, rows: int) -> Expression:
    missing = rows - block.shape[0]
    return vstack([block, np.zeros((missing, block.shape[1]))]) if missing else block


def _summands(constraint: Inequality, simplify: Simplify) -> list[_Weighted] | None:
    """Its left side less its right, if each part is affine, or a norm or square of an affine expression."""
    lesser, greater = (broadcast_to(side, constraint.shape) for side in constraint.args)
    waiting = [_evenly(greater, -1.0), _evenly(lesser, 1.0)]
    parts, seen = [], set()  # to follow shared nodes again could take exponential time
    while waiting:
        node, weights = part = waiting.pop()
        if not node.nonlinear:
            parts.append(part)
        elif isinstance(node, Atom) and (simpler := simplify(node, True)) is not None:
            waiting.append(_Weighted(simpler, weights.reshape(simpler.shape)))
        elif isinstance(node, Norm2 | Abs | Square) and not node.operands[0].nonlinear:
            if not (node.size and 0 < weights.min() <= weights.max() < np.inf):
                return None
            parts.append(part)
        elif node not in seen and (inner := _opened(node, weights)) is not None:
            waiting += reversed(inner)
            seen.add(node)
        else:
            return None
    return parts if any(part.node.nonlinear for part in parts) else None


def _opened(node: Expression, weights: Array) -> list[_Weighted] | None:
    """The same weighted sum, in terms of the node's arguments."""
    if isinstance(node, Add):
        pairs = zip(node.args, node.signs, strict=True)
        return [_Weighted(broadcast_to(arg, node.shape), sign * weights) for arg, sign in pairs]
    if isinstance(node, Sum | Reshape) and node.size == 1:
        return [_evenly(node.args[0], weights.item())]
    if isinstance(node, MatMul) and node.size == 1 and (found := with_factor(node)):
        return [_Weighted(found[0], weights.item() * found[1])]
    if isinstance(node, Scaling) and (found := with_factor(node)) and found[0].shape == node.shape:
        return [_Weighted(found[0], weights * found[1])]
    return None


def _evenly(node: Expression, weight: float) -> _Weighted:
    return _Weighted(node, np.full(node.shape, weight))
