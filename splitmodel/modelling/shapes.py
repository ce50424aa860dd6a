"""The rules for shapes and axes."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from splitmodel._arrays import Indices

Shape = tuple[int, ...]
Axis = int | tuple[int, ...] | None

_counting = np.arange(0, dtype=np.int32)


def positions(shape: Shape, size: int) -> Indices:
    """Each entry's place in C order: a view of one shared array, so that x[i] costs nothing in x's size."""
    global _counting
    counting = _counting
    if len(counting) < size:
        counting = np.arange(size, dtype=np.int32)
        counting.flags.writeable = False
        _counting = counting
    return counting[:size].reshape(shape)


def as_shape(given: Any) -> Shape:
    try:
        return tuple(map(operator.index, given if isinstance(given, Iterable) else (given,)))
    except TypeError:
        raise ValueError(f"A shape is an integer or a tuple of integers, not {given!r}.") from None


def broadcast(first: Shape, second: Shape) -> Shape:
    if first == second or not second:
        return first
    if not first:
        return second
    for flat, column in ((first, second), (second, first)):
        if len(flat) == 1 and column == (*flat, 1) and flat != (1,):
            raise ValueError(
                f"Shapes {first} and {second} would broadcast to {flat * 2}, which is rarely meant. Flatten "
                f"the column with .ravel() or [:, 0]; for the square, reshape the vector to {(1, *flat)}."
            )
    try:
        return np.broadcast_shapes(first, second)
    except ValueError:
        raise ValueError(f"Shapes {first} and {second} do not match and cannot be broadcast.") from None


def one_axis(axis: int, shape: Shape) -> int:
    if not -len(shape) <= operator.index(axis) < len(shape):
        raise ValueError(f"axis {axis} is out of range for shape {shape}.")
    return int(axis) % len(shape)


def reduced(shape: Shape, axis: Axis, keepdims: bool) -> tuple[Shape, Shape]:
    """The axes that a reduction removes, and the shape that it leaves."""
    if axis is None:
        return tuple(range(len(shape))), (1,) * len(shape) if keepdims else ()
    axes = tuple(sorted(one_axis(each, shape) for each in (axis if isinstance(axis, tuple) else (axis,))))
    if len(set(axes)) < len(axes):
        raise ValueError(f"axis {axis} names one axis twice.")
    return axes, tuple(1 if i in axes else n for i, n in enumerate(shape) if keepdims or i not in axes)


def leading(axes: Shape, ndim: int) -> Shape:
    """The order of axes that puts `axes` first."""
    return axes + tuple(i for i in range(ndim) if i not in axes)
