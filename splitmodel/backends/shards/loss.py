"""A sum over sharded rows, as one smooth function of the few numbers that the rows multiply."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar
from functools import cached_property

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.shards.rows import Kernel, Rows
from splitmodel.backends.shards.table import Table
from splitmodel.functions.base import Function

_LARGEST_GRAM = 300_000  # entries
_COLUMNS_PER_PRODUCT = 32  # a Gram matrix costs about one product for so many columns

# How rows are summed. A solve on a cluster puts in its own way, which keeps the rows in place.
reducer: ContextVar[Callable[..., Array]] = ContextVar("reducer", default=Table.reduce)


class ShardedLoss(Function):
    """It has one group: the matrix V of `Rows`, in C order."""

    has_prox = False
    smooth = True

    def __init__(self, table: Table) -> None:
        self.table = table
        self._products = 0
        self._last: tuple[Array, Array] | None = None

    @property
    def width(self) -> int:
        return self.table.columns * self.table.outputs

    @property
    def minimum(self) -> float:
        return 0.0 if self.table.loss.minimum >= 0 else -math.inf

    @property
    def curvature(self) -> float | None:
        """The trace of the majorant."""
        return None if (diagonal := self.majorant_diagonal) is None else float(diagonal.sum())

    @property
    def majorant_diagonal(self) -> Array | None:
        diagonal = self._bound * self.survey[:-2]
        return None if self.table.loss.curvature is None else diagonal

    @property
    def inner_offset(self) -> float:
        shifts, weights = self.survey[-2:]
        return self._bound * (shifts + (0.0 if self.table.loss.piecewise_quadratic else weights))

    @property
    def gradient_cost(self) -> float:
        return 2.0 * self.table.count * self.width

    def value(self, v: Array) -> Array:
        # The judge, and then the Problem, ask for the value at the same point.
        if self._last is None or not np.array_equal(self._last[0], v):
            self._last = v.copy(), np.reshape(self._sum(Rows.value, v), 1)
        return self._last[1].copy()

    def gradient(self, v: Array) -> Array:
        return self._sum(Rows.gradient, v).reshape(v.shape)

    def gradient_parts(self, v: Array) -> Array:
        return np.sqrt(self._sum(Rows.gradient_squares, v)).reshape(v.shape)

    def majorant_times(self, v: Array) -> Array:
        """A pass over the data each time, until the passes have cost as much as the Gram matrix does."""
        columns = self.table.columns
        self._products += 1
        if self._products <= 1 + columns // _COLUMNS_PER_PRODUCT or columns * self.width > _LARGEST_GRAM:
            return self._bound * self._sum(Rows.gram_times, v).reshape(v.shape)
        return self._bound * np.einsum("kij,jk->ik", self._gram, v.reshape(columns, -1)).reshape(v.shape)

    @cached_property
    def survey(self) -> Array:
        """`Rows.survey` of all the rows, which also checks them."""
        return self._sum(Rows.survey)

    @cached_property
    def _gram(self) -> Array:
        return self._sum(Rows.gram)

    @property
    def _bound(self) -> float:
        return self.table.loss.curvature or 0.0

    def _sum(self, kernel: Kernel, *args: Array) -> Array:
        return np.asarray(reducer.get()(self.table, kernel, *(np.array(arg) for arg in args)))


class Elsewhere(Function):
    """What a sharded loss is to the worker that holds its gradient node: the shards send their own shares."""

    def __init__(self, width: int) -> None:
        self._width = width

    @property
    def width(self) -> int:
        return self._width

    def gradient(self, v: Array) -> Array:
        return np.zeros_like(v)
