"""Matrix products, and the operations built from them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmodel import modelling as sm  # quadratic forms are atoms, which are built on this module
from splitmodel._arrays import dense
from splitmodel.linear.forms.form import Form
from splitmodel.linear.forms.kernels import Along, Convolution, Kernel, Matrix, Opaque
from splitmodel.linear.forms.products import columns_times, kernel_times
from splitmodel.linear.maps import SparseMap, dense_times
from splitmodel.modelling.affine.arithmetic import multiply
from splitmodel.modelling.affine.base import Forms, Product, Unary
from splitmodel.modelling.affine.rearrange import Transpose, reshape
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Variable, cast
from splitmodel.modelling.printing import PRODUCT, SIGNED, Printer
from splitmodel.modelling.shapes import Shape

_LARGE, _LONG_DIAGONAL = 50_000, 400  # entries


class MatMul(Product):
    binding = PRODUCT

    def numeric(self, *values: Value) -> Value:
        left, right = values
        is_data = isinstance(self.args[0], Constant) and not self.args[0].infinite
        if is_data and isinstance(left, np.ndarray) and left.ndim == 2 and np.ndim(right) == 1:
            return dense_times(left, right)  # an answer is often mostly zeros
        return left @ right

    def linear(self, forms: Forms, values: Sequence[Value]) -> Form:
        left, right = self.args
        if forms[1] is not None:
            matrix = values[0] if left.ndim == 2 else values[0][None]
            return kernel_times(Matrix(matrix), forms[1], after=right.shape[1] if right.ndim == 2 else 1)
        assert forms[0] is not None
        matrix = values[1].T if right.ndim == 2 else values[1][None]
        matrix = matrix if isinstance(matrix, np.ndarray) else sp.csr_array(matrix)
        return kernel_times(Matrix(matrix), forms[0], before=left.shape[0] if left.ndim == 2 else 1)

    def text(self, show: Printer) -> str:
        return f"{show(self.args[0], PRODUCT)} @ {show(self.args[1], SIGNED)}"


class ColumnProduct(Product):
    """A large CSC matrix times a vector. It holds the transpose, which needs no costly conversion."""

    binding = PRODUCT

    def numeric(self, *values: Value) -> Value:
        return SparseMap(values[0], by_column=True).apply(values[1])

    def linear(self, forms: Forms, values: Sequence[Value]) -> Form:
        assert forms[1] is not None
        return columns_times(values[0], forms[1])

    def text(self, show: Printer) -> str:
        return f"<{self.size}×{self.args[1].size} matrix> @ {show(self.args[1], SIGNED)}"


class Applied(Unary):
    """A kernel applied along one axis."""

    def __init__(self, arg: Expression, kernel: Kernel, axis: int, rising: bool) -> None:
        self.kernel = kernel
        self.rising = rising  # the kernel has no negative entry
        self.before, self.after = int(np.prod(arg.shape[:axis])), int(np.prod(arg.shape[axis + 1 :]))
        super().__init__((arg,), (*arg.shape[:axis], kernel.shape[0], *arg.shape[axis + 1 :]))

    def own_sign(self) -> tuple[bool, bool]:
        return super().own_sign() if self.rising else (False, False)

    def trend_in(self, index: int) -> tuple[bool, bool]:
        return self.rising, False

    def fault(self) -> str:
        return f"the signs of an operator's entries are unknown, so {self.args[0]} must be affine"

    def numeric(self, *values: Value) -> Value:
        return Along(self.kernel, self.before, self.after).apply(values[0].ravel()).reshape(self.shape)

    def transform(self, form: Form) -> Form:
        return kernel_times(self.kernel, form, self.before, self.after)

    def text(self, show: Printer) -> str:
        return f"matmul(<{'×'.join(map(str, self.kernel.shape))} operator>, {show(self.args[0])})"


class Convolve(Product):
    takes_sparse = False

    def numeric(self, *values: Value) -> Value:
        taps, signal = (np.ravel(value) for value in values)
        return Convolution(taps, len(signal)).forward(signal[:, None]).reshape(self.shape)

    def linear(self, forms: Forms, values: Sequence[Value]) -> Form:
        index = 1 if forms[0] is None else 0
        form = forms[index]
        assert form is not None
        return kernel_times(Convolution(np.ravel(dense(values[1 - index])), form.count), form)

    def text(self, show: Printer) -> str:
        return show.call("convolve", *self.args)


def matmul(lh_exp: Any, rh_exp: Any) -> Expression:
    """The matrix product. One side may be a scipy LinearOperator or a PyLops operator."""
    if hasattr(lh_exp, "matvec"):
        return _matrix_free(Opaque(lh_exp), cast(rh_exp), 0)
    if hasattr(rh_exp, "matvec"):
        return _matrix_free(Opaque(rh_exp, transposed=True), cast(lh_exp), -1)
    if _is_best_by_column(lh_exp, rh_exp) and not (turned := cast(lh_exp.T)).infinite:
        return ColumnProduct((turned, rh_exp), _product_shape(lh_exp.shape, rh_exp.shape))
    a, b = cast(lh_exp), cast(rh_exp)
    shape = _product_shape(a.shape, b.shape)
    if not a.constant and not b.constant and (quadratic := _quadratic(a, b)) is not None:
        return reshape(quadratic, shape)
    if (scaled := _scaled_by_diagonal(a, b)) is not None:
        return scaled.named("matmul", a, b)
    return MatMul((a, b), shape)


def star(first: Any, second: Any) -> Expression:
    """`*`, which in CVXPY scales by a scalar and is otherwise the matrix product."""
    a, b = cast(first), cast(second)
    if not a.shape or not b.shape or (1 in (a.size, b.size) and a.shape[-1] != b.shape[0]):
        return multiply(a, b)
    if a.shape[-1] != b.shape[0]:
        raise ValueError(
            f"* of shapes {a.shape} and {b.shape} is no matrix product. For an entrywise one, use multiply."
        )
    warnings.warn(
        "* between two arrays is a matrix product, as in CVXPY. "
        "Write @ for that, or multiply for an entrywise product.",
        stacklevel=3,
    )
    return matmul(a, b)


def convolve(lh_expr: Any, rh_expr: Any) -> Expression:
    """The full convolution of two vectors, one of them constant."""
    a, b = cast(lh_expr), cast(rh_expr)
    if a.ndim > 1 or b.ndim > 1 or not (a.size and b.size):
        raise ValueError(f"convolve takes two vectors, not shapes {a.shape} and {b.shape}.")
    return Convolve((a, b), (a.size + b.size - 1,))


def conv(lh_expr: Any, rh_expr: Any) -> Expression:
    """`convolve`, which also takes columns and then gives one."""
    a, b = cast(lh_expr), cast(rh_expr)
    flat = convolve(*(reshape(side, -1) if side.is_vector() else side for side in (a, b)))
    return reshape(flat, (-1, 1) if 2 in (a.ndim, b.ndim) else -1).named("conv", a, b)


def outer(x: Any, y: Any) -> Expression:
    """The outer product of two vectors."""
    a, b = cast(x), cast(y)
    if a.ndim > 1 or b.ndim > 1:
        raise ValueError(f"outer takes two vectors, not shapes {a.shape} and {b.shape}.")
    return multiply(reshape(a, (a.size, 1)), reshape(b, (1, b.size))).named("outer", a, b)


def kron(lh_expr: Any, rh_expr: Any) -> Expression:
    """The Kronecker product of two matrices, one of them constant."""
    a, b = cast(lh_expr), cast(rh_expr)
    if a.ndim != 2 or b.ndim != 2:
        raise ValueError(f"kron takes two matrices, not shapes {a.shape} and {b.shape}.")
    (m, n), (p, q) = a.shape, b.shape
    blocks = multiply(reshape(a, (m, 1, n, 1)), reshape(b, (1, p, 1, q)))
    return reshape(blocks, (m * p, n * q)).named("kron", a, b)


def vdot(x: Any, y: Any) -> Expression:
    """The sum of the products of matching entries."""
    a, b = (_flat(side) for side in (x, y))
    if a.size != b.size:
        raise ValueError(f"vdot takes arguments of one size, not {a.size} and {b.size}.")
    return matmul(a, b).named("vdot", *(s if isinstance(s, Expression) else f for s, f in ((x, a), (y, b))))


scalar_product = vdot


def _flat(given: Any) -> Expression:
    if isinstance(given, list) and any(isinstance(entry, Expression) for entry in given):
        return sm.hstack([reshape(entry, -1) for entry in given])
    return reshape(given, -1)


def _is_best_by_column(matrix: Any, vector: Any) -> bool:
    """A square one may be part of a quadratic form, and a full one is better dense."""
    if not (
        sp.issparse(matrix) and matrix.format == "csc" and isinstance(vector, Variable) and vector.ndim == 1
    ):
        return False
    rows, columns = matrix.shape
    return rows != columns and _LARGE < matrix.nnz < 0.25 * rows * columns


def _product_shape(left: Shape, right: Shape) -> Shape:
    if not left or not right:
        raise ValueError("@ takes vectors and matrices. To scale by a scalar, use *.")
    if len(left) > 2 or len(right) > 2 or left[-1] != right[0]:
        raise ValueError(f"Shapes {left} and {right} do not fit in a matrix product.")
    return left[:-1] + right[1:]


def _scaled_by_diagonal(a: Expression, b: Expression) -> Expression | None:
    """A @ diag(x) or diag(x) @ B as an entrywise product, so that a long x never fills a square."""
    matrix, square = (a, b) if a.constant else (b, a)
    if (call := square.label) is None or call.name != "diag" or square.ndim != 2 or call.options["k"]:
        return None
    if square.constant or not matrix.constant or not _LONG_DIAGONAL < square.size >= matrix.size:
        return None
    if not matrix.parametric:
        matrix = cast(dense(matrix.value))
    shape = -1 if matrix.ndim == 1 else (1, -1) if a.constant else (-1, 1)
    return multiply(matrix, reshape(call.args[0], shape))


def _quadratic(a: Expression, b: Expression) -> Expression | None:
    """xᵀx, (xᵀP)x or xᵀ(Px) as the atom that it spells."""
    if _mirrors(a, b):
        return sm.sum_squares(b)
    if isinstance(a, MatMul) and a.args[1].constant and _mirrors(a.args[0], b):
        return sm.operators.spelt_form(b, a.args[1])
    if isinstance(b, MatMul) and b.args[0].constant and _mirrors(a, b.args[1]):
        return sm.operators.spelt_form(b.args[1], b.args[0])
    return None


def _mirrors(row: Expression, column: Expression) -> bool:
    if column.ndim == 1:
        return row is column
    return column.shape[1] == 1 and isinstance(row, Transpose) and row.args[0] is column


def _matrix_free(kernel: Opaque, arg: Expression, axis: int) -> Expression:
    _product_shape(*((kernel.shape, arg.shape) if axis == 0 else (arg.shape, kernel.shape[::-1])))
    if np.dtype(getattr(kernel.operator, "dtype", None)).kind == "c":
        raise ValueError(
            "The operator is complex. Models are real: state the real and imaginary parts separately."
        )
    generator = np.random.default_rng(0)
    y, x = (generator.standard_normal((length, 1)) for length in kernel.shape)
    try:
        forward, backward = kernel.forward(x), kernel.backward(y)
    except NotImplementedError as error:
        raise ValueError("The operator needs both matvec and its adjoint, rmatvec.") from error
    if not (np.isfinite(forward).all() and np.isfinite(backward).all()):
        raise ValueError("The operator gives NaN or inf on finite input.")
    mismatch = abs(np.vdot(forward, y) - np.vdot(x, backward))
    if mismatch > 1e-3 * (np.linalg.norm(forward) + np.linalg.norm(backward)):
        raise ValueError(
            "The operator's rmatvec is not the adjoint of its matvec: ⟨Ax, y⟩ differs from ⟨x, Aᵀy⟩."
        )
    return Applied(arg, kernel, axis % arg.ndim, rising=False)
