"""Lets the steps a_i a_j of a semidefinite matrix's entries follow the secant of each row.

This is a diagonal frame. It fills nothing in, and so serves matrices that are too large for a full one.
"""

from __future__ import annotations

import math

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.plan import Plan

_DAMPING = 0.5  # the power of a row's secant that its a_i gets
_BYSTANDER = 0.01  # a row with less than this share of the mean movement is left nearly alone
_FURTHEST = math.log(1e4)  # of an a_i from where the data's units put it


class Pairing:
    """A shape has a factor for each coordinate's neutral step. Their product over any matrix is one."""

    def __init__(self, indices: list[Indices], neutral: Array) -> None:
        self._indices, self._neutral = indices, neutral

    @classmethod
    def of(cls, plan: Plan, neutral: Array) -> Pairing | None:
        indices = [rows.piece.index for rows in plan.lifted if rows.piece.function.is_congruent]
        return cls(indices, neutral) if indices else None

    def shape_of(self, steps: Array) -> Array:
        return self._shape([self._logs(steps, index) for index in self._indices])

    def next_shape(self, steps: Array, moves: Array, pulls: Array) -> Array:
        """After these squared changes of x and of the forces, both in the metric."""
        logs = []
        for index in self._indices:
            moved, pulled = (_square(part[index]).mean(axis=0) for part in (moves, pulls))
            noise = _BYSTANDER * (moved + pulled).mean(axis=0) + 1e-300
            secants = np.nan_to_num(0.5 * np.log((moved + noise) / (pulled + noise)))
            logs.append(
                np.clip(_centred(self._logs(steps, index) + _DAMPING * secants), -_FURTHEST, _FURTHEST)
            )
        return self._shape(logs)

    def _logs(self, steps: Array, index: Indices) -> Array:
        """Of each a_i, but for a factor that is common to its matrix."""
        return 0.5 * np.log(_square(steps[index] / self._neutral[index]).diagonal().T)

    def _shape(self, logs: list[Array]) -> Array:
        shape = np.ones(len(self._neutral))
        for index, own in zip(self._indices, map(_centred, logs), strict=True):
            factors = np.exp(own)
            shape[index] = (factors * factors[:, None]).reshape(index.shape)
        return shape


def _square(groups: Array) -> Array:
    side = math.isqrt(len(groups))
    return groups.reshape(side, side, -1)


def _centred(logs: Array) -> Array:
    return logs - logs.mean(axis=0)
