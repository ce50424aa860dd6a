"""Twins of CVXPY's variables and parameters, and the values that pass between them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmodel.modelling import Parameter, Variable
from splitmodel.modelling.data import Value

_KEPT = ("symmetric", "PSD", "NSD")
_REFUSED = ("integer", "boolean", "diag", "sparsity")


def require_real(leaf: Any) -> None:
    if leaf.is_complex():
        name = type(leaf).__name__ + ("" if type(leaf).__name__ == "Constant" else f" {leaf.name()}")
        raise ValueError(
            f"A {name} is complex. Models are real: state the real and imaginary parts separately."
        )


def current(node: Any) -> Value | None:
    """The value of a CVXPY expression that holds no variable."""
    has_pattern = hasattr(type(node), "value_sparse") and node.sparse_idx is not None
    value = node.value_sparse if has_pattern else node.value
    return None if value is None else value.real


def twin_variable(variable: Any, bounds: Any) -> Variable:
    # Those that are refused go along, for Variable to say why. They may hold indices.
    refused = {key: True for key in _REFUSED if np.size(given := variable.attributes[key]) > 1 or given}
    try:
        return Variable(variable.shape, variable.name(), bounds=bounds, **_attributes(variable), **refused)
    except ValueError as error:
        raise ValueError(f"The Variable {variable.name()} cannot be translated: {error}") from error


class Feed:
    """A Parameter that follows a CVXPY Parameter, or an expression of some."""

    def __init__(self, source: Any) -> None:
        self.source = source
        self.twin = Parameter(source.shape, source.name(), **_attributes(source))
        self._seen: Value | None = None
        self._version = self.twin.version

    def pull(self) -> None:
        """Assign only a changed value, since assigning costs the factorisations that depend on it.

        CVXPY holds the user's own array, which may change in place, so contents are compared.
        """
        has_value = all(current(parameter) is not None for parameter in self._inner())
        value = current(self.source) if has_value else None
        if self.twin.version != self._version or not _equal(value, self._seen):
            self.twin.value = value
            self._seen = None if value is None else value.copy() if sp.issparse(value) else np.array(value)
            self._version = self.twin.version

    def _inner(self) -> list[Any]:
        return [parameter for parameter in self.source.parameters() if parameter is not self.source]


def _attributes(node: Any) -> dict[str, bool]:
    declared = getattr(node, "attributes", {})
    kept = {key: True for key in _KEPT if declared.get(key)}
    return {"nonneg": bool(node.is_nonneg()), "nonpos": bool(node.is_nonpos()), **kept}


def _equal(first: Value | None, second: Value | None) -> bool:
    if first is None or second is None:
        return first is second
    if sp.issparse(first) and sp.issparse(second):
        return not (first != second).nnz
    return not (sp.issparse(first) or sp.issparse(second)) and np.array_equal(first, second)
