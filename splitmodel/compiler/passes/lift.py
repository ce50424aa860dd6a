"""Lifts f(Lx + b) to f(y + b) with y = Lx, so that f reads coordinates of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Term
from splitmodel.compiler.nodes.linear import LinearNode
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.prox import Ridge
from splitmodel.compiler.passes.deferral import AT_ONCE, Deferral
from splitmodel.compiler.passes.images import usable_lattice
from splitmodel.compiler.passes.quadratics import hessian_inputs, write_hessian, write_tilt
from splitmodel.compiler.passes.setup_costs import layout_of_rows
from splitmodel.compiler.passes.sort import Mapped
from splitmodel.compiler.recipe import Recipe
from splitmodel.functions.box import Box
from splitmodel.linear.core import fills_in
from splitmodel.linear.heavy_rows import HeavyRows
from splitmodel.linear.hessian import Hessian
from splitmodel.linear.layout import Layout, choose_layout, steps_before_factoring
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap
from splitmodel.linear.normal import NormalSystem
from splitmodel.linear.sparser import sparser
from splitmodel.linear.stack import Stack, selecting, take_rows

_WORTH_SHARING = 4  # rows of a cost for each row of constraints


@dataclass(frozen=True, eq=False)
class Lifted:
    piece: Piece  # on the new coordinates
    map: LinearMap  # gives those of them that no earlier piece brought
    span: slice  # where these lie


def lift(terms: list[Mapped], copies: list[Piece], size: int, share: bool = False) -> list[Lifted]:
    """New coordinates follow x: those of `terms`, then those of the pieces that need `copies` of x.

    With `share`, constraint rows that are equal up to sign, as in l ≤ Ax ≤ u, get one coordinate.
    It is that of a cost with a kink on the same row, if there is one, since its prox may be clipped.
    """
    lifted, end = [], size
    written = [rows for rows in terms if share and isinstance(rows.map, DenseMap | SparseMap)]
    boxes = [rows for rows in written if isinstance(rows.term.function, Box)]
    most = _WORTH_SHARING * sum(rows.map.shape[0] for rows in boxes)
    costs = [rows for rows in written if rows.term.function.slopes and rows.map.shape[0] <= most]
    twins = _Twins(costs, boxes, size)
    for rows in sorted(terms, key=twins.is_follower):
        source, index, signs = twins.place(rows, end)
        piece = Piece.of(rows.source, rows.term, index, signs, rows.groups)
        lifted.append(Lifted(piece, source, slice(end, end := end + source.shape[0])))
    for piece in copies:
        span = slice(end, end := end + piece.index.size)
        index = np.arange(span.start, span.stop).reshape(piece.index.shape)
        moved = replace(piece, index=index, scale=np.ones(index.shape))
        lifted.append(Lifted(moved, selecting(piece.index.ravel(), piece.scale.ravel(), size), span))
    return lifted


def _key(source: LinearMap, probe: Array) -> Array:
    """BLAS rounds a row by its place in the matrix; einsum does not."""
    if isinstance(source, DenseMap):
        return np.einsum("ki,i->k", source.matrix, probe[source.columns])
    return source.apply(probe)


class _Twins:
    """Recognises equal rows by their products with two random vectors."""

    def __init__(self, costs: list[Mapped], boxes: list[Mapped], size: int) -> None:
        self._starts: dict[Mapped, int] = {}
        if not boxes:
            return
        terms = costs + boxes
        # Each column counts in its own units, so that none is lost in the rounding of the others.
        sizes = np.sqrt(sum((rows.map.column_squares() for rows in terms), np.zeros(size)))
        probes = np.random.default_rng(0).uniform(1, 2, (2, size)) / np.where(sizes > 0, sizes, 1.0)
        keys = np.concatenate([_key(rows.map, probes[0]) for rows in terms])
        ordered = np.sort(np.abs(keys))
        if not (ordered[1:] == ordered[:-1]).any():
            return
        keys = keys + 1j * np.concatenate([_key(rows.map, probes[1]) for rows in terms])
        signs = np.where(keys.real < 0, -1.0, 1.0)
        _, first, inverse = np.unique(keys * signs, return_index=True, return_inverse=True)
        self._first, own = first[inverse], np.arange(len(keys))
        priced = sum(rows.map.shape[0] for rows in costs)
        self._first[:priced] = own[:priced]  # two costs have no joint prox
        if (self._first != own).any():
            self._signs = signs * signs[self._first]
            self._index = np.empty(len(keys), dtype=np.intp)
            starts = np.cumsum([0] + [rows.map.shape[0] for rows in terms])
            self._starts = dict(zip(terms, starts.tolist(), strict=False))

    def is_follower(self, rows: Mapped) -> bool:
        """Whether it must be placed after the costs."""
        return rows in self._starts and rows.term.function.is_set

    def place(self, rows: Mapped, end: int) -> tuple[LinearMap, Indices, Array]:
        """The rows that are new, and for every row its coordinate and sign. New ones start at `end`."""
        count = rows.map.shape[0]
        if rows not in self._starts:
            return rows.map, np.arange(end, end + count), np.ones(count)
        assert isinstance(rows.map, DenseMap | SparseMap)
        own = np.arange(count) + self._starts[rows]
        new = np.flatnonzero(self._first[own] == own)
        self._index[own[new]] = np.arange(end, end + len(new))
        return take_rows(rows.map, new), self._index[self._first[own]], self._signs[own]


def factored_layout(stack: Stack, hessian: Hessian | None) -> Layout | None:
    """The best one for a run that will not start with conjugate gradients."""
    columns, sparse = (np.empty(0, np.intp), None) if hessian is None else (hessian.columns, hessian.sparse)
    layout = choose_layout(stack, columns, sparse)
    return layout if len(columns) else sparser(layout, stack, sparse, False)


def linear_node(
    terms: Sequence[Term],
    lifted: list[Lifted],
    quadratics: list[Mapped],
    ridge: Ridge,
    memo: Memo,
    recipe: Recipe,
    deferral: Deferral = AT_ONCE,
) -> LinearNode:
    """The node for y = Lx and the quadratics. Its system outlives any change that leaves L and H alone.

    A run that has spent work without factors may have dearer ones.
    """
    spent, is_rough = recipe.unfactored, recipe.rough and not recipe.careful
    may_use_dct = recipe.presolve and not (spent or quadratics)
    maps, size = [rows.map for rows in lifted], len(ridge.tilt)
    sources = tuple(rows.source for rows in quadratics)

    def analyse() -> NormalSystem:
        stack, owned = Stack(maps, size), [terms[rows.piece.source] for rows in lifted]
        if may_use_dct and (found := usable_lattice(stack, owned, maps, is_rough, memo)):
            lattice, grid = found
            return NormalSystem(stack if grid is None else Stack([grid], size), None, lattice, None)
        if quadratics:
            hessian = write_hessian(quadratics, ridge.curvature, memo)
            return NormalSystem(stack, hessian, None, factored_layout(stack, hessian))
        return _system_of_rows(stack, layout_of_rows(stack, maps, memo, spent), recipe, deferral)

    choices = [may_use_dct, is_rough, recipe.careful, *deferral, spent]
    inputs = [maps, hessian_inputs(quadratics), ridge.curvature, choices]
    system = memo.get(("system", sources), inputs, analyse)
    return LinearNode(system, ridge.tilt + write_tilt(quadratics, size), sources + ridge.sources)


def _system_of_rows(stack: Stack, layout: Layout | None, recipe: Recipe, deferral: Deferral) -> NormalSystem:
    (least_runs, resting), spent = deferral, recipe.unfactored
    heavy = None if resting is None else HeavyRows.in_place_of(layout, stack, resting)
    if heavy is None or not fills_in(stack.by_row):
        is_hurried = least_runs <= 1 and (layout is None or steps_before_factoring(layout, stack, 1) > 0)
        if (found := sparser(layout, stack, None, is_hurried, spent)) is not layout:
            layout, heavy = found, None
    if layout is None:
        return NormalSystem(stack, None, None, None, heavy=heavy)
    if steps := steps_before_factoring(layout, stack, least_runs if heavy is None else 0.0):
        return NormalSystem(stack, None, None, None, allowed_steps=steps, heavy=heavy)
    return NormalSystem(stack, None, None, layout, is_careful=recipe.careful)
