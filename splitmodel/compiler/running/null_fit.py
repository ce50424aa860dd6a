"""A cold start at the fit of the few unknowns that nothing penalises, such as intercepts.

From zero, their misfit pulls on every other unknown. Gradient steps then wake far too many of those, and an
exponential loss shows a curvature that is decades away from its last one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.model import Term
from splitmodel.compiler.plan import Plan
from splitmodel.functions.roots import TINY, secant
from splitmodel.linear.centred import uncentred
from splitmodel.linear.factors import cholesky
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.gram import gram_on
from splitmodel.linear.maps import DenseMap, SparseMap, are_unread
from splitmodel.linear.stack import take_columns

_MOST_FREE, _MOST_SHARE = 100, 0.25
_STEPS = 8
_LEVEL = 0.05  # of the first slope along a step
_LONGEST = 1e15  # times a Newton step
_SETTLED = 0.05  # the share by which a step would still change the rows' slopes


def null_fit(plan: Plan) -> Array:
    """Zeros, unless the plan uses entrywise losses by their gradients and that fit exists."""
    model, x = plan.model, np.zeros(plan.model.size)
    losses = [model.terms[source] for node in plan.gradients for source in node.sources]
    if not losses or not all(term.function.has_bend for term in losses):
        return x
    others = [term.map for term in model.terms if term not in losses]
    free = are_unread(np.arange(len(x)), others).nonzero()[0]
    if not 0 < len(free) <= min(_MOST_FREE, _MOST_SHARE * len(x)):
        return x
    parts = [part for term in losses if (part := _on_columns(term, free)) is not None]
    if len(parts) == len(losses):
        with np.errstate(all="ignore"):
            x[free] = _fitted(parts, model.linear[free])
    return x


def _on_columns(term: Term, columns: Indices) -> Term | None:
    source = uncentred(term.map)  # which is the same on its intercepts
    if isinstance(source, DenseMap | SparseMap):
        return replace(term, map=take_columns(source, columns))
    added = source.added_columns(columns) if isinstance(source, StagedMap) else None
    return None if added is None else replace(term, map=added)


def _fitted(losses: list[Term], prices: Array) -> Array:
    """By Newton steps with a line search, or zeros if those do not settle."""
    x, everything = np.zeros(len(prices)), np.arange(len(prices))
    for _ in range(_STEPS):
        gradient, matrix, rows = prices.copy(), np.zeros((len(x), len(x))), []
        for term in losses:
            assert isinstance(term.map, DenseMap | SparseMap)
            argument = term.argument(x)
            slopes, bends = term.function.gradient(argument)[0], term.function.bend(argument)[0]
            gradient += term.map.adjoint(term.weight * slopes)
            matrix += gram_on(term.map, everything, term.weight * bends)
            rows.append((term.map, slopes, bends))
        are_apart = np.count_nonzero(matrix) == len(x)
        if not np.isfinite(way := -cholesky(matrix)(gradient)).all():
            break
        if all(_is_slight(bends * source.apply(way), slopes) for source, slopes, bends in rows):
            return x + way if x.any() else x
        x += way * _step_lengths(losses, prices, x, way, gradient, are_apart)
    return np.zeros(len(x))


def _is_slight(changes: Array, slopes: Array) -> bool:
    sizes = np.abs(changes)
    return bool(np.mean(sizes / (sizes + np.abs(slopes) + TINY)) < _SETTLED)


def _step_lengths(
    losses: list[Term], prices: Array, x: Array, way: Array, gradient: Array, are_apart: bool
) -> Array:
    """One for each unknown if they `are_apart`, in rows of their own; else one for all."""

    def along(gradient: Array) -> Array:
        return gradient * way if are_apart else np.array([gradient @ way])

    def slopes(lengths: Array) -> Array:
        now = along(sum((term.pull_at(x + lengths * way) for term in losses), prices))
        return np.where(np.abs(now) <= -_LEVEL * first, 0.0, np.where(np.isnan(now), np.inf, now))

    ones = np.ones(len(first := along(gradient)))
    return secant(slopes, first, 0 * ones, _LONGEST * ones, ones)
