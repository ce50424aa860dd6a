"""Finding and explaining the smallest part of an expression that breaks the rules of convexity."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from splitmodel.errors import DCPError
from splitmodel.modelling.affine.arithmetic import Add
from splitmodel.modelling.expression import Expression


def require(expr: Expression, curvature: str, place: str) -> None:
    """Raise DCPError unless `expr` is "convex", "concave" or "affine", as `place` needs."""
    if getattr(expr, f"is_{curvature}")():
        return
    if expr.is_dcp():
        part = _curved_part(expr)
        if curvature == "affine":
            advice = "If a bound is enough, use <= or >=."
        else:
            advice = "Check its sign, and the direction of the objective or inequality."
        raise DCPError(f"{place} must be {curvature}, but {part} is {part.curvature.lower()}. {advice}")
    while (inner := next((arg for arg in written_args(expr) if not arg.is_dcp()), None)) is not None:
        expr = inner
    raise DCPError(f"{place} breaks the rules of disciplined convex programming at {expr}: {_fault(expr)}.")


def _fault(expr: Expression) -> str:
    if expr.label:
        inner = expr
        while (below := next((arg for arg in inner.args if not arg.is_dcp()), None)) is not None:
            inner = below
        curved = [arg for arg in written_args(expr) if not arg.is_affine()]
        if curved and not any(arg is curved[0] for arg in inner.args):
            return (
                f"{expr.label.name} has no known curvature when applied to the {curved[0].curvature.lower()} "
                f"{curved[0]}. Give it an affine argument"
            )
        expr = inner
    if isinstance(expr, Add):
        first, second = [_curved_part(arg) for arg in expr.args if not arg.is_affine()][:2]
        return (
            f"{first} and {second} bend opposite ways once their signs are counted, so the sum is neither "
            "convex nor concave. Check the sign of each"
        )
    return expr.fault()


def _curved_part(expr: Expression) -> Expression:
    """The smallest summand that bends the same way as `expr`."""
    while isinstance(expr, Add) and not expr.label:
        part = next(arg for arg in reversed(expr.args) if not arg.is_affine())
        if part.convex != expr.convex:
            return -part
        expr = part
    return expr


def written_args(expr: Expression) -> Iterator[Expression]:
    """The arguments that the user gave, which for a composite atom are not the node's own."""
    return _expressions(expr.label.args if expr.label else expr.args)


def _expressions(items: Iterable[Any]) -> Iterator[Expression]:
    for item in items:
        if isinstance(item, list):
            yield from _expressions(item)
        elif isinstance(item, Expression):
            yield item
