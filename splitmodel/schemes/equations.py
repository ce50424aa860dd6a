"""A scheme's own update equations, as plain text and as LaTeX."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from splitmodel._arrays import Array

if TYPE_CHECKING:
    from splitmodel.schemes.scheme import Scheme


@dataclass(frozen=True)
class Notation:
    """Format strings for the pieces of an equation."""

    symbol: str
    following: str
    gamma: str
    theta: str
    ratio: str
    product: str
    fraction: str
    root: str
    brackets: str
    resolvent: str
    decimal: Callable[[float], str]


def _scientific(value: float) -> str:
    digits, _, power = f"{value:.6g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits


PLAIN = Notation(
    symbol="{}{}",
    following="{}_next",
    gamma="gamma",
    theta="theta",
    ratio="gamma_next/gamma",
    product="{}*{}",
    fraction="{}/{}",
    root="sqrt({})",
    brackets="({})",
    resolvent="J({operator}, {step}, {argument})",
    decimal=repr,
)
LATEX = Notation(
    symbol="{}_{{{}}}",
    following="{}^+",
    gamma=r"\gamma",
    theta=r"\theta",
    ratio=r"\gamma^+ / \gamma",
    product="{} {}",
    fraction=r"\frac{{{}}}{{{}}}",
    root=r"\sqrt{{{}}}",
    brackets=r"\left({}\right)",
    resolvent=r"J_{{{step} {operator}}}\left({argument}\right)",
    decimal=_scientific,
)


def plain(scheme: "Scheme") -> str:
    header = [
        f"# {scheme!r}. J(A, t, v) is the resolvent of t*A at v.",
        "# The next iteration's x1 equals y, so it need not be computed again.",
    ]
    return "\n".join(header + [f"{left} = {right}" for left, right in _Writer(scheme, PLAIN).equations()])


def latex(scheme: "Scheme") -> str:
    rows = " \\\\\n".join(f"{left} &= {right}" for left, right in _Writer(scheme, LATEX).equations())
    return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"


class _Writer:
    def __init__(self, scheme: "Scheme", notation: Notation) -> None:
        self.scheme, self.notation = scheme, notation

    def equations(self) -> Iterator[tuple[str, str]]:
        """The two sides of each equation, in the order in which they are evaluated."""
        scheme, notation = self.scheme, self.notation
        first_fed = (scheme.P != 0).argmax(axis=0)
        for i in range(scheme.n):
            for j in np.flatnonzero(first_fed == i).tolist():
                point = notation.brackets.format(self.sum(self.terms("x", scheme.R[j])))
                yield self.symbol("b", j), self.symbol("B", j) + point
            yield self.symbol("x", i), self.resolvent(i, "z")
        for e in range(scheme.m):
            gap = notation.brackets.format(self.sum(self.terms("x", scheme.M[:, e])))
            step = notation.product.format(notation.theta, gap)
            yield self.symbol("w", e), f"{self.symbol('z', e)} - {step}"
        yield "y", self.resolvent(0, "w")
        yield "r", notation.ratio
        for e, c in enumerate(scheme.relocator):
            kept = notation.product.format("r", self.symbol("w", e))
            moved = notation.product.format("(1 - r)", "y")
            yield notation.following.format(self.symbol("z", e)), self.sum([(1.0, kept), (c, moved)])

    def resolvent(self, i: int, state: str) -> str:
        scheme, notation = self.scheme, self.notation
        gradients = [
            (a, notation.product.format(notation.gamma, b)) for a, b in self.terms("b", -scheme.P[i])
        ]
        terms = self.terms(state, scheme.M[i]) + self.terms("x", 2 * scheme.N[i]) + gradients
        argument, scale = self.sum(terms), 1 / scheme.degrees[i]
        if len(terms) == 1:
            argument = self.sum([(scale * terms[0][0], terms[0][1])])
        elif self.number(scale) != "1":
            argument = self.sum([(scale, notation.brackets.format(argument))])
        step = self.sum([(scale, notation.gamma)])
        return notation.resolvent.format(operator=self.symbol("A", i), step=step, argument=argument)

    def symbol(self, letter: str, index: int) -> str:
        return self.notation.symbol.format(letter, index + 1)

    def terms(self, letter: str, row: Array) -> list[tuple[float, str]]:
        return [(row[i], self.symbol(letter, i)) for i in np.flatnonzero(row).tolist()]

    def sum(self, terms: Iterable[tuple[float, str]]) -> str:
        text = ""
        for coefficient, term in terms:
            if coefficient:
                size = self.number(abs(coefficient))
                text += " - " if coefficient < 0 else " + "
                text += term if size == "1" else self.notation.product.format(size, term)
        return text[3:] if text.startswith(" + ") else "-" + text[3:]

    def number(self, value: float) -> str:
        """A positive number as a fraction or its root, where that is right to rounding."""
        value = float(value)
        for form, candidate in (("{}", value), (self.notation.root, value * value)):
            if candidate < 1e6:
                near = Fraction(candidate).limit_denominator(1000)
                if near and math.isclose(near, candidate, rel_tol=1e-14):
                    top, bottom = near.as_integer_ratio()
                    return form.format(top if bottom == 1 else self.notation.fraction.format(top, bottom))
        return self.notation.decimal(value)
