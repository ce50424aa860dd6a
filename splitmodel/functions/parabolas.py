"""Exact arithmetic on functions of one number that consist of lines and parabolas."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from splitmodel.functions.spline import Segment, Spline

Quadratic = tuple[Fraction, Fraction, Fraction]  # c + bx + ax²
ZERO, ONE = Fraction(0), Fraction(1)


class NoSpline(Exception):
    """A function is not piecewise quadratic in one number, or not convex."""


class Parabolas(NamedTuple):
    """Neighbouring `parts` differ, and meet at the increasing `knots`."""

    knots: tuple[Fraction, ...]
    parts: tuple[Quadratic, ...]

    @staticmethod
    def line(slope: Fraction, level: Fraction) -> Parabolas:
        return Parabolas((), ((level, slope, ZERO),))

    def times(self, factor: Fraction) -> Parabolas:
        return _joined(self.knots, lambda x: _mixed(self._at(x), factor))

    def plus(self, other: Parabolas) -> Parabolas:
        return _joined(self.knots + other.knots, lambda x: _mixed(other._at(x), ONE, self._at(x)))

    def maximum(self, other: Parabolas) -> Parabolas:
        return other.plus(self.plus(other.times(-ONE)).inside(POS))

    def inside(self, outer: Parabolas) -> Parabolas:
        """outer(self(x))."""

        def part(x: Fraction) -> Quadratic:
            c, b, a = inner = self._at(x)
            level, slope, square = outer._at(_value(inner, x))
            if square and a:
                raise NoSpline
            return _mixed((c * c, 2 * b * c, b * b), square, _mixed(inner, slope, (level, ZERO, ZERO)))

        crossings = [x for inner in self.parts for knot in outer.knots for x in _crossings(inner, knot)]
        return _joined([*self.knots, *crossings], part)

    def spline(self) -> Spline:
        sides = zip(self.knots, pairwise(self.parts), strict=True)
        jumps = [(knot, _slope(right, knot) - _slope(left, knot)) for knot, (left, right) in sides]
        if not jumps or any(jump < 0 for _, jump in jumps) or any(a < 0 for *_, a in self.parts):
            raise NoSpline
        ends: list[Fraction | float] = [-math.inf, *self.knots, math.inf]
        vertices = [-b / (2 * a) for _, b, a in self.parts if a]
        lowest = min([*self.knots, *vertices], key=lambda x: _value(self._at(x), x))
        segments = []
        for part, (start, end) in zip(self.parts, pairwise(ends), strict=True):
            centre = Fraction(min(max(lowest, start), end))
            numbers = start, end, centre, _value(part, centre), _slope(part, centre), 2 * part[2]
            segments.append(Segment(*map(float, numbers)))
        return Spline(tuple(segments), tuple((float(knot), float(jump)) for knot, jump in jumps if jump))

    def _at(self, x: Fraction) -> Quadratic:
        return self.parts[bisect_left(self.knots, x)]


POS = Parabolas((ZERO,), ((ZERO, ZERO, ZERO), (ZERO, ONE, ZERO)))
ABS = Parabolas((ZERO,), ((ZERO, -ONE, ZERO), (ZERO, ONE, ZERO)))
SQUARE = Parabolas((), ((ZERO, ZERO, ONE),))


def huber(m: Fraction) -> Parabolas:
    return Parabolas((-m, m), ((-m * m, -2 * m, ZERO), (ZERO, ZERO, ONE), (-m * m, 2 * m, ZERO)))


def _joined(places: Iterable[Fraction], part: Callable[[Fraction], Quadratic]) -> Parabolas:
    """The function with that `part` around each point, which may change only at those places."""
    if not (knots := sorted(set(places))):
        return Parabolas((), (part(ZERO),))
    margin = abs(knots[0]) + abs(knots[-1]) or ONE
    parts = [part((a + b) / 2) for a, b in pairwise([knots[0] - margin, *knots, knots[-1] + margin])]
    changes = [k for k in range(len(knots)) if parts[k] != parts[k + 1]]
    return Parabolas(tuple(knots[k] for k in changes), (parts[0], *(parts[k + 1] for k in changes)))


def _mixed(part: Quadratic, factor: Fraction, added: Quadratic = (ZERO, ZERO, ZERO)) -> Quadratic:
    return added[0] + factor * part[0], added[1] + factor * part[1], added[2] + factor * part[2]


def _value(part: Quadratic, x: Fraction) -> Fraction:
    return part[0] + x * (part[1] + x * part[2])


def _slope(part: Quadratic, x: Fraction) -> Fraction:
    return part[1] + 2 * x * part[2]


def _crossings(part: Quadratic, level: Fraction) -> list[Fraction]:
    c, b, a = part
    if not a:
        return [(level - c) / b] if b else []
    if (square := b * b - 4 * a * (c - level)) < 0:
        return []
    # Exact where it is rational, and otherwise good to far more digits than a float has.
    root = Fraction(math.isqrt(square.numerator * square.denominator << 400), square.denominator << 200)
    return [(-b + root) / (2 * a), (-b - root) / (2 * a)]
