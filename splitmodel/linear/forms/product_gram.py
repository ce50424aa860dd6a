"""Lᵀ diag(w) L for a dense matrix A times a matrix of unknowns, with or without intercepts.

If each weight is that of a sample times that of an output, all the outputs share one Gram matrix of A.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.costs import BLOCKED
from splitmodel.linear.forms.kernels import MOST_ENTRIES, Along, Matrix
from splitmodel.linear.forms.rows import distinct
from splitmodel.linear.maps import is_uniform
from splitmodel.linear.packed import on_sets

_UNLIKE = 1e-13  # beyond rounding


class _Intercepts(NamedTuple):
    unknowns: Indices  # one for each copy of A
    pull: Array  # the product's adjoint takes this to their entries beside its inputs
    squares: Array  # their entries on the diagonal


def product_gram(
    product: Along,
    inputs: tuple[Indices, Array],
    reads: tuple[Indices, Indices, Array],
    weights: Array,
    size: int,
) -> ProductGram | None:
    """For the unknown and scale of each input, and the row, column and value of all that the rows read.

    The columns are the unknowns and then the outputs, of which no row reads more than one.
    """
    (row, column, values), count, samples = reads, len(weights), product.kernel.shape[0]
    is_added = column < size
    outputs, scales = column[~is_added] - size, values[~is_added]
    if len(outputs) < count or np.bincount(outputs).max() > 1:
        return None
    (sample, copy), table = product.located(outputs, samples), np.empty((samples, product.copies))
    table[sample, copy] = weights * scales**2
    if not table.min() > 0:
        return None
    of_samples, of_copies = table[:, 0].copy(), table[0] / table[0, 0]
    if not (np.abs(np.outer(of_samples, of_copies) - table) <= _UNLIKE * table).all():
        return None
    intercepts = None
    if len(rows := row[is_added]):
        own, pull, added = np.zeros(product.copies, np.intp), np.zeros(count), values[is_added]
        own[copy[rows]], pull[outputs[rows]] = column[is_added], (weights * scales)[rows] * added
        if (own[copy[rows]] != column[is_added]).any() or len(distinct(column[is_added])) < len(own):
            return None
        intercepts = _Intercepts(own, pull, np.bincount(copy[rows], weights[rows] * added**2))
    members, factors = (part[product.inputs_by_copy()] for part in inputs)
    return ProductGram(product, members, factors, of_samples, of_copies[:, None], intercepts, size)


@dataclass(frozen=True, eq=False)
class ProductGram:
    """It has a dense block for each copy of A, on that copy's inputs and then its intercept."""

    product: Along
    members: Indices  # the unknowns, with a row for each copy
    scales: Array  # which turn them into the inputs
    of_samples: Array  # the weights
    of_copies: Array
    intercepts: _Intercepts | None
    size: int

    @property
    def cost(self) -> float:
        rows, columns = self.product.kernel.shape
        return self.product.cost * columns / rows

    @property
    def setup_cost(self) -> float:
        """What is still to be paid before the first product."""
        rows, columns = self.product.kernel.shape
        return 0.0 if "_square" in vars(self) else BLOCKED * rows * columns**2 / 2

    @property
    def is_small(self) -> bool:
        """Whether it is worth writing out."""
        rows, columns = self.product.kernel.shape
        return columns <= 1.5 * rows and self.product.copies * columns**2 <= MOST_ENTRIES / 4

    def apply(self, x: Array) -> Array:
        image, entries = np.zeros(len(x)), x[self.members]
        pulls = self.of_copies * self.scales * (self.scales * entries).dot(self._square)
        if self.intercepts is not None:
            own, _, squares = self.intercepts
            pulls += self._edge * x[own, None]
            image[own] = (self._edge * entries).sum(axis=1) + squares * x[own]
        image[self.members] = pulls
        return image

    @cached_property
    def written(self) -> sp.csr_array:
        members, scales, width = self.members, self.scales * np.sqrt(self.of_copies), len(self._square)
        if self.intercepts is not None:
            members = np.column_stack([members, self.intercepts.unknowns])
        blocks = np.empty((*members.shape, members.shape[1]))
        np.multiply(self._square * scales[:, None], scales[:, :, None], out=blocks[:, :width, :width])
        if self.intercepts is not None:
            blocks[:, :width, width] = blocks[:, width, :width] = self._edge
            blocks[:, width, width] = self.intercepts.squares
        return on_sets(blocks, list(members), self.size)

    @cached_property
    def _square(self) -> Array:
        assert isinstance(self.product.kernel, Matrix)
        rows, weights = self.product.kernel.matrix, self.of_samples
        rows = rows if is_uniform(weights) else rows * np.sqrt(weights / weights[0])[:, None]
        return weights[0] * (rows.T @ rows)

    @cached_property
    def _edge(self) -> Array:
        assert self.intercepts is not None
        return self.scales * self.product.adjoint(self.intercepts.pull)[self.product.inputs_by_copy()]
