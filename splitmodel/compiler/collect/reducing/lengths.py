"""A cost on a Euclidean norm, such as huber(norm(v)), as one term that needs no helper and no cone."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, dense
from splitmodel.compiler.collect.reducing.summands import summands
from splitmodel.functions import piecewise, power
from splitmodel.functions.base import Function
from splitmodel.functions.radial import Radial
from splitmodel.modelling.atoms.base import Atom, Reduction
from splitmodel.modelling.atoms.norms import Norm2
from splitmodel.modelling.atoms.piecewise import Huber, Pos
from splitmodel.modelling.atoms.power import Power, Square
from splitmodel.modelling.data import Value


class OfLength(Reduction):
    def __init__(self, outer: Atom, norm: Norm2, radii: Array | None = None) -> None:
        self.title, self._outer, self._radii = outer.title, outer, radii
        super().__init__(*norm.operands, axis=norm.axis, keepdims=norm.keepdims, data=outer.data)

    def function(self, *data: Value) -> Function:
        if isinstance(outer := self._outer, Power):
            return Radial(power.Power(outer.p, whole_line=True), self.width)
        loss = piecewise.SquaredPos() if isinstance(outer, Square) else outer.function(*data)
        return Radial(loss, self.width, self._radii)


def of_length(atom: Atom) -> OfLength | None:
    """For a Huber loss or a power of a norm, or its excess over a constant radius, which may be squared."""
    inner = atom.operands[0]
    if isinstance(atom, Huber) or (isinstance(atom, Power) and atom.p > 1):
        return OfLength(atom, inner) if isinstance(inner, Norm2) and _is_plain(inner) else None
    if not isinstance(hinge := inner if isinstance(atom, Square) else atom, Pos):
        return None
    parts = list(summands(hinge.args[0], 1))
    (sign, norm), *others = [part for part in parts if not part[1].constant]
    if others or sign < 0 or not (isinstance(norm, Norm2) and _is_plain(norm) and norm.shape == atom.shape):
        return None
    constants = [part for part in parts if part[1] is not norm]
    if any(constant.parametric for _, constant in constants):
        return None
    radii = sum((-own * dense(constant.value) for own, constant in constants), np.zeros(atom.shape))
    return OfLength(atom, norm, np.ravel(radii)) if np.all((radii > 0) & (radii < np.inf)) else None


def _is_plain(norm: Norm2) -> bool:
    return norm.width > 1 and not norm.operands[0].nonlinear
