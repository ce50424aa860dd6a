"""A sum of Euclidean norms as one atom. A limit on it is then one set, and not a cone for each norm."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.compiler.collect.patterns import Bounded
from splitmodel.compiler.collect.reducing.totals import FEWEST_ENTRIES, with_factor
from splitmodel.functions.base import Function
from splitmodel.functions.calculus import SumOfNorms
from splitmodel.modelling.affine.arithmetic import Add, Scaling, multiply
from splitmodel.modelling.affine.products import MatMul
from splitmodel.modelling.affine.rearrange import Reshape, broadcast_to, hstack, reshape, vstack
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Reduction, Trend
from splitmodel.modelling.atoms.norms import Norm2
from splitmodel.modelling.constraints import Inequality
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant

_MOST_PADDING = 2.0  # times the entries, once zeros have made all the norms equally long

_Weighted = tuple[Expression, Step]


class _ColumnLengths(Reduction):
    title, trend, positive = "sum_of_norms", Trend.WITH_SIZE, True

    def function(self, *data: Value) -> Function:
        return SumOfNorms(*self.operands[0].shape)


def limited_norms(constraint: Inequality) -> Bounded | None:
    """The constraint as Σ weight · ‖e‖ <= constant, if it is one, with fixed positive weights."""
    if constraint.size != 1 or (found := _summands(*constraint.args)) is None:
        return None
    norms, constants = found
    count, rows = sum(norm.size for norm, _ in norms), max(norm.width for norm, _ in norms)
    if count < FEWEST_ENTRIES or count * rows > _MOST_PADDING * sum(n.size * n.width for n, _ in norms):
        return None
    columns, weights = hstack([_columns(norm, rows) for norm, _ in norms]), np.hstack([w for _, w in norms])
    if (weights < (scale := float(weights.max()))).any():
        columns = multiply(Constant(weights[None] / scale), columns)
    bounds = (Sum(multiply(Constant(-factor / scale), part)) for part, factor in constants)
    return Bounded(_ColumnLengths(columns), sum(bounds, Constant(0.0)), scale)


def _summands(
    lesser: Expression, greater: Expression
) -> tuple[list[tuple[Norm2, Array]], list[_Weighted]] | None:
    """Norms and constants whose weighted entries add up to lesser − greater, if there are such."""
    norms: list[tuple[Norm2, Array]] = []
    constants: list[_Weighted] = []
    waiting: list[_Weighted] = [(greater, -1.0), (lesser, 1.0)]
    seen = set()  # parts that are shared could take exponential time
    while waiting:
        part, factor = waiting.pop()
        weights = np.broadcast_to(factor, part.shape)
        if part.constant:
            constants.append((part, weights))
        elif isinstance(part, Norm2) and not part.operands[0].nonlinear and (weights > 0).all():
            norms.append((part, weights.ravel()))
        elif part.nonlinear and part not in seen and (inner := _parts(part, weights)) is not None:
            waiting += reversed(inner)
            seen.add(part)
        else:
            return None
    return (norms, constants) if norms else None


def _parts(node: Expression, weights: Array) -> list[_Weighted] | None:
    """The same weighted sum of entries, in terms of the node's arguments."""
    if isinstance(node, Add) and all(arg.constant or arg.shape == node.shape for arg in node.args):
        pairs = zip(node.args, node.signs, strict=True)
        return [(broadcast_to(arg, node.shape), sign * weights) for arg, sign in pairs]
    if isinstance(node, Sum | Reshape) and node.size == 1:
        return [(node.args[0], weights.item())]
    if isinstance(node, MatMul) and node.size == 1 and (found := with_factor(node)):
        return [(found[0], weights.item() * found[1])]
    if isinstance(node, Scaling) and (found := with_factor(node)) and found[0].shape == node.shape:
        return [(found[0], weights * found[1])]
    return None


def _columns(norm: Norm2, rows: int) -> Expression:
    columns = reshape(norm.grouped(norm.operands), (norm.width, norm.size))
    return columns if norm.width == rows else vstack([columns, np.zeros((rows - norm.width, norm.size))])
