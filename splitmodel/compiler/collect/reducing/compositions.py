"""Entrywise atoms inside one another, such as huber(pos(e)), as one function of e that needs no helper."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import reduce

from splitmodel.compiler.collect.reducing.summands import number
from splitmodel.functions import parabolas
from splitmodel.functions.base import Function
from splitmodel.functions.parabolas import ONE, ZERO, NoSpline, Parabolas
from splitmodel.functions.spline import Spline
from splitmodel.modelling.affine.arithmetic import Add, Divide, Scaling
from splitmodel.modelling.atoms.base import Atom, Elementwise
from splitmodel.modelling.atoms.piecewise import Abs, Huber, Maximum, Pos
from splitmodel.modelling.atoms.power import Square
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression

_FEWEST_ENTRIES = 16  # smaller ones come in loops, where each might be a function of its own
_MOST_NODES = 100
_OUTER: dict[type, Parabolas] = {Abs: parabolas.ABS, Pos: parabolas.POS, Square: parabolas.SQUARE}


class Composed(Elementwise):
    def __init__(self, title: str, spline: Spline, argument: Expression) -> None:
        self.title, self._spline = title, spline
        super().__init__(argument)

    def function(self, *data: Value) -> Function:
        return self._spline


def composed(atom: Atom) -> Composed | None:
    """If it is piecewise quadratic in one affine expression, and all its constants are single numbers."""
    needs_helper = isinstance(atom, Maximum) or atom.operands[0].nonlinear
    if not (needs_helper and isinstance(atom, Elementwise) and atom.size >= _FEWEST_ENTRIES):
        return None
    try:
        spline = (reader := _Reader()).read(atom).spline()
    except (NoSpline, OverflowError):
        return None
    if reader.argument is None or reader.argument.shape != atom.shape or _has_own_function(spline):
        return None
    return Composed(atom.title, spline, reader.argument)


def _has_own_function(spline: Spline) -> bool:
    """A hinge, its square and a tube, which are found later and which more passes know."""
    first, second, *others = spline.segments
    if spline.is_broken_line:
        return not others or (len(others) == 1 and not second.slope)
    return not (others or spline.kinks or first.slope or (first.curvature and second.curvature))


class _Reader:
    """The first affine operand that it meets is the argument. All others must be multiples, plus a number."""

    def __init__(self) -> None:
        self.argument: Expression | None = None
        self._core: tuple[Expression, Parabolas] | None = None  # what they are made of, in its terms
        self._nodes = 0

    def read(self, node: Expression) -> Parabolas:
        self._nodes += 1
        if self._nodes > _MOST_NODES:
            raise NoSpline
        if node.constant:
            return Parabolas.line(ZERO, _fraction(node))
        if not node.nonlinear:
            return self._leaf(node)
        if isinstance(node, Add):
            parts = (
                self.read(arg).times(Fraction(sign)) for arg, sign in zip(node.args, node.signs, strict=True)
            )
            return reduce(Parabolas.plus, parts)
        if isinstance(node, Scaling):
            return self.read(node.args[node.args[0].constant]).times(_factor(node))
        if isinstance(node, Maximum):
            return reduce(Parabolas.maximum, map(self.read, node.args))
        outer = (
            parabolas.huber(_fraction(node.data[0])) if isinstance(node, Huber) else _OUTER.get(type(node))
        )
        if outer is None:
            raise NoSpline
        return self.read(node.args[0]).inside(outer)

    def _leaf(self, node: Expression) -> Parabolas:
        core, slope, level = _peeled(node)
        if self._core is None and slope:
            self.argument, self._core = node, (core, Parabolas.line(1 / slope, -level / slope))
        if self._core is None or core is not self._core[0]:
            raise NoSpline
        return self._core[1].inside(Parabolas.line(slope, level))


def _peeled(node: Expression) -> tuple[Expression, Fraction, Fraction]:
    """e, a and b, where the node is a e + b."""
    slope, level = ONE, ZERO
    while isinstance(node, Add | Scaling):
        inner, *others = sorted(node.args, key=lambda arg: arg.constant)
        if not all(map(_is_number, others)):
            break
        if isinstance(node, Scaling):
            slope *= _factor(node)
        else:
            signed = list(zip(node.signs, node.args, strict=True))
            level += slope * sum(sign * _fraction(arg) for sign, arg in signed if arg is not inner)
            slope *= next(sign for sign, arg in signed if arg is inner)
        node = inner
    return node, slope, level


def _is_number(node: Expression) -> bool:
    return node.constant and node.size == 1 and not node.parametric and math.isfinite(number(node))


def _fraction(node: Expression) -> Fraction:
    if not _is_number(node):
        raise NoSpline
    return Fraction(number(node))


def _factor(node: Scaling) -> Fraction:
    constant = _fraction(node.args[not node.args[0].constant])
    if isinstance(node, Divide) and not constant:
        raise NoSpline
    return 1 / constant if isinstance(node, Divide) else constant
