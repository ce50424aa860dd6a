"""Nested atoms that need no helper variable for each entry."""

from __future__ import annotations

from splitmodel._arrays import dense
from splitmodel.modelling.affine.rearrange import Join, reshape
from splitmodel.modelling.atoms.base import Atom
from splitmodel.modelling.atoms.norms import Norm2, NormInf, PNorm
from splitmodel.modelling.atoms.order import Max, SumLargest
from splitmodel.modelling.atoms.piecewise import Abs, Huber, Pos
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant


def unnested(atom: Atom) -> Expression | None:
    """An equal expression with one atom fewer, if there is one."""
    inner = atom.operands[0]
    if isinstance(atom, Abs) and inner.nonlinear and (inner.nonneg or inner.nonpos):
        return inner if inner.nonneg else -inner
    if isinstance(inner, Abs):
        return _without_abs(atom, inner.args[0])
    if isinstance(atom, Max | NormInf) and isinstance(inner, Pos) and atom.axis is None:
        return reshape(Max(Join([inner.args[0], Constant(0.0)])), atom.shape)
    return None


def _without_abs(atom: Atom, arg: Expression) -> Expression | None:
    if isinstance(atom, Max | NormInf | Norm2):
        kind = Norm2 if isinstance(atom, Norm2) else NormInf
        return kind(arg, axis=atom.axis, keepdims=atom.keepdims)
    if isinstance(atom, PNorm) and atom.p > 1:
        return PNorm(arg, atom.p, atom.axis, atom.keepdims)
    if isinstance(atom, Huber):
        return Huber(arg, data=atom.data)
    if isinstance(atom, SumLargest) and atom.axis is None and not arg.nonlinear:
        count = atom.data[0]
        if not count.parametric and dense(count.value) <= atom.width:
            return reshape(SumLargest(Join([arg, -arg]), data=atom.data), atom.shape)
    return None
