"""Room for a denominator that has come out as zero, where a numerator of mere rounding gives inf."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Term
from splitmodel.compiler.running.yardstick import SMALL_ROW
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Epigraph

_SHARES = np.geomspace(1e-15, 1e-7, 9)  # of a row's terms


def margin(term: Term, x: Array, natural: Array) -> Term | None:
    """For y h(x / y) <= t: the least floors on the y that are zero, with which it holds to as much."""
    if not (isinstance(term.function, Epigraph) and term.function.is_perspective and term.count):
        return None
    function, argument = term.function.function, term.argument(x)
    inside = function.project_domain(argument[:-1])
    if not (is_waiting := function.value(inside) == np.inf).any():
        return None
    least = SMALL_ROW**2 * np.mean(x * x / natural) * natural
    sizes = np.sqrt(term.map.row_squares(x * x + least)).reshape(argument.shape)
    floors = np.full(argument.shape, -np.inf)
    for share in _SHARES:
        inside[-1] = share * sizes[-2]
        holds = is_waiting & (function.value(inside) <= argument[-1] + share * sizes[-1])
        floors[-2, holds] = inside[-1, holds]
        is_waiting &= ~holds
    return Term(
        Box(floors.ravel(), np.full(floors.size, np.inf)), term.map, term.offset, np.ones(floors.size)
    )
