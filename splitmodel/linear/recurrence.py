"""Finds the unknowns that equations carry from step to step, as in x[k + 1] = A x[k] + …"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices, largest_by_group

_FEWEST_ROWS = 4
_LOCAL = 0.25  # the most of the rows that one step's state can be in; denser columns pair up by chance
_RIVALS = 3  # other entries of a like key that may lie between those of a pair
_LEAK = 0.25  # the most by which a pair may fail to cancel
_UNLIKE = 0.1  # the most by which the mean logarithms of a pair's columns may differ
_APART = 1e3  # keeps columns with different numbers of entries from looking alike
_BUILD_UP = 0.6  # a state is this power of its steps times one change: ½ if they are random, 1 if steady
_CANCELLING, _LEAST_GAIN = 0.7, 1e-8
_LEAST_SHARE = 0.2  # of the rows; fewer are the rim of a grid


class Recurrence(NamedTuple):
    earlier: Indices  # columns, each of which is one quantity with its entry in `later`, a step apart
    later: Indices
    shrinkage: Array  # of each entry's term, when its row takes the difference of a slowly changing state


def find_recurrence(row: Indices, column: Indices, values: Array) -> Recurrence | None:
    """For nonzero entries in the order of their rows."""
    rows = np.count_nonzero(np.diff(row)) + 1
    if not _FEWEST_ROWS <= rows < len(row):
        return None
    counts = np.bincount(column)
    if not ((is_local := counts <= _LOCAL * rows) & (counts > 1)).any():
        return None
    logs = np.log(np.abs(values))
    one, other = _near_pairs(row, logs, _LEAK)
    opposite = values[one] * values[other] < 0
    pairs = np.array([one[opposite], other[opposite]])
    if np.ptp(logs) > _LEAK:  # then a state may also show by how its columns look
        looks = (np.bincount(column, logs) / np.maximum(counts, 1) + _APART * counts)[column]
        pairs = np.hstack([pairs, _near_pairs(row, looks, _UNLIKE)])
    one, other = column.take(pairs)
    kept = (is_local.take(one) & is_local.take(other)).nonzero()[0]
    earlier, later = _continued(
        row[pairs[0, kept]], np.minimum(one, other)[kept], np.maximum(one, other)[kept]
    )
    if len(later) < max(_FEWEST_ROWS - 1, _LEAST_SHARE * rows):
        return None
    return Recurrence(earlier, later, _shrinkage(row, column, values, chains(earlier, later, len(counts))))


def chains(earlier: Indices, later: Indices, size: int) -> Indices:
    """A label for each column, which those that are joined share. On small models scipy takes far longer."""
    root = np.arange(size)
    while ((one := root[earlier]) != (other := root[later])).any():
        np.minimum.at(root, np.maximum(one, other), np.minimum(one, other))
        while ((above := root[root]) != root).any():
            root = above
    return (np.cumsum(root == np.arange(size)) - 1)[root]


def _near_pairs(row: Indices, keys: Array, reach: float) -> Indices:
    """Entries of one row whose keys are within reach."""
    places = row * (np.ptp(keys) + 2 * reach) + keys
    order = np.argsort(places, kind="stable")
    places, pairs = places[order], []
    for gap in range(1, _RIVALS + 2):
        found = (places[gap:] - places[:-gap] < reach).nonzero()[0]
        pairs.append([order[found], order[found + gap]])
    return np.hstack(pairs)


def _continued(row: Indices, earlier: Indices, later: Indices) -> tuple[Indices, Indices]:
    """The pairs of columns (i, j), each once, that another row continues with (j, 2j − i) or leads up to."""
    stride = (later - earlier).astype(np.int64)
    keys, kept = _firsts(stride * (int(later.max(initial=0)) + 1) + earlier)
    row, wanted = row[kept], keys + stride[kept]
    following = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    is_in = (keys[following] == wanted) & (row[following] != row)
    is_in[following[is_in]] = True
    return earlier[kept[is_in]], later[kept[is_in]]


def _firsts(keys: Indices) -> tuple[Indices, Indices]:
    """The distinct keys, which are ≥ 0, and where each first appears. Plain numbers sort far faster."""
    if (int(keys.max(initial=0)) + 1) << (bits := len(keys).bit_length()) >= 2**63:
        return np.unique(keys, return_index=True)
    tagged = np.sort(keys << bits | np.arange(len(keys)))
    tagged = tagged[np.diff(tagged >> bits, prepend=-1).nonzero()[0]]
    return tagged >> bits, tagged & (2**bits - 1)


def _shrinkage(row: Indices, column: Indices, values: Array, chain: Indices) -> Array:
    """The gain of a row's entries in one chain on a slow wave, over the largest of them."""
    step = np.empty_like(chain)
    step[np.argsort(chain, kind="stable")] = np.arange(len(chain))
    phase = (step * np.bincount(chain)[chain] ** -_BUILD_UP)[column]
    keys, group = np.unique(row.astype(np.int64) * len(chain) + chain[column], return_inverse=True)
    gain = np.hypot(np.bincount(group, values * np.cos(phase)), np.bincount(group, values * np.sin(phase)))
    largest = largest_by_group(group, np.abs(values))
    gain, owner = np.maximum(gain / largest, _LEAST_GAIN), keys // len(chain)
    cancels = gain < _CANCELLING
    is_alone = np.bincount(owner, cancels)[owner] == 1  # unlike the flows through a node of a grid
    return np.where(cancels & is_alone, gain, 1.0)[group]
