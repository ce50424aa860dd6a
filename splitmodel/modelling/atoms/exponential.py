"""Entrywise exponentials, logarithms and entropies."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from splitmodel._arrays import dense
from splitmodel.errors import DCPError
from splitmodel.functions import entropy
from splitmodel.functions import exponential as functions
from splitmodel.functions.base import Function
from splitmodel.modelling.affine.arithmetic import multiply
from splitmodel.modelling.affine.rearrange import broadcast_to, reshape
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Elementwise, Positive, Trend
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, cast


class Exp(Elementwise):
    title, trend, positive = "exp", Trend.RISING, True

    def numeric(self, *values: Value) -> Value:
        return np.exp(values[0])

    def function(self, *data: Value) -> Function:
        return functions.Exp()


class Logistic(Elementwise):
    title, trend, positive = "logistic", Trend.RISING, True

    def numeric(self, *values: Value) -> Value:
        return np.logaddexp(0.0, values[0])

    def function(self, *data: Value) -> Function:
        return functions.Logistic()


class Log(Elementwise):
    title, trend, orientation, nonneg_domain = "log", Trend.RISING, -1, True

    def numeric(self, *values: Value) -> Value:
        return np.log(values[0])

    def function(self, *data: Value) -> Function:
        return functions.NegLog()


class Log1p(Elementwise):
    title, trend, orientation = "log1p", Trend.RISING, -1

    def own_sign(self) -> tuple[bool, bool]:
        return self.args[0].nonneg, self.args[0].nonpos

    def numeric(self, *values: Value) -> Value:
        return np.log1p(values[0])

    def simpler(self, nested: bool) -> Expression:
        return Log(self.args[0] + 1)


class Entr(Elementwise):
    title, orientation, nonneg_domain = "entr", -1, True

    def numeric(self, *values: Value) -> Value:
        return scipy.special.entr(values[0])

    def function(self, *data: Value) -> Function:
        return functions.NegEntropy()


class RelEntr(Elementwise):
    title, nonneg_domain = "rel_entr", True

    def trend_in(self, index: int) -> tuple[bool, bool]:
        return False, index == 1

    def numeric(self, *values: Value) -> Value:
        return scipy.special.rel_entr(*values)

    def function(self, *data: Value) -> Function:
        return entropy.RelEntr()

    def simpler(self, nested: bool) -> Expression | None:
        x, y = self.args
        # A zero in y pins x, and a zero in x would leave a nested log with nothing to bound it.
        if y.constant and (y.parametric or np.all(dense(y.value) > 0)):
            return -Entr(x) - multiply(Log(Positive(y, f"The second argument of {self.title}")), x)
        if y.constant and y.nonneg:
            # The slope is infinite where x is pinned, so those entries keep only their domains: 0 <= x <= 0.
            level = np.broadcast_to(dense(y.value), self.shape)
            free, x = level > 0, broadcast_to(x, self.shape)
            pin = 0 * Sum(Entr(-reshape(x, -1)[~free.ravel()]))
            return multiply(free, -Entr(x)) - multiply(np.log(np.where(free, level, 1.0)), x) - pin
        if x.constant and (not nested or (not x.parametric and np.all(dense(x.value) > 0))):
            x = Positive(x, f"The first argument of {self.title}", strictly=False)
            return -Entr(x) - multiply(x, Log(y))
        return None


class KLDiv(RelEntr):
    title, positive = "kl_div", True

    def trend_in(self, index: int) -> tuple[bool, bool]:
        return False, False

    def numeric(self, *values: Value) -> Value:
        return scipy.special.kl_div(*values)

    def function(self, *data: Value) -> Function:
        return entropy.KLDiv()

    def simpler(self, nested: bool) -> Expression | None:
        relative = super().simpler(nested)
        return None if relative is None else relative - self.args[0] + self.args[1]


def exp(x: Any) -> Expression:
    """eˣ, entry by entry."""
    return Exp(cast(x))


def logistic(x: Any) -> Expression:
    """log(1 + eˣ), entry by entry."""
    return Logistic(cast(x))


def log(x: Any) -> Expression:
    """log x on x > 0, entry by entry."""
    return Log(cast(x))


def log1p(x: Any) -> Expression:
    """log(1 + x) on x > −1, entry by entry."""
    return Log1p(cast(x))


def entr(x: Any) -> Expression:
    """−x log x on x ≥ 0, entry by entry."""
    return Entr(cast(x))


def rel_entr(x: Any, y: Any) -> Expression:
    """x log(x / y) on x, y ≥ 0, entry by entry."""
    return RelEntr(cast(x), cast(y))


def kl_div(x: Any, y: Any) -> Expression:
    """x log(x / y) − x + y on x, y ≥ 0, entry by entry."""
    return KLDiv(cast(x), cast(y))


def exponential(given: Any, exponent: Expression) -> Expression:
    """A positive constant to the power of an expression."""
    base = cast(given)
    if not base.constant:
        raise DCPError(f"In power({base}, {exponent}), the base or the exponent must be constant.")
    rate: Any = Log(Positive(base, "The base of a power"))
    scaled = multiply(rate if base.parametric else Constant(rate.value), exponent)
    return Exp(scaled).named("power", base, exponent)
