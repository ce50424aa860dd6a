"""Sums of squares and quadratic forms."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from splitmodel._arrays import Array, dense
from splitmodel.functions import quadratic, rotated
from splitmodel.functions.base import Function
from splitmodel.modelling import definite
from splitmodel.modelling.affine.arithmetic import Add, Multiply, Scaling
from splitmodel.modelling.affine.base import Unary
from splitmodel.modelling.affine.rearrange import Join, broadcast_to, reshape, square_matrix
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Atom, Operands, Positive, Reduction, Trend, scalar
from splitmodel.modelling.atoms.power import Square
from splitmodel.modelling.data import Value, is_finite
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Declared, cast
from splitmodel.modelling.printing import Printer
from splitmodel.modelling.shapes import Axis
from splitmodel.modelling.tree import post_order


class QuadForm(Atom):
    title, takes_sparse = "quad_form", True

    def __init__(self, vector: Expression, matrix: Expression, orientation: int) -> None:
        self.orientation = orientation  # 0 if the matrix is not known to be definite
        if orientation > 0 and matrix.nonneg:
            self.trend = Trend.WITH_SIZE
        super().__init__([vector], (), [matrix])

    def own_sign(self) -> tuple[bool, bool]:
        return self.orientation > 0, self.orientation < 0

    def numeric(self, *values: Value) -> Value:
        vector = dense(values[0]).ravel()
        return vector @ (values[1] @ vector)

    def function(self, *data: Value) -> Function:
        matrix = data[0] if isinstance(self.data[0], Constant) else definite.symmetric_part(data[0])
        matrix = matrix if self.orientation > 0 else -matrix
        if isinstance(matrix, np.ndarray) and len(matrix) <= 64:
            return _shared(matrix.tobytes(), len(matrix))
        return quadratic.Quadratic(matrix)

    def simpler(self, nested: bool) -> Expression | None:
        vector, matrix = self.args
        if nested or not isinstance(matrix, Constant):
            return None
        value, diagonal = matrix.value, matrix.value.diagonal()
        if isinstance(value, np.ndarray) and value[:1, 1:].any():
            return None
        entries = np.count_nonzero(value) if isinstance(value, np.ndarray) else value.nnz
        return diagonal @ Square(reshape(vector, -1)) if entries == np.count_nonzero(diagonal) else None

    def fault(self) -> str:
        if self.orientation:
            return super().fault()
        if self.data[0].parametric:
            return f"{self.data[0]} is not known to be semidefinite. Declare the Parameter with PSD=True"
        return (
            "the matrix has eigenvalues of both signs, beyond rounding. If it estimates a covariance, "
            "set its negative eigenvalues to zero first"
        )


class AssumedPSD(Unary):
    takes_sparse = True

    def numeric(self, *values: Value) -> Value:
        return values[0]

    def text(self, show: Printer) -> str:
        return show.call("psd_wrap", *self.args)


class QuadOverLin(Reduction):
    title, trend, positive = "quad_over_lin", Trend.WITH_SIZE, True

    def trend_in(self, index: int) -> tuple[bool, bool]:
        return (False, True) if index else super().trend_in(0)

    def reduce(self, groups: Array, *rest: Value) -> Array:
        top = np.square(groups).sum(axis=0)
        return np.where(rest[0] < 0, np.inf, np.where(top == 0, 0.0, top / np.abs(rest[0])))

    def function(self, *data: Value) -> Function:
        return rotated.QuadOverLin(self.width + 1)

    def grouped(self, operands: Operands) -> Expression:
        return Join([super().grouped(operands), self.domain(operands)])

    def domain(self, operands: Operands) -> Expression:
        return broadcast_to(operands[1], self.shape)

    def simpler(self, nested: bool) -> Expression | None:
        x, y = self.args
        if not y.constant:
            return None
        return Sum(Square(x), self.axis, self.keepdims) / Positive(y, "The denominator of quad_over_lin")


def sum_squares(expr: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """The sum of the squares of the entries."""
    arg = cast(expr)
    return Sum(Square(arg), axis, keepdims).named("sum_squares", arg, axis=axis, keepdims=keepdims)


def quad_over_lin(x: Any, y: Any, axis: Axis = None, keepdims: bool = False) -> Expression:
    """sum_squares(x) / y, for a scalar y > 0."""
    return QuadOverLin(
        cast(x), scalar(cast(y), "The denominator of quad_over_lin"), axis=axis, keepdims=keepdims
    )


def psd_wrap(arg: Any) -> Expression:
    """A matrix that quad_form is to take as positive semidefinite, with no check."""
    matrix = square_matrix(arg, "psd_wrap")
    return AssumedPSD((matrix,), matrix.shape)


def quad_form(x: Any, P: Any, assume_PSD: bool = False) -> Expression:
    """xᵀPx: convex for a positive semidefinite P, concave for a negative one, affine for a constant x."""
    vector, matrix = cast(x), square_matrix(P, "quad_form")
    if not vector.is_vector() or vector.size != matrix.shape[0]:
        raise ValueError(
            f"quad_form needs a vector that fits the matrix, not {vector.shape} and {matrix.shape}."
        )
    if not matrix.constant or vector.constant:
        flat = reshape(vector, -1)
        return (flat @ (matrix @ flat)).named("quad_form", vector, matrix)
    if matrix.parametric or isinstance(matrix, AssumedPSD):
        return QuadForm(vector, matrix, 1 if assume_PSD else _orientation(matrix))
    given = matrix.value
    if matrix.infinite or not (isinstance(matrix, Constant) or is_finite(given)):
        raise ValueError("The matrix of quad_form holds inf or NaN.")
    value = definite.symmetrised(given)
    if value is None:
        raise ValueError(
            "The matrix of quad_form is not symmetric. Pass (P + P.T) / 2, which gives the same form."
        )
    orientation = 1 if assume_PSD or value.diagonal().sum() >= 0 else -1
    repaired = value if assume_PSD else definite.semidefinite(value if orientation > 0 else -value)
    if repaired is None:
        return QuadForm(vector, matrix, 0)
    if repaired is not given or not isinstance(matrix, Constant):
        matrix = Constant(repaired if orientation > 0 else -repaired)
    return QuadForm(vector, matrix, orientation)


def spelt_form(vector: Expression, matrix: Expression) -> Expression:
    """xᵀPx written with @, where P need not be symmetric."""
    if not matrix.parametric and not isinstance(matrix, AssumedPSD):
        matrix = Constant(definite.symmetric_part(matrix.value))
    return quad_form(vector, matrix)


@lru_cache(maxsize=64)
def _shared(entries: bytes, size: int) -> Function:
    """One Function for equal small matrices, so that forms written in a loop make one batch."""
    return quadratic.Quadratic(np.frombuffer(entries).reshape(size, size))


def _orientation(root: Expression) -> int:
    """1 or −1 for sums and multiples of matrices that are known to be semidefinite, and otherwise 0."""
    found: dict[Expression, int] = {}
    for node in post_order([root]):
        found[node] = 0
        if isinstance(node, AssumedPSD):
            found[node] = 1
        elif isinstance(node, Declared):
            found[node] = node.definite
        elif node.shape != root.shape:
            continue
        elif not node.parametric:
            value = definite.symmetric_part(node.value)
            found[node] = next(
                (sign for sign in (1, -1) if definite.semidefinite(sign * value) is not None), 0
            )
        elif isinstance(node, Add):
            signs = {sign * found[arg] for arg, sign in zip(node.args, node.signs, strict=True)}
            found[node] = signs.pop() if len(signs) == 1 else 0
        elif isinstance(node, Scaling):
            matrix, factor = (
                node.args if node.args[1].size == 1 or type(node) is not Multiply else node.args[::-1]
            )
            found[node] = (
                found[matrix] * (factor.size == 1) * (1 if factor.nonneg else -1 if factor.nonpos else 0)
            )
    return found[root]
