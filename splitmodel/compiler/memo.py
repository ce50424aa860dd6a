"""Keeps costly results from one compilation to the next, for as long as their inputs stay equal."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from splitmodel.linear.maps import LinearMap

T = TypeVar("T")


class Memo:
    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Any, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()  # a worker needs none of it

    @cached_property
    def part(self) -> Memo:
        """A memo for a part of the model, whose entries must not push out those of the whole."""
        return Memo()

    def get(self, name: Hashable, inputs: Any, make: Callable[[], T]) -> T:
        """`inputs` are maps, matrices, numbers, other objects compared by identity, or lists of these."""
        if name not in self._entries or not _equal(self._entries[name][0], inputs):
            self._entries.pop(name, None)
            self._entries[name] = inputs, make()
        return self._entries[name][1]

    def put(self, name: Hashable, inputs: Any, result: object) -> None:
        self._entries[name] = inputs, result


def _equal(old: Any, new: Any) -> bool:
    if old is new:
        return True
    if type(old) is not type(new):
        return False
    if isinstance(old, list | tuple):
        return len(old) == len(new) and all(map(_equal, old, new))
    if isinstance(old, LinearMap):
        return old.same_as(new)
    if sp.issparse(old):
        return old.shape == new.shape and not (old != new).nnz
    return isinstance(old, np.ndarray | int | float) and np.array_equal(old, new)
