"""What every floor shares about arrays."""

from typing import Any, TypeAlias

import scipy.sparse as sp
from numpy.typing import NDArray

# The dtype stays open because numpy's stubs widen it differently from release to release.
Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Step: TypeAlias = float | Array


def dense(value: Any) -> Array:
    """A sparse matrix written out; anything else as it is."""
    return value.toarray() if sp.issparse(value) else value
