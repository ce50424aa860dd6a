"""Atoms in forms that need no helper variable for each entry, no search, and no Hessian of a wide map."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import dense
from splitmodel.compiler.collect.patterns import selects, unknowns_in
from splitmodel.linear.factors import square_root, triangle
from splitmodel.modelling.affine.arithmetic import multiply
from splitmodel.modelling.affine.rearrange import Join, reshape
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Atom
from splitmodel.modelling.atoms.norms import Norm2, NormInf, PNorm
from splitmodel.modelling.atoms.order import Max, SumLargest
from splitmodel.modelling.atoms.piecewise import Abs, Huber, Pos
from splitmodel.modelling.atoms.power import Square
from splitmodel.modelling.atoms.quadratic import QuadForm
from splitmodel.modelling.definite import symmetric_part
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant

_MOST_FACTORS = 200
_LEAST_ORDER, _DEFICIENT = 600, 0.9


def rewritten(atom: Atom, nested: bool) -> Expression | None:
    """An equal expression that is easier to solve, beyond those of `Atom.simpler`."""
    if isinstance(atom, QuadForm):
        return _as_squares(atom) if nested or _reads_few(atom) or _seems_low_rank(atom) else None
    inner = atom.operands[0]
    if isinstance(atom, Abs) and inner.nonlinear and (inner.nonneg or inner.nonpos):
        return inner if inner.nonneg else -inner
    if isinstance(inner, Abs):
        return _without_abs(atom, inner.args[0])
    if isinstance(atom, Max) and isinstance(inner, Square) and not inner.args[0].nonlinear:
        return Square(NormInf(inner.args[0], axis=atom.axis, keepdims=atom.keepdims))
    if isinstance(atom, Max) and isinstance(inner, Huber) and not inner.args[0].nonlinear:
        return Huber(NormInf(inner.args[0], axis=atom.axis, keepdims=atom.keepdims), data=inner.data)
    if isinstance(atom, Max | NormInf) and isinstance(inner, Pos) and atom.axis is None:
        return reshape(Max(Join([inner.args[0], Constant(0.0)])), atom.shape)
    return None


def _without_abs(atom: Atom, arg: Expression) -> Expression | None:
    if (isinstance(atom, SumLargest) or (isinstance(atom, Max) and atom.size == 1)) and selects([arg]):
        return None  # their rows are sparse anyway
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


def _reads_few(form: QuadForm) -> bool:
    """Whether it reads a few combinations of many unknowns, as a factor model does."""
    most = min(unknowns_in(form.operands) / 2, _MOST_FACTORS)
    return form.operands[0].size <= most and not selects(form.operands)


def _seems_low_rank(form: QuadForm) -> bool:
    """Whether a fifth of a large matrix is far from definite, as for a covariance of few samples."""
    if form.data[0].parametric or form.operands[0].size < _LEAST_ORDER:
        return False
    if not isinstance(matrix := form.data[0].value, np.ndarray):
        return False
    sample = form.orientation * matrix[::5, ::5]
    root = square_root(sample) if triangle(sample) is None else None
    return root is not None and 0 < len(root) < _DEFICIENT * int(np.count_nonzero(sample.diagonal()))


def _as_squares(form: QuadForm) -> Expression | None:
    """xᵀPx as ±‖Fx‖², which can be lifted, and whose level sets have a formula."""
    vector, matrix = reshape(form.operands[0], -1), form.data[0]
    if matrix.parametric or vector.nonlinear:
        return None
    value = form.orientation * symmetric_part(matrix.value)
    diagonal = value.diagonal()
    if (value != 0).sum() == np.count_nonzero(diagonal > 0):
        squares = Square(multiply(np.sqrt(diagonal), vector))
    elif isinstance(value, np.ndarray) and (factor := square_root(value)) is not None:
        squares = Square(Constant(factor) @ vector)
    else:
        return None
    return Sum(squares) if form.orientation > 0 else -Sum(squares)
