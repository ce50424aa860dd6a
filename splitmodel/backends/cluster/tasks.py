"""What a worker does in a sweep. Each task's arguments end with the vectors that it combines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.shards.rows import Rows, add_up


def resolve(step: float, own: Array, weights: Array, *given: Any) -> Array:
    """x_i, from the node's own share of z and its neighbours' outputs."""
    (parcel, *parts), inputs = _split(given, len(weights))
    with parcel.lock:
        # A copy, since a resolvent may hand back an array that it goes on using.
        return np.array(parcel.open(parts)(own + _combine(weights, inputs), step), dtype=float)


def forward(weights: Array, shares: int, *given: Any) -> Array:
    """W B_j((Rx)_j), from the outputs that it reads and then the shards' shares of the gradient."""
    (parcel, *parts), inputs = _split(given, len(weights) + shares)
    with parcel.lock:
        operator, metric = parcel.open(parts)
        value = np.array(operator(_combine(weights, inputs[: len(weights)])), dtype=float)
    for share in inputs[len(weights) :]:
        value[: len(share)] += share
    return value if metric is None else value * metric


def share(weights: Array, parcel: Any, blocks: Sequence[Rows], *inputs: Array) -> Array:
    """What some rows add to the gradient of a sharded term."""
    term = parcel.open()
    argument = term.argument(_combine(weights, inputs)[: term.map.shape[1]])
    return term.map.adjoint(term.weight * add_up(blocks, Rows.gradient, argument).reshape(-1))


def _split(given: Sequence[Any], count: int) -> tuple[Sequence[Any], Sequence[Any]]:
    return given[: len(given) - count], given[len(given) - count :]


def _combine(weights: Array, vectors: Sequence[Array]) -> Any:
    return sum(weight * vector for weight, vector in zip(weights, vectors, strict=True))
