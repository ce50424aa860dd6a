"""The many names of norms, and total variation."""

from __future__ import annotations

import math
from typing import Any

from splitmodel.modelling.affine.rearrange import Join, reshape
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.norms import Norm2, NormInf, PNorm
from splitmodel.modelling.atoms.order import Max
from splitmodel.modelling.atoms.piecewise import Abs
from splitmodel.modelling.atoms.power import fixed_number
from splitmodel.modelling.atoms.spectral import normNuc, sigma_max
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import cast
from splitmodel.modelling.shapes import Axis


def norm1(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the entries' absolute values."""
    arg = cast(expr)
    return Sum(Abs(arg), axis, keepdims).named("norm1", arg, axis=axis, keepdims=keepdims)


def norm2(x: Any, axis: Axis = None) -> Expression:
    """norm(x, 2): the Euclidean norm of a vector, but the largest singular value of a matrix."""
    return norm(x, 2, axis)


def norm_inf(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The largest of the entries' absolute values."""
    return pnorm(expr, math.inf, axis, keepdims)


def pnorm(
    x: Any, p: Any = 2, axis: Axis = None, keepdims: bool = False, max_denom: int = 1024, approx: bool = True
) -> Expression:
    """(Σ|x|ᵖ)^(1/p) over the entries; concave, on x ≥ 0, for p < 1. p is used exactly as given."""
    arg, order = cast(x), _order(p)
    if order == 0 or isinstance(order, str):
        hint = (
            "Counting nonzeros is not convex; norm1 is the usual stand-in"
            if order == 0
            else "Use 'inf' or a number"
        )
        raise ValueError(f"There is no vector norm with p = {p!r}. {hint}.")
    if order == 1 or not arg.size:
        return norm1(arg, axis, keepdims)
    if order in (2, math.inf):
        return (Norm2 if order == 2 else NormInf)(arg, axis=axis, keepdims=keepdims)
    return PNorm(arg, order, axis, keepdims)


def norm(x: Any, p: Any = 2, axis: Axis = None, keepdims: bool = False) -> Expression:
    """A vector norm, or for a matrix with no axis the induced norm (p = 1, 2, "inf"), "fro" or "nuc"."""
    arg, order = cast(x), _order(p)
    if order == "fro":
        if axis is not None:
            raise ValueError("The 'fro' norm is of a whole matrix. For its rows or columns, use p = 2.")
        return pnorm(arg, 2, None, keepdims).named("norm", arg, "fro")
    if axis is not None or arg.ndim < 2:
        return pnorm(arg, order, axis, keepdims)
    if arg.ndim == 2 and order in ("nuc", 2):
        return normNuc(arg) if order == "nuc" else sigma_max(arg)
    if arg.ndim == 2 and order in (1, math.inf):
        return Max(norm1(arg, axis=0 if order == 1 else 1)).named("norm", arg, p)
    raise ValueError(
        f"There is no matrix norm with p = {p!r} for shape {arg.shape}. For one of all entries, use pnorm."
    )


def mixed_norm(X: Any, p: Any = 2, q: Any = 1) -> Expression:
    """The q-norm of the rows' p-norms."""
    arg = cast(X)
    return pnorm(pnorm(arg, p, axis=1), q).named("mixed_norm", arg, p, q)


def tv(value: Any, *args: Any) -> Expression:
    """Total variation: ℓ1 of a vector's differences; for images, the sum of the gradients' lengths."""
    images = [cast(image) for image in (value, *args)]
    first = images[0]
    if first.ndim == 1 and not args:
        return norm1(first[1:] - first[:-1]).named("tv", first)
    if first.ndim != 2 or any(image.shape != first.shape for image in images):
        shapes = ", ".join(str(image.shape) for image in images)
        raise ValueError(f"tv takes one vector, or matrices of one shape, not {shapes}.")
    steps: list[Expression] = []
    for image in images:
        corner = image[:-1, :-1]
        steps += [image[:-1, 1:] - corner, image[1:, :-1] - corner]
    return Sum(Norm2(reshape(Join(steps), (len(steps), steps[0].size)), axis=0)).named("tv", *images)


def _order(p: Any) -> float | str:
    if isinstance(p, str):
        return math.inf if p.lower() == "inf" else p.lower()
    if isinstance(p, int | float) and p > -math.inf:
        return float(p)
    return fixed_number(cast(p), "A norm's p")
