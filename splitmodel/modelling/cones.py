"""Membership of the second-order, exponential and semidefinite cones."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitmodel.functions import cones
from splitmodel.modelling.constraints import Comparison, Constraint
from splitmodel.modelling.data import Value
from splitmodel.modelling.definite import symmetric_part
from splitmodel.modelling.leaf import cast


class Semidefinite(Comparison):
    """The symmetric part of args[0] − args[1] is positive semidefinite."""

    symbols = (">>", "<<")

    def __init__(self, left: Any, right: Any, flipped: bool = False) -> None:
        super().__init__(left, right, flipped)
        if len(self.shape) != 2 or self.shape[0] != self.shape[1]:
            raise ValueError(f">> and << compare square matrices, not shape {self.shape}.")

    def _distance(self, *values: Value) -> Value:
        return np.maximum(-np.linalg.eigvalsh(symmetric_part(values[0] - values[1]))[0], 0.0)


class SOC(Constraint):
    """‖X‖₂ ≤ t, for a vector X or for each column (axis=0) or row (axis=1) of a matrix."""

    def __init__(self, t: Any, X: Any, axis: int = 0) -> None:
        bound, arg = cast(t), cast(X)
        if arg.ndim > 2 or axis not in range(max(arg.ndim, 1)) or not arg.size:
            raise ValueError(
                f"SOC takes a vector or a matrix and one of its axes, not shape {arg.shape} and axis {axis}."
            )
        count = arg.shape[1 - axis] if arg.ndim == 2 else 1
        if bound.size != count or not bound.is_vector():
            raise ValueError(
                f"SOC needs {count} bounds for shape {arg.shape} and axis {axis}, not shape {bound.shape}."
            )
        self.axis = axis
        super().__init__((bound, arg), (count,))

    def _distance(self, *values: Value) -> Value:
        t, X = np.ravel(values[0]), np.atleast_1d(values[1])
        length = np.linalg.norm(X, axis=self.axis)
        distance = np.where(length <= -t, np.hypot(length, t), np.maximum(length - t, 0) / np.sqrt(2))
        return distance if X.ndim == 2 else distance[0]

    def __str__(self) -> str:
        return "SOC({}, {})".format(*self.args)


class ExpCone(Constraint):
    """y·exp(x / y) ≤ z with y > 0, or its closure, entry by entry."""

    def __init__(self, x: Any, y: Any, z: Any) -> None:
        args = cast(x), cast(y), cast(z)
        if len({arg.shape for arg in args}) > 1:
            first, second, third = (arg.shape for arg in args)
            raise ValueError(
                f"ExpCone takes three arguments of one shape, not {first}, {second} and {third}."
            )
        super().__init__(args, (3 * args[0].size,))

    def _distance(self, *values: Value) -> Value:
        point = np.stack([np.ravel(value) for value in values])
        return np.linalg.norm(point - cones.ExpCone().prox(point, 1.0))

    def __str__(self) -> str:
        return "ExpCone({}, {}, {})".format(*self.args)
