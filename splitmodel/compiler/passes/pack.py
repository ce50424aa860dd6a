"""Splits pieces whose groups overlap into layers without overlap."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from splitmodel._arrays import Indices
from splitmodel.compiler.nodes.piece import Piece

MOST_LAYERS = 4  # past this, one copy for each group is cheaper than one node for each layer


def overlap(piece: Piece) -> int:
    """The most groups that share a coordinate."""
    return 1 if isinstance(piece.place, slice) else int(np.bincount(piece.index.ravel()).max())


def layers(piece: Piece) -> list[Piece] | None:
    """The piece in parts that each have a prox, or None if there would be too many."""
    is_alike = piece.function.take(np.zeros(1, dtype=np.intp)) == piece.function  # no data for each group
    if overlap(piece) > 1 and piece.is_separable and is_alike:
        piece = _merge_repeats(piece)
    depth = overlap(piece)
    if depth == 1:
        return [piece]
    if depth > MOST_LAYERS:
        return None
    colours = _colour(piece.index)
    return [piece.take(np.flatnonzero(colours == colour)) for colour in range(colours.max() + 1)]


def _merge_repeats(piece: Piece) -> Piece:
    keys = np.vstack([piece.index, piece.scale, piece.shift])
    order = np.lexsort(keys[::-1])
    is_new = np.concatenate([[True], (np.diff(keys[:, order]) != 0).any(axis=0)])
    slot = np.empty_like(order)
    slot[order] = np.cumsum(is_new) - 1
    weight = np.bincount(slot, piece.weight)
    merged = piece.take(order[is_new])
    return replace(merged, groups=piece.groups, weight=weight, slot=slot, share=piece.weight / weight[slot])


def _colour(index: Indices) -> Indices:
    """Greedy in the order written, which is the best possible for windows that slide."""
    count = index.shape[1]
    order = np.argsort(index.ravel(), kind="stable")
    coordinate, group = index.ravel()[order], order % count
    if len(index) == 1:  # the conflicts are cliques, so a group's colour is its rank in its own
        return (np.arange(count) - np.searchsorted(coordinate, coordinate))[np.argsort(order)]
    # By hand, since importing networkx takes longer than most solves.
    rivals: list[list[int]] = [[] for _ in range(count)]  # those that come earlier
    for gap in range(1, MOST_LAYERS):
        shared = coordinate[gap:] == coordinate[:-gap]
        earlier, later = np.sort([group[gap:][shared], group[:-gap][shared]], axis=0).tolist()
        for first, second in zip(earlier, later, strict=True):
            rivals[second].append(first)
    colours: list[int] = []
    for own in rivals:
        colours.append(min(set(range(len(own) + 1)) - {colours[rival] for rival in own}))
    return np.array(colours)
