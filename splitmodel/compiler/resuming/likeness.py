"""Whether new Parameter values have left a model so much the same that its natural units still serve."""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.model import Model, Term
from splitmodel.functions.box import Box
from splitmodel.functions.epigraph import Sublevel

# The units are a fit of logarithms, so one number counts for little beside a drift of them all.
_DRIFT, _JUMP = math.log(3.0), math.log(300.0)


def are_alike(old: Model, new: Model) -> bool:
    if (old.size, len(old.terms)) != (new.size, len(new.terms)):
        return False
    return _are_near(old.linear, new.linear) and all(map(_terms_are_alike, old.terms, new.terms))


def _terms_are_alike(old: Term, new: Term) -> bool:
    if new.map.is_opaque:  # the user's operator may have changed
        return False
    if old is new:
        return True
    if not (old.map.same_as(new.map) and _are_near(old.weight, new.weight)):
        return False
    was, now = old.function, new.function
    if isinstance(was, Box) and isinstance(now, Box):
        ends = (was.lower, now.lower), (was.upper, now.upper)
        return all(_are_near(before - old.offset, after - new.offset) for before, after in ends)
    if isinstance(was, Sublevel) and isinstance(now, Sublevel) and _are_near(was.level, now.level):
        was, now = was.function, now.function
    return was is now and _are_near(old.offset, new.offset)


def _are_near(old: Array, new: Array) -> bool:
    if old.shape != new.shape:
        return False
    if not (is_changed := old != new).any():
        return True
    logs = np.log(np.abs(new[is_changed] / old[is_changed]))
    return bool(np.abs(logs).max() < _JUMP and abs(logs.mean()) < _DRIFT)
