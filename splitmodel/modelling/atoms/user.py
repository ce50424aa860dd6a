"""Users' own terms."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.functions.base import Function
from splitmodel.functions.checking import Report, check_function
from splitmodel.functions.symbolic import Symbolic
from splitmodel.functions.user import UserProx, UserSmooth
from splitmodel.modelling.affine.rearrange import Join
from splitmodel.modelling.atoms.base import Atom, Elementwise, Operands
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import cast
from splitmodel.modelling.shapes import Shape
from splitmodel.modelling.tree import post_order


class Own(Atom):
    """A convex function that the user vouches for. Its argument must be affine."""

    given: Function

    def numeric(self, *values: Value) -> Value:
        return self.given.value(np.reshape(values[0], (self.given.width, self.size))).reshape(self.shape)

    def function(self, *data: Value) -> Function:
        return self.given


class OwnWhole(Own):
    def __init__(self, arg: Expression, function: Function, title: str) -> None:
        self.given, self.title = function, title
        super().__init__([arg], ())


class OwnEntrywise(Own, Elementwise):
    def __init__(self, function: Function, title: str, arg: Any) -> None:
        self.given, self.title = function, title
        super().__init__(cast(arg))

    def domain(self, operands: Operands) -> Expression | None:
        if self.given.full_domain:
            return None
        lower, upper = self.given.project_domain(np.array([[-np.inf, np.inf]]))[0]
        gaps = [operands[0] - lower] if lower > -np.inf else []
        gaps += [upper - operands[0]] if upper < np.inf else []
        return Join(gaps) if gaps else None


class Template:
    """Makes an atom of each expression that it is called on. Those of one shape share a Function."""

    def __init__(self, make: Callable[..., Function], name: str) -> None:
        self._make, self._name = make, name
        self._made: dict[Shape, Function] = {(): make(shape=(), name=name)}  # so that bad arguments fail now

    def __call__(self, expression: Any) -> Expression:
        arg = cast(expression)
        if arg.shape not in self._made:
            self._made[arg.shape] = self._make(shape=arg.shape, name=self._name)
        return OwnWhole(arg, self._made[arg.shape], self._name)


def prox_term(
    prox: Callable[[Array, float], Any], value: Callable[[Array], Any] | None = None, name: str = "prox_term"
) -> Callable[[Any], Expression]:
    """An atom f from prox(v, t) = argmin f(p) + ‖p − v‖² / (2t) and value(v) = f(v).

    With no value, f is the indicator of the set that `prox` projects on, and counts as 0.
    """
    return Template(partial(UserProx, prox, value), name)


def smooth_term(
    value: Callable[[Array], Any],
    gradient: Callable[[Array], Any],
    lipschitz: float | None = None,
    name: str = "smooth_term",
) -> Callable[[Any], Expression]:
    """An atom from a convex function and its gradient. It has no prox, so belongs in the objective."""
    return Template(partial(UserSmooth, value, gradient, lipschitz=lipschitz), name)


def sympy_term(
    expr: Any, symbol: Any = None, domain: Any = None, name: str | None = None
) -> Callable[[Any], Expression]:
    """An entrywise atom from a convex sympy expression in one symbol, on a domain (lower, upper)."""
    return partial(OwnEntrywise, Symbolic(expr, symbol, domain), name or f"[{expr}]")


def check_term(expression: Expression) -> Report:
    """Try the user's own terms in an expression at random points. The report is true if all pass."""
    nodes = post_order([expression]) if isinstance(expression, Expression) else []
    terms = {node.given: node.title for node in nodes if isinstance(node, Own)}
    if not terms:
        raise ValueError(
            "check_term takes a prox_term, smooth_term or sympy_term called on an expression, as in f(x)."
        )
    reports = [(title, check_function(function)) for function, title in terms.items()]
    failures = [
        f"{title}: {fault}" if len(terms) > 1 else fault
        for title, report in reports
        for fault in report.failures
    ]
    return Report(", ".join(terms.values()), tuple(failures))
