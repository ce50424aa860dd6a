"""Which limits f(y) <= constant become epigraphs of constant height, and so can have frames.

No diagonal metric fits both the normal of a curved set and its side, which slows a run with many such sets.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.compiler.collect.patterns import Total, piecewise_linear
from splitmodel.functions import calculus, norms
from splitmodel.functions.epigraph import Ceiling, Epigraph, Sublevel
from splitmodel.modelling.atoms.base import Atom
from splitmodel.modelling.atoms.norms import Norm2
from splitmodel.modelling.atoms.order import GeoMean

MANY_LIMITS, _WIDEST = 20, 100  # for fewer or wider ones, the turns cost more than they save
_SPAN, _LOWEST = 1e6, 1e-4  # of the heights


class Raised(NamedTuple):
    function: Epigraph
    heights: Array
    rise: Step  # of a height, for each unit of its level


def is_narrow_curve(atom: Atom) -> bool:
    if not isinstance(atom, Norm2 | GeoMean | Total) or atom.width > _WIDEST:
        return False
    return not (isinstance(atom, Total) and piecewise_linear(atom.entrywise))


def as_epigraph(limit: Sublevel) -> Raised | None:
    """None where the levels do not suit one."""
    function, heights = limit.function, limit.level
    if not ((function.minimum < heights) & (heights < np.inf)).all():
        return None
    if function.needs_frame:  # such functions have rules of their own for a height
        return Raised(Epigraph(function), heights, 1.0)
    raised = Raised(Ceiling(function), heights, 1.0)
    if isinstance(function, calculus.Sum) and function.is_round:  # a cone's frames are better than a shear
        raised = Raised(Ceiling(norms.Norm2(function.width)), np.sqrt(heights), 0.5 / np.sqrt(heights))
    return raised if _is_moderate(raised) else None


def _is_moderate(raised: Raised) -> bool:
    sizes = np.abs(raised.heights[raised.heights != 0])
    least = sizes.min(initial=1.0)
    if sizes.max(initial=0.0) > _SPAN * least:
        return False  # it may stand for infinity, whose rounding a frame would spread
    # A height starts with the step of its rows, though only a radius has their units.
    return least >= _LOWEST or Ceiling.is_ball(raised.function)
