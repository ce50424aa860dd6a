"""What sympy can tell about an expression in one symbol. Only `Symbolic` imports this, on first use."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy
from sympy.calculus.util import continuous_domain

from splitmodel._arrays import Array

_X = sympy.Symbol("x", real=True)
_HUGE = 1e150
# How sympy says that it cannot.
_GAVE_UP = (NotImplementedError, TypeError, ValueError, sympy.PolynomialError, sympy.PoleError)


@lru_cache(maxsize=256)
def analyse(expression: Any, symbol: Any, domain: Any) -> Formula:
    """The analysis of an expression, which is refused unless it is convex on an interval."""
    if not isinstance(expression, sympy.Expr):
        raise TypeError(f"Expected a sympy expression, not {type(expression).__name__}.")
    others = expression.free_symbols - {symbol}
    if symbol is None and len(others) == 1:
        symbol = others.pop()
    if others or symbol is None:
        found = ", ".join(sorted(map(str, expression.free_symbols))) or "none"
        raise ValueError(f"{expression} must have one symbol, but has {found}. Put numbers for the others.")
    exact = expression.xreplace(
        {symbol: _X} | {n: sympy.Rational(str(n)) for n in expression.atoms(sympy.Float)}
    )
    formula = Formula(exact, _interval(exact, domain, symbol, str(expression)))
    fault = formula.fault()
    if fault:
        raise ValueError(f"{expression} is not convex: {fault}. Give a domain on which it is, or change it.")
    return formula


def _interval(expression: Any, domain: Any, symbol: Any, name: str) -> Any:
    if isinstance(domain, tuple) and len(domain) == 2:
        ends = zip(domain, (-sympy.oo, sympy.oo), strict=True)
        domain = sympy.Interval(
            *(far if end is None else sympy.nsimplify(end, rational=True) for end, far in ends)
        )
    if domain is not None:
        if domain != sympy.S.Reals and not isinstance(domain, sympy.Interval):
            raise ValueError(f"The domain of {name} must be an interval (lower, upper), not {domain}.")
        return domain
    found = sympy.Interval(0, sympy.oo) if symbol.is_nonnegative else sympy.Interval(-sympy.oo, sympy.oo)
    real = sympy.S.EmptySet
    for low, high, branch in _pieces(expression, found):
        try:
            real |= continuous_domain(branch, _X, sympy.Interval(low, high))
        except _GAVE_UP:
            real |= sympy.Interval(low, high)  # sampling will object if this is wrong
    if not isinstance(real, sympy.Interval):
        raise ValueError(f"{name} is not convex: it is defined on {real}, not one interval. Give a domain.")
    return real


def _pieces(expression: Any, interval: Any) -> list[tuple[Any, Any, Any]]:
    """(from, to, branch) for each stretch on which no Abs, Max, Min or Piecewise switches."""
    kinked = (sympy.Abs, sympy.Max, sympy.Min, sympy.sign, sympy.Heaviside)
    folded = expression.replace(lambda e: isinstance(e, kinked), lambda e: e.rewrite(sympy.Piecewise))
    folded = sympy.piecewise_fold(folded)
    cuts = {interval.inf, interval.sup}
    for relation in folded.atoms(sympy.core.relational.Relational):
        cuts |= _crossings(relation.lhs - relation.rhs, interval)
    pieces = []
    for low, high in pairwise(sorted(cuts, key=float)):
        start = low if low.is_finite else sympy.Min(high, 0) - 2
        inner = (start + (high if high.is_finite else start + 2)) / 2
        branches = folded.args if isinstance(folded, sympy.Piecewise) else [(folded, sympy.true)]
        branch = next((branch for branch, holds in branches if holds.subs(_X, inner)), sympy.oo)
        if branch != sympy.oo:
            pieces.append((low, high, branch))
    return pieces


def _crossings(difference: Any, interval: Any) -> set[Any]:
    """The zeros of an expression: exact if sympy can solve for them, else its sign changes among samples."""
    roots = sympy.solveset(difference, _X, interval)
    if roots.is_empty or isinstance(roots, sympy.FiniteSet):
        return set(roots)
    x = _samples(float(interval.inf), float(interval.sup), difference)
    values = _Numeric([difference], [])(x, careful=False)
    x, above = x[~np.isnan(values)], values[~np.isnan(values)] > 0
    changes = np.flatnonzero(above[:-1] != above[1:])
    if len(changes) > 20:
        raise ValueError(f"The branches switch too often, wherever {difference} changes sign.")
    exact = _in_mpmath(difference)
    with mpmath.workdps(50):
        found = [
            mpmath.findroot(exact, (x[i], x[i + 1]), "bisect", verify=False, maxsteps=170) for i in changes
        ]
        return {sympy.Rational(str(mpmath.chop(root, 1e-45))) for root in found}


class _Numeric:
    """One expression for each piece, on arrays. What overflows on the way is done again in mpmath."""

    def __init__(self, branches: list[Any], cuts: list[float]) -> None:
        self._cuts = np.array(cuts)
        self._quick = [sympy.lambdify(_X, branch, ["scipy", "numpy"]) for branch in branches]
        self._wide = [_in_mpmath(branch) for branch in branches]

    def __call__(self, x: Array, careful: bool = True) -> Array:
        piece, result = np.searchsorted(self._cuts, x), np.empty_like(x)
        with np.errstate(all="ignore"):
            for index, branch in enumerate(self._quick):
                np.copyto(result, np.real(branch(x)), where=piece == index)
        if careful and not np.isfinite(result).all():
            for i in np.flatnonzero(~np.isfinite(result) & np.isfinite(x)):
                try:
                    result.flat[i] = float(self._wide[piece.flat[i]](mpmath.mpf(x.flat[i])))
                except (ZeroDivisionError, TypeError, ValueError):
                    continue  # a pole or a complex number: the first answer stands
        return result


@lru_cache(maxsize=256)
def _in_mpmath(expression: Any) -> Any:
    # Uncapped, a tower of exponentials would run out of memory.
    capped = {"exp": lambda x: mpmath.exp(max(min(x, _HUGE), -_HUGE))}
    return sympy.lambdify(_X, expression, [capped, "mpmath"])


class Formula:
    """Values, derivatives and knots of a piecewise smooth function on an interval."""

    def __init__(self, expression: Any, interval: Any) -> None:
        self._pieces = _pieces(expression, interval)
        (low, _, first), (_, high, last) = self._pieces[0], self._pieces[-1]
        self.lower, self.upper = float(low), float(high)
        self.whole_line = math.isinf(self.lower) and math.isinf(self.upper)
        cuts = [float(piece[0]) for piece in self._pieces[1:]]
        self._value, self.first, self._second = (
            _Numeric([branch.diff(_X, order) for _, _, branch in self._pieces], cuts) for order in range(3)
        )
        # A formula may be undefined at an end where the function is not, like x log x at zero.
        self._ends = [
            (float(end), _limit(branch, end, side))
            for branch, end, side in ((first, low, "+"), (last, high, "-"))
            if end.is_finite
        ]
        open_ends = [end for end, value in self._ends if value == math.inf]
        self.lowest = _nudge(self.lower, 1) if self.lower in open_ends else max(self.lower, -_HUGE)
        self.highest = _nudge(self.upper, -1) if self.upper in open_ends else min(self.upper, _HUGE)

        knots = [
            (cut, _limit(before[2].diff(_X), before[1], "-"), _limit(after[2].diff(_X), after[0], "+"))
            for cut, (before, after) in zip(cuts, pairwise(self._pieces), strict=True)
        ]
        self.smooth = self.whole_line and all(math.isclose(a, b, rel_tol=1e-14) for _, a, b in knots)
        if low.is_finite:
            knots.insert(
                0, (self.lowest, -math.inf, float(self.first(np.array([_nudge(self.lowest, 1)]))[0]))
            )
        if high.is_finite:
            knots.append((self.highest, float(self.first(np.array([_nudge(self.highest, -1)]))[0]), math.inf))
        self.knots = np.array(knots).reshape(-1, 3).T  # rows: the point, the slope before, the slope after

    def value(self, x: Array) -> Array:
        inside = (x > self.lower) & (x < self.upper)
        result = np.where(np.isnan(x), np.nan, np.inf)
        result[inside] = self._value(x[inside])
        for end, value in self._ends:
            result[x == end] = value
        return result

    def second(self, x: Array) -> Array:
        return self._second(x, careful=False)

    def fault(self) -> str | None:
        """Why the function is not convex, if a knot or a sample shows it."""
        for (_, end, before), (start, _, after) in pairwise(self._pieces):
            if end != start or not math.isclose(
                _limit(before, end, "-"), _limit(after, end, "+"), rel_tol=1e-12, abs_tol=1e-30
            ):
                return f"it jumps at {float(end):g}"
        for knot, left, right in self.knots.T:
            if left > right and not math.isclose(left, right, rel_tol=1e-12):
                return f"its slope falls at {knot:g}"
        for low, high, branch in self._pieces:
            bend = branch.diff(_X, 2)
            x = _samples(float(low), float(high), bend)
            near = x[np.abs(x) < 10]  # where floats can be believed
            broken = np.isnan(self._value(near))
            if broken.any():
                return f"it is undefined at {near[broken][0]:g}"
            slopes = self.first(near)
            sizes = np.abs(slopes)
            with np.errstate(invalid="ignore"):
                falls = slopes[:-1] - slopes[1:] > 1e-3 * sizes[1:] + 1e-6 * max(sizes[-1:], default=0.0)
            if falls.any():  # also across a pole that the second derivative does not show
                return f"its slope falls near {near[1:][falls][0]:g}"
            suspects = x[self.second(x) < 0]
            suspects = suspects[np.argsort(np.abs(np.log(np.abs(suspects) + 1e-300)))]
            for point in suspects[:: len(suspects) // 40 + 1]:
                if _surely_negative(bend, point):
                    return f"its second derivative is negative at {point:g}"
        return None

    @cached_property
    def curvature(self) -> float | None:
        bounds = (
            [_supremum(branch.diff(_X, 2), low, high) for low, high, branch in self._pieces]
            if self.smooth
            else [math.inf]
        )
        return max(bounds) if max(bounds) < math.inf else None

    @cached_property
    def far_slopes(self) -> tuple[float, float] | None:
        """The limits of the slope to the left and to the right, infinite where the domain ends."""
        (low, _, first), (_, high, last) = self._pieces[0], self._pieces[-1]
        left = -math.inf if low.is_finite else _limit(first.diff(_X), low, "+")
        right = math.inf if high.is_finite else _limit(last.diff(_X), high, "-")
        return (left, right) if left <= right else None


def _surely_negative(expression: Any, point: float) -> bool:
    """Cancellation can give any sign at one precision, but not the same number at two."""
    evaluate, found = _in_mpmath(expression), []
    for digits in (100, 200):
        with mpmath.workdps(digits):
            found.append(mpmath.re(evaluate(mpmath.mpf(point))))
    return bool(abs(found[0] - found[1]) < -1e-6 * found[1])


def _nudge(x: float, direction: int) -> float:
    return x + direction * max(math.ulp(x), 1e-300)


def _limit(expression: Any, point: Any, side: str) -> float:
    try:
        return float(sympy.limit(expression, _X, point, side))
    except _GAVE_UP:
        return math.nan


def _samples(low: float, high: float, expression: Any) -> Array:
    """Points of every size, around each end and each number in the expression, and where it turns."""
    offsets = np.concatenate([np.geomspace(1e-9, 1e9, 361), np.linspace(0.01, 10, 200)])
    numbers = [float(n) for n in expression.atoms(sympy.Number)]
    centres = [0.0, low, high, *numbers, *(-n for n in numbers)]
    points = np.add.outer([c for c in centres if math.isfinite(c)], np.concatenate([offsets, -offsets]))
    try:
        turns = (
            [float(t) for t in _turning_points(expression, _X)] if expression.is_rational_function(_X) else []
        )
    except _GAVE_UP:
        turns = []
    x = np.unique(np.concatenate([points.ravel(), turns]))
    return x[(x > low) & (x < high)]


def _turning_points(rational: Any, symbol: Any) -> list[Any]:
    top = sympy.numer(sympy.cancel(rational.diff(symbol)))
    return _real_roots(top, symbol)


def _real_roots(polynomial: Any, symbol: Any) -> list[Any]:
    # Root isolation needs rational coefficients.
    coefficients = sympy.Poly(polynomial, symbol).all_coeffs()
    exact = [c if c.is_Rational else sympy.Rational(c.evalf(40)) for c in coefficients]
    return list(sympy.Poly(exact, symbol).real_roots()) if len(exact) > 1 else []


def _supremum(bend: Any, low: Any, high: Any) -> float:
    """The largest second derivative, if its square is rational in x or in one exponential; else inf."""
    if not bend.has(_X):
        return float(bend)
    y = sympy.Dummy(positive=True)
    form = sympy.expand(sympy.together(bend).rewrite(sympy.exp), deep=True, mul=True, multinomial=False)
    rates = [e.args[0] / _X for e in form.atoms(sympy.exp) if e.has(_X)]
    symbol = _X
    if rates and all(rate.is_Rational for rate in rates):
        rate = sympy.gcd([abs(rate) for rate in rates])
        form, symbol = form.subs(_X, sympy.log(y) / rate), y
        low, high = sympy.exp(rate * low), sympy.exp(rate * high)
    try:
        square = sympy.cancel(sympy.expand(sympy.factor(form) ** 2))
        if not square.is_rational_function(symbol):
            return math.inf
        if any(low < pole < high for pole in _real_roots(sympy.denom(square), symbol)):
            return math.inf
        peaks = [square.subs(symbol, t.evalf(40)) for t in _turning_points(square, symbol) if low < t < high]
        peaks += [sympy.limit(square, symbol, low, "+"), sympy.limit(square, symbol, high, "-")]
        return math.sqrt(float(max(peaks)))
    except _GAVE_UP:
        return math.inf
