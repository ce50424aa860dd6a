"""A scalar expression read as a sum of constant multiples."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from splitmodel._arrays import dense
from splitmodel.modelling.affine.arithmetic import Add, Divide, Scaling, divide, multiply
from splitmodel.modelling.affine.rearrange import Reshape, reshape
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant

Summand = tuple[int, Expression]  # with its sign


def summands(root: Expression, sign: int, depth: float = math.inf) -> Iterator[Summand]:
    """A sum that is met again, or lies deeper than that, stays whole."""
    waiting, opened = [(sign, root, 0)], set()
    while waiting:
        sign, node, level = waiting.pop()
        if isinstance(node, Add) and not node.label and level < depth and node not in opened:
            opened.add(node)
            pairs = zip(node.signs[::-1], node.args[::-1], strict=True)
            waiting += [(sign * own, arg, level + 1) for own, arg in pairs]
        else:
            yield sign, node


def unscaled(node: Expression) -> Expression:
    """What it is a constant multiple of."""
    while (inner := _inside(node)) is not None:
        node = inner
    return node


def coefficient(sign: int, node: Expression) -> Expression:
    """And that multiple."""
    factor: Expression = Constant(float(sign))
    while (inner := _inside(node)) is not None:
        if isinstance(node, Add):
            factor = factor * node.signs[0]
        elif isinstance(node, Scaling):
            constant = node.args[inner is node.args[0]]
            factor = (divide if isinstance(node, Divide) else multiply)(factor, constant)
        node = inner
    return reshape(factor, ())


def number(constant: Expression) -> float:
    return float(np.ravel(dense(constant.value))[0])


def _inside(node: Expression) -> Expression | None:
    if node.constant or not isinstance(node, Add | Reshape | Scaling):
        return None
    if isinstance(node, Scaling):
        return node.args[node.args[0].constant]
    return node.args[0] if len(node.args) == 1 else None
