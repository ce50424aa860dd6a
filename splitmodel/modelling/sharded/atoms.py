"""A sum over sharded rows as a node whose arguments are all small."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, dense
from splitmodel.backends.shards.loss import ShardedLoss
from splitmodel.backends.shards.table import Table, is_dask_array
from splitmodel.functions.base import Function
from splitmodel.modelling.affine.rearrange import Join
from splitmodel.modelling.atoms.base import Atom
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Parameter
from splitmodel.modelling.printing import Printer
from splitmodel.modelling.shapes import Shape
from splitmodel.modelling.sharded.data import Shards
from splitmodel.modelling.tree import leaves


class Part(NamedTuple):
    """scale ∘ (matrix @ operand), where only the operand holds variables."""

    matrix: Expression
    scale: Expression
    operand: Expression


class RowSum(Atom):
    """Σ weight ∘ f(Σ parts + shift) over an array of shape `rows`. f is the entrywise atom's, or f(u) = u."""

    title = "sum over rows"

    def __init__(
        self,
        entrywise: Atom | None,
        parts: Sequence[Part],
        shift: Expression,
        weight: Expression,
        rows: Shape,
    ) -> None:
        self._entrywise, self._rows = entrywise, rows
        self._matrices = [part.matrix for part in parts]
        self._factors = [*(part.scale for part in parts), shift, weight]
        self._made: tuple[list[int], ShardedLoss] | None = None
        held = [*self._matrices, *self._factors, *(entrywise.data if entrywise else ())]
        self.parameters_held = leaves(held, Parameter)
        super().__init__([Join([part.operand for part in parts])], (), self.parameters_held)

    def function(self, *data: Value) -> ShardedLoss:
        versions = [parameter.version for parameter in self.parameters_held]
        if self._made is None or self._made[0] != versions:
            self._made = versions, ShardedLoss(self._table())
        return self._made[1]

    def numeric(self, *values: Value) -> Value:
        return self.function().value(values[0].reshape(-1, 1))[0]

    def _table(self) -> Table:
        atom, rows = self._entrywise, self._rows
        loss = _Identity() if atom is None else atom.function(*(each.value for each in atom.data))
        # A matrix keeps its dtype, so that the workers hold no second copy of it.
        arrays = [matrix.array if isinstance(matrix, Shards) else matrix.value for matrix in self._matrices]
        for factor in self._factors:
            value = dense(factor.value)
            value = value if is_dask_array(value) else np.asarray(value)
            arrays.append(
                value[:, None] if value.ndim == len(rows) == 1 else value[(None,) * (2 - value.ndim)]
            )
        return Table(loss, arrays, rows[0], rows[1] if len(rows) == 2 else 1)


class Coefficients(Expression):
    """The gradient of an affine sum over rows, and then its value at zero. They are computed once."""

    def __init__(self, total: RowSum) -> None:
        self._total = total
        self._found: tuple[ShardedLoss, Array] | None = None
        super().__init__((Constant(0.0), *total.data), (total.operands[0].size + 1,))

    def numeric(self, *values: Value) -> Value:
        function = self._total.function()
        if self._found is None or self._found[0] is not function:
            _ = function.survey
            zero = np.zeros((function.width, 1))
            self._found = function, np.append(function.gradient(zero), function.value(zero))
        return self._found[1]

    def text(self, show: Printer) -> str:
        return "<sums over rows>"


class _Identity(Function):
    def value(self, v: Array) -> Array:
        return v[0]

    def gradient(self, v: Array) -> Array:
        return np.ones_like(v)
