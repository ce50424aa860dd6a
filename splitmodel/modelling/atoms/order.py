"""The largest and smallest entries, and smooth relatives."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from splitmodel._arrays import Array, dense
from splitmodel.functions import geo_mean as means
from splitmodel.functions import log_sum_exp as soft
from splitmodel.functions import order
from splitmodel.functions.base import Function
from splitmodel.modelling.affine.rearrange import reshape
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Operands, Positive, Reduction, Trend, scalar
from splitmodel.modelling.atoms.piecewise import Pos, minimum
from splitmodel.modelling.data import Value, clean
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Auxiliary, cast
from splitmodel.modelling.shapes import Axis


class Max(Reduction):
    title, trend = "max", Trend.RISING

    def own_sign(self) -> tuple[bool, bool]:
        return self.args[0].nonneg, self.args[0].nonpos

    def reduce(self, groups: Array, *rest: Value) -> Array:
        return groups.max(axis=0)

    def function(self, *data: Value) -> Function:
        return order.Max(self.width)

    def simpler(self, nested: bool) -> Expression | None:
        return reshape(self.args[0], self.shape) if self.width == 1 else None

    def pieces(self, operands: Operands) -> list[Expression] | None:
        return [self.grouped(operands)]


class SumLargest(Reduction):
    title, trend = "sum_largest", Trend.RISING

    def own_sign(self) -> tuple[bool, bool]:
        return self.args[0].nonneg, self.args[0].nonpos

    def reduce(self, groups: Array, *rest: Value) -> Array:
        return np.clip(rest[0] - np.arange(self.width), 0, 1) @ np.sort(groups, axis=0)[::-1]

    def function(self, *data: Value) -> Function:
        return order.SumLargest(self.width, float(np.minimum(data[0], self.width)))

    def simpler(self, nested: bool) -> Expression | None:
        everything = not self.data[0].parametric and dense(self.data[0].value) >= self.width
        return Sum(self.args[0], self.axis, self.keepdims) if everything else None

    def relaxed(self, operands: Operands) -> Expression:
        cut = Auxiliary((1, self.size), self)
        excess = Sum(Pos(reshape(self.grouped(operands), (self.width, self.size)) - cut), 0, keepdims=True)
        return reshape(minimum(self.data[0], self.width) * cut + excess, self.shape)


class LogSumExp(Reduction):
    title, trend = "log_sum_exp", Trend.RISING

    def own_sign(self) -> tuple[bool, bool]:
        return self.args[0].nonneg, False

    def reduce(self, groups: Array, *rest: Value) -> Array:
        is_short = groups.size < 5000  # where scipy's checks cost more than its arithmetic
        return np.logaddexp.reduce(groups, axis=0) if is_short else scipy.special.logsumexp(groups, axis=0)

    def function(self, *data: Value) -> Function:
        return soft.LogSumExp(self.width)


class GeoMean(Reduction):
    title, trend, orientation, positive, nonneg_domain = "geo_mean", Trend.RISING, -1, True, True
    weights: Array

    def reduce(self, groups: Array, *rest: Value) -> Array:
        return np.prod(groups ** self.weights[:, None], axis=0)

    def function(self, *data: Value) -> Function:
        return means.NegGeoMean(tuple(self.weights.tolist()))


def max(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest entry."""
    return Max(cast(x), axis=axis, keepdims=keepdims)


def min(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The smallest entry."""
    arg = cast(x)
    return (-max(-arg, axis, keepdims)).named("min", arg, axis=axis, keepdims=keepdims)


def sum_largest(x: Any, k: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the k largest entries; a fractional k takes that share of the next."""
    count = Positive(scalar(cast(k), "k"), "The number of entries k")
    return SumLargest(cast(x), axis=axis, keepdims=keepdims, data=[count])


def sum_smallest(x: Any, k: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the k smallest entries."""
    arg = cast(x)
    return (-sum_largest(-arg, k, axis, keepdims)).named("sum_smallest", arg, k, axis=axis, keepdims=keepdims)


def log_sum_exp(x: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """log Σ eˣ."""
    return LogSumExp(cast(x), axis=axis, keepdims=keepdims)


def geo_mean(
    x: Any,
    p: Any = None,
    max_denom: int = 1024,
    approx: bool = True,
    axis: Axis = None,
    keepdims: bool = False,
) -> Expression:
    """The geometric mean on x ≥ 0, weighted exactly in proportion to p."""
    arg = cast(x)
    mean = GeoMean(arg, axis=axis, keepdims=keepdims)
    weights = np.ones(mean.width) if p is None else np.ravel(dense(clean(p, "geo_mean's p").value))
    if len(weights) != mean.width or weights.min() < 0 or not 0 < weights.sum() < np.inf:
        raise ValueError(f"geo_mean's p must be {mean.width} finite nonnegative weights, not all zero.")
    result: Expression = mean
    if not weights.all():
        mean = GeoMean(reshape(mean.grouped([arg]), (mean.width, mean.size))[weights > 0], axis=0)
        result = reshape(mean, result.shape)
    mean.weights = weights[weights > 0] / weights.sum()
    return result.named(
        "geo_mean", arg, p=None if p is None else weights.tolist(), axis=axis, keepdims=keepdims
    )
