"""Recognises total variation and monotone order along chains, which need no lifted rows."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.chain import Chain
from splitmodel.compiler.passes.fuse import gather_ridge
from splitmodel.compiler.passes.pack import overlap
from splitmodel.compiler.passes.sort import Mapped, Sorted
from splitmodel.functions.box import Box
from splitmodel.linear.maps import SparseMap


def find_chain(terms: Sorted, bounds: Bounds) -> Chain | None:
    """The only term behind a map as a chain, if it is one and the other proxes may follow its own."""
    chain = _as_chain(terms.mapped[0]) if len(terms.mapped) == 1 else None
    return chain if chain is not None and _may_follow(chain, terms, bounds) else None


def _as_chain(rows: Mapped) -> Chain | None:
    """`rows` as a chain, if they are differences that link coordinates in lines, with one kink at zero."""
    source = rows.map
    if not isinstance(source, SparseMap) or source.entries != 2 * source.shape[0]:
        return None
    ends, values = source.by_row.indices.reshape(-1, 2), source.by_row.data.reshape(-1, 2)
    if (source.by_row.lengths() != 2).any() or (values[:, 0] != -values[:, 1]).any():
        return None
    groups = np.arange(rows.term.count) if rows.groups is None else rows.groups
    if (slopes := _slopes(rows, groups)) is None:
        return None
    # Links point to the later coordinate, or else to the one that is added.
    for is_forward in (ends[:, 0] < ends[:, 1], values[:, 1] > 0):
        tails, heads = (np.where(is_forward, ends[:, k], ends[:, 1 - k]).astype(np.intp) for k in (0, 1))
        if (order := _line_up(tails, heads, source.shape[1])) is not None:
            places = np.empty(source.shape[1], dtype=np.intp)
            places[order] = np.arange(len(order))
            links, scale = places[tails], np.where(is_forward, values[:, 1], values[:, 0])
            (lower, upper), (one, other) = np.zeros((2, len(order))), (slope * scale for slope in slopes)
            lower[links], upper[links] = np.minimum(one, other), np.maximum(one, other)
            return Chain(rows.source, groups, order, links, scale, lower, upper)
    return None


def _may_follow(chain: Chain, terms: Sorted, bounds: Bounds) -> bool:
    """A prox may if it is the same all along a chain, since it then keeps the signs of the differences."""
    size = len(bounds.lower)
    traits = [bounds.lower, bounds.upper]
    is_linked = np.zeros(size, dtype=bool)
    is_linked[chain.place] = True
    if pieces := [piece for piece in terms.direct if is_linked[piece.place].any()]:
        piece = pieces[0]
        if len(pieces) > 1 or piece.function.slopes is None or overlap(piece) > 1:
            return False
        own = np.zeros((3, size))
        own[:, piece.place] = piece.weight, piece.scale[0], piece.shift[0]
        traits += [*own, gather_ridge(terms.squares, size).curvature]
    return all(map(chain.is_even, traits))


def _slopes(rows: Mapped, groups: Indices) -> tuple[Array, Array] | None:
    function, offset = rows.term.function, rows.term.offset[groups]
    if isinstance(function, Box):
        lower, upper = function.lower[groups] - offset, function.upper[groups] - offset
        if not (((lower == 0) | (lower == -np.inf)) & ((upper == 0) | (upper == np.inf))).all():
            return None
        return np.where(lower == 0, -np.inf, 0.0), np.where(upper == 0, np.inf, 0.0)
    if function.slopes is None or offset.any():
        return None
    return function.slopes[0] * rows.term.weight, function.slopes[1] * rows.term.weight


def _line_up(tails: Indices, heads: Indices, size: int) -> Indices | None:
    """The linked coordinates, with each head right after its tail; None if the links branch or loop."""
    leaving, entering = np.bincount(tails, minlength=size), np.bincount(heads, minlength=size)
    if leaving.max() > 1 or entering.max() > 1:
        return None
    used = (leaving + entering).nonzero()[0]
    if (heads - tails == 1).all():
        return used
    first, depth = np.arange(size), entering
    first[heads] = tails
    for _ in range(len(used).bit_length() + 1):  # each doubles how far back `first` looks
        if not entering[first].any():
            return used[np.lexsort((depth[used], first[used]))]
        first, depth = first[first], depth + depth[first]
    return None
