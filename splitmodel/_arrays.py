"""Array aliases shared by every floor."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The dtype stays open because numpy's stubs widen it differently from release to release.
Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Step: TypeAlias = float | Array
