"""What each of CVXPY's atoms and constraints is in splitmodel, by the name of its class.

Names are matched exactly, since a subclass is often another function (lambda_sum_largest of lambda_max).
A rule takes CVXPY's node, for its data, and the translated arguments.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import splitmodel.modelling as sm
from splitmodel.modelling import Constraint, Expression
from splitmodel.modelling.affine.arithmetic import Add
from splitmodel.modelling.affine.base import Unary
from splitmodel.modelling.data import Value
from splitmodel.modelling.printing import Printer
from splitmodel.modelling.shapes import reduced

Rule = Callable[..., Expression]


class Signed(Unary):
    """An expression whose sign CVXPY vouches for."""

    def __init__(self, arg: Expression, sign: int) -> None:
        self.vouched = sign
        super().__init__((arg,), arg.shape)

    def own_sign(self) -> tuple[bool, bool]:
        return self.vouched > 0, self.vouched < 0

    def numeric(self, *values: Value) -> Value:
        return values[0]

    def text(self, show: Printer) -> str:
        return show.call("nonneg_wrap" if self.vouched > 0 else "nonpos_wrap", *self.args)


def _plain(atom: Rule) -> Rule:
    return lambda node, *args: atom(*args)


def _axes(node: Any) -> dict[str, Any]:
    # Several atoms took no axis before CVXPY 1.8.
    return {"axis": getattr(node, "axis", None), "keepdims": getattr(node, "keepdims", False)}


def _along(atom: Rule) -> Rule:
    return lambda node, *args: atom(*args, **_axes(node))


def _is_number(expr: Expression, number: float) -> bool:
    return isinstance(expr, sm.Constant) and not expr.shape and expr.value == number


def _add(node: Any, total: Expression, *rest: Expression) -> Expression:
    for term in rest:
        negated = isinstance(term, Add) and term.signs == (-1,) and not term.label
        total = total - term.args[0] if negated else total + term
    return total


def _negate(node: Any, arg: Expression) -> Expression:
    if arg.label and arg.label.name == "minimum" and len(arg.label.args) == 2:
        inner, bound = arg.label.args
        if _is_number(bound, 0):
            return sm.neg(inner)
    return -arg


def _maximum(node: Any, *args: Expression) -> Expression:
    return sm.pos(args[0]) if len(args) == 2 and _is_number(args[1], 0) else sm.maximum(*args)


def _select(node: Any, arg: Expression) -> Expression:
    # The key is the user's own list or array, and may have changed since. The positions have not.
    key = np.unravel_index(node._select_mat, arg.shape, order="F") if arg.shape else node.key
    return arg[key]


def _power(node: Any, arg: Expression, given: Expression) -> Expression:
    # CVXPY reads curvature and domain from a nearby fraction, which matters where that is whole.
    near = getattr(node, "p_used", getattr(node, "p_rational", None))
    exponent = float(near) if near is not None and float(near).is_integer() else given
    if _is_number(given, 0.5) or _is_number(given, -1):
        return sm.sqrt(arg) if given.nonneg else sm.inv_pos(arg)
    return sm.power(arg, exponent)


def _quad_over_lin(node: Any, x: Expression, y: Expression) -> Expression:
    return sm.sum_squares(x, **_axes(node)) if _is_number(y, 1) else sm.quad_over_lin(x, y, **_axes(node))


def _quad_form(node: Any, x: Expression, matrix: Expression) -> Expression:
    if matrix.parametric and node.args[1].is_psd():
        return sm.quad_form(x, matrix, assume_PSD=True)
    if matrix.parametric and node.args[1].is_nsd():
        return -sm.quad_form(x, -matrix, assume_PSD=True)
    return sm.quad_form(x, matrix)


def _geo_mean(node: Any, arg: Expression) -> Expression:
    kept = getattr(node, "_keep", np.ones(len(node.w), bool))
    weights = np.zeros(len(kept))
    weights[kept] = [float(weight) for weight in node.w]
    if (weights == weights[0]).all():
        return sm.geo_mean(arg, **_axes(node))
    group = [arg.shape[axis] for axis in reduced(arg.shape, **_axes(node))[0]]
    return sm.geo_mean(arg, weights.reshape(group, order="F").ravel(), **_axes(node))


def _same(node: Any, arg: Expression) -> Expression:
    return arg


_SAME_NAME = "abs conv convolve entr exp kl_div kron lambda_max log log1p log_det logistic minimum"
_SAME_NAME += " multiply normNuc psd_wrap rel_entr sigma_max trace upper_tri"
_REDUCTIONS = "log_sum_exp max min norm1 norm_inf"

ATOMS: dict[str, Rule] = {
    **{name: _plain(getattr(sm, name)) for name in _SAME_NAME.split()},
    **{name: _along(getattr(sm, name)) for name in _REDUCTIONS.split()},
    **dict.fromkeys(("conj", "real", "hermitian_wrap", "symmetric_wrap", "skew_symmetric_wrap"), _same),
    **dict.fromkeys(("huber", "HuberAtom"), _plain(sm.huber)),
    **dict.fromkeys(("power", "Power", "PowerApprox"), _power),
    **dict.fromkeys(("geo_mean", "GeoMean", "GeoMeanApprox"), _geo_mean),
    **dict.fromkeys(("Pnorm", "PnormApprox"), lambda node, x: sm.pnorm(x, float(node.p), **_axes(node))),
    **dict.fromkeys(("diag_vec", "diag_mat"), lambda node, x: sm.diag(x, node.k)),
    "AddExpression": _add,
    "NegExpression": _negate,
    "DivExpression": lambda node, a, b: a / b,
    "MulExpression": lambda node, a, b: a @ b if a.shape and b.shape else a * b,
    "Promote": lambda node, x: sm.broadcast_to(sm.reshape(x, ()), node.shape),
    "broadcast_to": lambda node, x: sm.broadcast_to(x, node.shape),
    "index": lambda node, x: x[node._orig_key],
    "special_index": _select,
    "reshape": lambda node, x: sm.reshape(x, node.shape, node.order if x.ndim > 1 or node.ndim > 1 else "C"),
    "transpose": lambda node, x: sm.transpose(x, node.axes),
    "Hstack": lambda node, *args: sm.hstack(args),
    "Vstack": lambda node, *args: sm.vstack(args),
    "Concatenate": lambda node, *args: sm.concatenate(args, node.axis),
    "Sum": _along(sm.sum),
    "Trace": _plain(sm.trace),
    "cumsum": lambda node, x: sm.cumsum(x, node.axis),
    "nsd_wrap": _same,
    "nonneg_wrap": lambda node, x: Signed(x, 1),
    "nonpos_wrap": lambda node, x: Signed(x, -1),
    "maximum": _maximum,
    "sum_largest": lambda node, x: sm.sum_largest(x, node.k, **_axes(node)),
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
}

# Expressions that CVXPY keeps beside the arguments. They reach the rule after them.
EXTRA_ARGUMENT = {"huber": "M", "HuberAtom": "M", "power": "p", "Power": "p", "PowerApprox": "p"}

# These broadcast by themselves, so they take their arguments as they were before CVXPY spread them.
BROADCASTING = {"AddExpression", "DivExpression", "multiply", "maximum", "minimum", "kl_div", "rel_entr"}
BROADCASTING |= {"Equality", "Inequality"}

CONSTRAINTS: dict[str, Callable[..., Constraint]] = {
    "Equality": lambda node, a, b: sm.operators.Equality(a, b),
    "Inequality": lambda node, a, b: b >= a if a.constant else a <= b,
    "Zero": lambda node, x: x == 0,
    "NonNeg": lambda node, x: x >= 0,
    "NonPos": lambda node, x: x <= 0,
    "PSD": lambda node, x: x >> 0,
    "SOC": lambda node, t, x: sm.SOC(t, x, node.axis),
    "ExpCone": lambda node, x, y, z: sm.ExpCone(x, y, z),
}
