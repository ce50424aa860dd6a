"""Where each variable lies in the flat vector."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Sequence

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.linear.forms.rows import REAL_COLUMNS
from splitmodel.modelling.leaf import Variable


class VariableLayout:
    """Variables end to end, each in C order. A symmetric one keeps its upper triangle."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        self.starts = [0]
        for variable in variables:
            stored = (variable.size + variable.shape[0]) // 2 if variable.symmetric else variable.size
            self.starts.append(self.starts[-1] + stored)
        if self.starts[-1] >= REAL_COLUMNS:
            raise ValueError(
                f"The model has {self.starts[-1]:,} unknowns, and the limit is {REAL_COLUMNS:,}."
            )
        self._numbers = {variable: number for number, variable in enumerate(variables)}

    def span(self, variable: Variable) -> slice:
        number = self._numbers[variable]
        return slice(self.starts[number], self.starts[number + 1])

    def columns(self, variable: Variable) -> Indices:
        """The place of each of the variable's entries."""
        span = self.span(variable)
        stored = np.arange(span.start, span.stop, dtype=np.int32)
        if not variable.symmetric:
            return stored
        rows, columns = np.triu_indices(variable.shape[0])
        full = np.empty(variable.shape, np.int32)
        full[rows, columns] = full[columns, rows] = stored
        return full.ravel()

    def read(self, variable: Variable, x: Array) -> Array:
        return x[self.columns(variable) if variable.symmetric else self.span(variable)]

    def owners(self, indices: Indices) -> list[Variable]:
        """Those that hold any of some increasing entries."""
        firsts = indices.searchsorted(self.starts)
        return [self.variables[number] for number in (firsts[1:] > firsts[:-1]).nonzero()[0].tolist()]

    def names(self, indices: Iterable[int]) -> list[str]:
        names = []
        for index in indices:
            number = bisect_right(self.starts, index) - 1
            variable, place = self.variables[number], index - self.starts[number]
            if variable.symmetric:
                entry = tuple(side[place] for side in np.triu_indices(variable.shape[0]))
            else:
                entry = np.unravel_index(place, variable.shape)
            names.append(f"{variable}[{', '.join(map(str, entry))}]" if entry else str(variable))
        return names
