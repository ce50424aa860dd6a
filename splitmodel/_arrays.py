"""What every floor shares about arrays."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

# The dtype stays open because numpy's stubs widen it differently from release to release.
Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Step: TypeAlias = float | Array

# Between these lengths OpenBLAS threads a dot product, and the next write waits for the other core's cache.
_THREADED, _UNCACHED = 10_000, 500_000


def dot(one: Array, other: Array) -> float:
    """Of two vectors."""
    if not _THREADED < len(one) < _UNCACHED:
        return one.dot(other)
    spans = range(0, len(one), _THREADED)
    return sum([one[start : start + _THREADED].dot(other[start : start + _THREADED]) for start in spans])


def dot_for(length: int) -> Callable[[Array, Array], float]:
    """`dot` for vectors of one length, without its test."""
    return dot if _THREADED < length < _UNCACHED else np.ndarray.dot


def dense(value: Any) -> Array:
    """A sparse matrix written out; anything else as it is."""
    return value if type(value) is np.ndarray or value is None or not sp.issparse(value) else value.toarray()


def square_part(matrix: Array, index: Indices) -> Array:
    """A copy of the rows and columns in `index`."""
    return matrix.take(index, 0).take(index, 1)


def largest_by_group(group: Indices, values: Array) -> Array:
    """The largest value in each group, by its number."""
    largest = np.full(group.max(initial=0) + 1, -np.inf)
    np.maximum.at(largest, group, values)
    return largest
