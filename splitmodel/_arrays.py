"""What every floor shares about arrays."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

# The dtype stays open because numpy's stubs widen it differently from release to release.
Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Step: TypeAlias = float | Array


def dense(value: Any) -> Array:
    """A sparse matrix written out; anything else as it is."""
    return value if type(value) is np.ndarray or value is None or not sp.issparse(value) else value.toarray()
