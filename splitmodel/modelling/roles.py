"""Pinning the role that a term plays in the splitting."""

from __future__ import annotations

from typing import Any, Literal

from splitmodel.modelling.affine.base import Unary
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.printing import Printer


class Pinned(Unary):
    def __init__(self, term: Any, role: Literal["prox", "smooth"]) -> None:
        if not isinstance(term, Expression):
            raise TypeError(
                f"as_{role} takes a term of the objective, not {type(term).__name__}. "
                "Constraints are always projected on."
            )
        self.role = role
        super().__init__((term,), term.shape)

    def numeric(self, *values: Value) -> Value:
        return values[0]

    def text(self, show: Printer) -> str:
        return show.call(f"as_{self.role}", self.args[0])


def as_prox(term: Expression) -> Expression:
    """The same term of the objective, to be handled through its prox."""
    return Pinned(term, "prox")


def as_smooth(term: Expression) -> Expression:
    """The same term of the objective, to be handled through its gradient."""
    return Pinned(term, "smooth")
