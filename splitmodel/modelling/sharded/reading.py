"""Recognises the sums over rows that shards can compute on their own."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from splitmodel.modelling.affine.arithmetic import Add, Divide, Multiply, divide, multiply
from splitmodel.modelling.affine.products import ColumnProduct, MatMul
from splitmodel.modelling.affine.rearrange import broadcast_to, transpose
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Atom, Elementwise
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant
from splitmodel.modelling.printing import Call
from splitmodel.modelling.shapes import Shape
from splitmodel.modelling.sharded.atoms import Coefficients, Part, RowSum

_ZERO: Expression = Constant(0.0)
_ONE: Expression = Constant(1.0)
_INTERCEPT = Constant(np.ones((1, 1)))

Scaled = tuple[Expression, Expression]  # a constant factor, and what it multiplies


class _NotByRows(Exception):
    pass


def collapsed(node: Expression) -> Expression | None:
    """An equal expression with small arguments, if the node is such a sum. Parameters need values."""
    if not node.sharded or node.constant or node.size != 1:
        return None
    if "_collapsed" not in vars(node):  # kept, because its atoms remember what they learn of the data
        try:
            vars(node)["_collapsed"] = _collapse(node)
        except _NotByRows:
            vars(node)["_collapsed"] = None
    return vars(node)["_collapsed"]


def _collapse(node: Expression) -> Expression | None:
    if isinstance(node, Atom):
        simpler = node.simpler(nested=False)
        if isinstance(simpler, Divide) and (top := collapsed(simpler.args[0])) is not None:
            return divide(top, simpler.args[1])
        return None if simpler is None else collapsed(simpler)
    if isinstance(node, Sum):
        weight, summed, call = _ONE, node.args[0], Call("sum", node.args, {})
    elif isinstance(node, MatMul) and node.args[0].ndim == node.args[1].ndim == 1:
        weight, summed = node.args if node.args[0].constant else node.args[::-1]
        call = Call("vdot", node.args, {})
    else:
        return None
    rows = summed.shape
    if not weight.constant or len(rows) not in (1, 2):
        return None

    terms: list[Expression] = []
    affine: list[Scaled] = []
    for factor, term in _summands(weight, summed):
        if not (factor.sharded or term.sharded):
            terms.append(Sum(broadcast_to(multiply(factor, term), rows)))
        elif term.nonlinear:
            terms.append(_loss(factor, term, rows))
        else:
            affine.append((factor, term))
    if affine:
        total = RowSum(None, *_parts(affine, rows), _ONE, rows)
        found = Coefficients(total)
        terms.append(found[:-1] @ total.operands[0] + found[-1])
    twin = Add(tuple(terms), (1,) * len(terms), node.shape)
    twin.label = node.label or call
    return twin


def _loss(weight: Expression, atom: Expression, rows: Shape) -> Expression:
    while isinstance(atom, Elementwise) and (simpler := atom.simpler(nested=True)) is not None:
        atom = simpler
    if not (isinstance(atom, Elementwise) and len(atom.operands) == 1 and (weight.nonneg or weight.nonpos)):
        raise _NotByRows
    if not atom.function(*(each.value for each in atom.data)).smooth:
        raise _NotByRows
    parts, shift = _parts(list(_summands(_ONE, atom.operands[0])), rows)
    total = RowSum(atom, parts, shift, weight if weight.nonneg else -weight, rows)
    return total if weight.nonneg == (atom.orientation > 0) else -total


def _summands(factor: Expression, root: Expression) -> Iterator[Scaled]:
    """Multiply out the sums and entrywise products at the top of an expression."""
    waiting = [(factor, root)]
    while waiting:
        factor, node = waiting.pop()
        if isinstance(node, Add) and not node.constant:
            pairs = zip(node.args[::-1], node.signs[::-1], strict=True)
            waiting += [(factor if sign > 0 else -factor, arg) for arg, sign in pairs]
        elif isinstance(node, Divide) and not node.constant and node.args[1].constant:
            waiting.append((divide(factor, node.args[1]), node.args[0]))
        elif type(node) is Multiply and node.args[0].constant != node.args[1].constant:
            constant, other = node.args if node.args[0].constant else node.args[::-1]
            waiting.append((_times(factor, constant), other))
        else:
            yield factor, node


def _parts(summands: list[Scaled], rows: Shape) -> tuple[list[Part], Expression]:
    """An affine function of the variables, row by row, as its parts and its shift."""
    parts: list[Part] = []
    shift = _ZERO
    for factor, node in summands:
        if node.constant:
            shift = _times(factor, node) if shift is _ZERO else shift + _times(factor, node)
        elif node.nonlinear:
            raise _NotByRows
        elif not node.sharded and (node.ndim < len(rows) or node.shape[0] == 1):
            parts.append(Part(_INTERCEPT, factor, broadcast_to(node, (1, *rows[1:]))))
        elif isinstance(node, ColumnProduct) and node.shape == rows:
            parts.append(Part(transpose(node.args[0]), factor, node.args[1]))
        elif isinstance(node, MatMul) and node.shape == rows:
            left, right = node.args
            matrix, operand = (left, right) if left.constant or len(rows) == 2 else (transpose(right), left)
            if not matrix.constant or matrix.ndim != 2 or operand.sharded:
                raise _NotByRows
            parts.append(Part(matrix, factor, operand))
        else:
            raise _NotByRows
    arrays = [shift, *(array for part in parts for array in part[:2])]
    if not parts or not any(a.sharded and a.ndim >= len(rows) and a.shape[0] == rows[0] for a in arrays):
        raise _NotByRows
    return parts, shift


def _times(factor: Expression, constant: Expression) -> Expression:
    return constant if factor is _ONE else multiply(factor, constant)
