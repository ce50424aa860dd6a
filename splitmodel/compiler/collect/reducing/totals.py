"""A weighted sum of one curved atom's entries as a single atom, which needs no helper for each entry."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, dense
from splitmodel.compiler.collect.patterns import Simplify, Total, piecewise_linear
from splitmodel.linear.maps import is_uniform
from splitmodel.modelling.affine.arithmetic import Add, Scaling, multiply
from splitmodel.modelling.affine.products import MatMul
from splitmodel.modelling.affine.rearrange import reshape
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Elementwise
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant

FEWEST_ENTRIES = 8


def as_one_total(node: Expression, simplify: Simplify) -> Expression | None:
    """Σ weight · f(e) + affine, if the node is such a number and its weights are fixed and of one sign."""
    if node.size != 1 or not isinstance(node, Sum | MatMul):
        return None
    found = (node.args[0], np.ones(())) if isinstance(node, Sum) else with_factor(node)
    if found is None or found[0].size < FEWEST_ENTRIES:
        return None
    inner, shape = found[0], found[0].shape
    rest: list[Expression] = []
    weights = np.broadcast_to(found[1], shape)
    while inner.shape == shape:
        if isinstance(inner, Elementwise):
            if (simpler := simplify(inner, True)) is None:
                whole = weighted_total(inner, weights)
                return None if whole is None else reshape(sum(rest, whole), node.shape)
            inner = simpler
        elif isinstance(inner, Add) and sum(arg.nonlinear for arg in inner.args) == 1:
            parts = sorted(zip(inner.args, inner.signs, strict=True), key=lambda part: part[0].nonlinear)
            rest += [Sum(multiply(Constant(sign * weights), arg)) for arg, sign in parts[:-1]]
            inner, weights = parts[-1][0], parts[-1][1] * weights
        elif isinstance(inner, Scaling) and (found := with_factor(inner)) is not None:
            inner, weights = found[0], weights * found[1]
        else:
            break
    return None


def with_factor(product: Scaling | MatMul) -> tuple[Expression, Array] | None:
    """The argument that varies, and the fixed number that multiplies each of its entries."""
    constant, other = product.args if product.args[0].constant else product.args[::-1]
    if constant.parametric:
        return None
    value = dense(constant.value)
    return other, product.factor(value) if isinstance(product, Scaling) else np.reshape(value, other.shape)


def weighted_total(atom: Elementwise, weights: Array) -> Expression | None:
    scale = float(weights.mean())
    if len(atom.operands) > 1 or piecewise_linear(atom) or not (weights * scale > 0).all():
        return None
    return scale * Total(atom, Sum(atom), None if is_uniform(weights) else weights / scale)
