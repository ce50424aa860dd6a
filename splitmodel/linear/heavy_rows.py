"""Preconditions diag(d) + Lᵀ diag(w) L by a factor of only those rows whose weights dwarf its diagonal.

Under an adapted metric they are the rows that rest on a kink or a bound. They alone slow conjugate gradients
down, and in a sparse model they are often a small part of all.
"""

from __future__ import annotations

import math
from functools import cached_property

from splitmodel._arrays import Array
from splitmodel.linear import factors
from splitmodel.linear.costs import dense_cost, fits
from splitmodel.linear.gram import Gram
from splitmodel.linear.iterative import step_cost
from splitmodel.linear.layout import Layout
from splitmodel.linear.maps import SparseMap
from splitmodel.linear.packed import Packed
from splitmodel.linear.stack import Stack

_HEAVY = 10.0  # times the diagonal
_WORTH_REPLACING = dense_cost(0, 500)  # the cost of a whole factor
_SHARE = 0.6  # of that cost, which the rows that are sure to be heavy may take
_FULLEST = 0.6  # the cost of a product, over that of a dense one
_GROWTH = 3.0  # times the cost of the earlier factors, which a new one may add to that of the steps
_CREDIT = 30  # steps
_USUAL_STEPS = 3  # in an iteration
_SIFTING = 10  # steps, which cost as much as finding the rows


class HeavyRows:
    """A quick run should not pay for a factor, so each must be earned by the work before it."""

    def __init__(self, stack: Stack, most: float) -> None:
        """Their factor may cost `most`."""
        self._stack, self._most = stack, most
        self._earlier_steps, self._paid, self._count = 0, 0.0, 0
        # At the last weights: whether none was left out, and whether a factor was earned but too dear.
        self.are_factored, self.are_too_many = False, False

    @classmethod
    def in_place_of(cls, layout: Layout | None, stack: Stack, fewest: int) -> HeavyRows | None:
        """If the rows are sparse and their whole factor is dense. At least `fewest` will end up heavy."""
        if layout is not None and not layout.fills_in:
            return None
        dense = sum(block.cost for block in stack.blocks if not block.is_mostly_sparse)
        if stack.cost > _FULLEST * math.prod(stack.shape) or 2 * dense > stack.cost or stack.written is None:
            return None
        whole = math.inf if layout is None else layout.factor_cost
        most = min(whole, dense_cost(0, min(stack.shape)))
        return (
            cls(stack, most) if whole > _WORTH_REPLACING and dense_cost(0, fewest) < _SHARE * most else None
        )

    @property
    def factor_in_iterations(self) -> float:
        """The cost of the last one."""
        count, step = self._count, step_cost(self._stack)
        return (dense_cost(0, count) + 40 * count**2 + _SIFTING * step) / (_USUAL_STEPS * (count**2 + step))

    def preconditioner(self, diagonal: Array, weights: Array, steps: int) -> factors.Solve | None:
        """None unless it pays, after so many `steps` of conjugate gradients."""
        is_heavy = self._stack.by_row.lengths() > 1  # the diagonal holds the others exactly
        main = diagonal + self._squares.combined(weights * ~is_heavy)
        for _ in range(2):  # the light rows join the diagonal, against which more are light
            is_heavy &= weights * self._squares.times(1 / main) > _HEAVY
            main = diagonal + self._squares.combined(weights * ~is_heavy)
        (rows,) = is_heavy.nonzero()
        self._decide(len(rows), steps)
        if not self._count:
            return None
        part, give = SparseMap(self._stack.by_row.take(rows)), 1 / weights[rows]
        capacitance = Gram(part.by_column).once(1 / main)
        capacitance.flat[:: len(rows) + 1] += give
        return factors.Woodbury(factors.diagonal(main), factors.cholesky(capacitance), part, rows, give)

    def _decide(self, count: int, steps: int) -> None:
        if not count:  # as at the start of a cold run
            self._earlier_steps, self._paid = steps, 0.0
        work = (steps - self._earlier_steps + _CREDIT) * step_cost(self._stack)
        cost = dense_cost(0, count) if fits(4 * count**2) else math.inf
        is_earned = min(cost, self._most) <= work + _GROWTH * self._paid
        self.are_too_many = is_earned and cost > self._most
        self.are_factored = is_earned and not self.are_too_many
        self._count = count if self.are_factored else 0
        self._paid += dense_cost(0, self._count)

    @cached_property
    def _squares(self) -> Packed:
        return self._stack.by_row.squared()
