"""On which terms a linear node may start with conjugate gradients, and put its factors off."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from splitmodel.compiler.model import Model
from splitmodel.compiler.nodes.prox import ProxNode
from splitmodel.compiler.passes.sort import Mapped
from splitmodel.functions.box import Box

_RUNS_OF_LINEAR_PROGRAM = 5.0  # which is seldom done before its metric has adapted


class Deferral(NamedTuple):
    least_runs: float  # factors wait if they would cost as much as so many short runs without them
    # The fewest rows that will rest on a kink or a bound. None if a factor of those alone would not serve.
    resting: int | None


AT_ONCE = Deferral(math.inf, None)


def deferral_of(model: Model, mapped: list[Mapped], direct: ProxNode, has_gradients: bool) -> Deferral:
    """For those lifted rows, where `direct` holds all that reads x itself."""
    least_runs = _RUNS_OF_LINEAR_PROGRAM if model.is_linear_program else 1.0
    if has_gradients or not all(map(_has_steps_of_its_own, mapped)):
        return Deferral(least_runs, None)
    unheld = int(np.count_nonzero(~direct.covered(model.size)))  # each of those takes a row to fix
    return Deferral(least_runs, max(unheld, sum(map(_equations, mapped))))


def _has_steps_of_its_own(rows: Mapped) -> bool:
    return rows.term.has_only_kinks or (rows.term.function.smooth and rows.term.function.width == 1)


def _equations(rows: Mapped) -> int:
    if not isinstance(box := rows.term.function, Box):
        return 0
    is_equation = np.broadcast_to(box.lower == box.upper, rows.term.count)
    return int(np.count_nonzero(is_equation if rows.groups is None else is_equation[rows.groups]))
