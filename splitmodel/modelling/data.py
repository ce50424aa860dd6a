"""The user's data, checked and copied once into float64."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array

Value = Any  # a numpy scalar or array of float64, or a CSR array


class Data(NamedTuple):
    value: Value
    nonneg: bool
    nonpos: bool
    infinite: bool


def clean(given: Any, what: str = "The data") -> Data:
    """A read-only copy of `given`, with its sign. It may hold inf, but nothing else that is no number."""
    if type(given) in (float, int, np.float64) and given == given:
        number = float(given)
        return Data(np.float64(number), number >= 0, number <= 0, math.isinf(number))
    value = _sparse(given, what) if sp.issparse(given) else _dense(given, what)
    entries = value if isinstance(value, np.ndarray) else value.data
    if entries.size > 4096:
        # Most large data shows both signs at once, and then one product proves it finite.
        head = entries.flat[:256]
        with np.errstate(all="ignore"):
            flat = entries.ravel("K")
            if head.min() < 0 < head.max() and math.isfinite(flat.dot(flat)):
                return Data(freeze(value), False, False, False)
    least, most = (float(entries.min()), float(entries.max())) if entries.size else (0.0, 0.0)
    if math.isnan(least):
        count, place = np.isnan(entries).sum(), ""
        if isinstance(value, np.ndarray) and value.ndim:
            place = f", first at {np.argwhere(np.isnan(value))[0].tolist()}"
        raise ValueError(
            f"{what} holds NaN ({count} of {entries.size} entries{place}). Drop or fill them first."
        )
    return Data(freeze(value), least >= 0, most <= 0, math.isinf(least) or math.isinf(most))


def freeze(value: Value) -> Value:
    if isinstance(value, sp.csr_array):
        value.data.flags.writeable = False
    if not isinstance(value, np.ndarray):
        return value
    value.flags.writeable = False
    return value if value.ndim else value[()]


def is_finite(value: Value) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return bool(np.isfinite(value.data if isinstance(value, sp.csr_array) else value).all())


def _sparse(given: Any, what: str) -> Value:
    check_kind(given.dtype, what)
    if given.ndim != 2:
        return given.astype(float).toarray()
    # Converting the numbers first keeps repeated entries of a small integer type from overflowing.
    matrix = sp.csr_array(
        given.astype(float, copy=False), copy=given.format == "csr" and given.dtype == float
    )
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def _dense(given: Any, what: str) -> Array:
    if type(given) is not np.ndarray:
        if hasattr(given, "__dask_graph__"):
            raise ValueError(f"{what} is a dask array, which would have to be gathered. Pass its .compute().")
        if hasattr(given, "matvec"):
            raise ValueError(f"{what} is a linear operator. Apply it with matmul(operator, expression).")
        if hasattr(given, "_mask") and np.any(given._mask) and isinstance(given, np.ndarray):
            raise ValueError(f"{what} has masked entries. Drop them, or fill them with .filled(value).")
        try:
            given = np.asarray(given)
        except ValueError as error:
            raise ValueError(f"{what} is ragged: its rows must have one length and hold numbers.") from error
    if given.dtype == object:
        for entry in given.flat:
            _check_entry(entry, what)
    else:
        check_kind(given.dtype, what)
    return given.astype(float)


def check_kind(dtype: np.dtype[Any], what: str) -> None:
    if dtype.kind == "c":
        raise ValueError(
            f"{what} is complex. Models are real: state the real and imaginary parts separately."
        )
    if dtype.kind in "SUT":
        raise ValueError(f"{what} is text. Convert it to numbers first.")
    if dtype.kind not in "biuf":
        raise ValueError(f"{what} has dtype {dtype}. Convert it to numbers first.")


def _check_entry(entry: Any, what: str) -> None:
    if isinstance(entry, str | bytes | complex | np.complexfloating):
        check_kind(np.asarray(entry).dtype, what)
    if isinstance(entry, numbers.Number | np.bool_):
        return
    if entry is None or type(entry).__name__ in ("NAType", "NaTType"):
        raise ValueError(f"{what} has a missing value ({entry}, like NaN). Drop or fill it first.")
    if type(entry).__module__.startswith("cvxpy"):
        raise ValueError(f"{what} is a CVXPY expression. Convert the whole problem with from_cvxpy.")
    if hasattr(entry, "is_affine"):
        raise ValueError(
            f"{what} is a list or array of expressions. Join them with hstack, vstack or bmat. "
            "If it came from A.dot(x) or numpy.dot, write A @ x instead."
        )
    if not hasattr(entry, "__float__"):
        raise ValueError(f"{what} holds a {type(entry).__name__}, where numbers are needed.")
