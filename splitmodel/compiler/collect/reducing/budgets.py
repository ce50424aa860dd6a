"""Whether limits on sums of `abs` or `pos` are better written as linear rows than projected on.

No step for each entry can single out the direction in which such a total changes. Acceleration makes up for
one of those directions, but not for several. A row gives each total a step of its own.
"""

from __future__ import annotations

from splitmodel.compiler.model import Model
from splitmodel.functions.base import Function
from splitmodel.functions.calculus import Sum
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.functions.piecewise import Abs, Pos

LEAST_BUDGET = 8  # entries
_WIDTH_PER_RIVAL, _WIDEST = 1000, 5000  # entries; on more, dearer iterations undo the saving


def widest_as_rows(model: Model, unknowns: int) -> int:
    """The entries up to which the model's budgets should be rows, or 0 if all are better as they are."""
    budgets = [term for term in model.terms if _entries(term.function) >= LEAST_BUDGET]
    count = sum(term.count for term in budgets)
    if count < 2 or (count == 2 and not all(_is_polyhedral(term.function) for term in model.terms)):
        return 0
    # With fewer entries than the user has unknowns, the budgets hardly get in each other's way.
    if sum(term.count * _entries(term.function) for term in budgets) <= min(unknowns, model.size):
        return 0
    widest = min(_WIDTH_PER_RIVAL * (count - 1), _WIDEST)
    narrow = [term for term in budgets if _entries(term.function) <= widest]
    return widest if narrow and all(term.map.explicit() is not None for term in budgets) else 0


def _entries(function: Function) -> int:
    inner = function.function if isinstance(function, Sublevel | Epigraph) else None
    return inner.width if isinstance(inner, Sum) and isinstance(inner.function, Abs | Pos) else 0


def _is_polyhedral(function: Function) -> bool:
    return function.piecewise_quadratic and (function.is_set or function.degree == 1)
