"""The normal equations K = γH + diag(d) + Lᵀ diag(w) L, factored as their structure allows."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices, dense
from splitmodel.linear import factors
from splitmodel.linear.blocks import Blocks
from splitmodel.linear.elimination import ordered
from splitmodel.linear.factors import Solve, Woodbury
from splitmodel.linear.gram import FlooredGram, Gram, SplitGram
from splitmodel.linear.grid import Grid
from splitmodel.linear.heavy_rows import HeavyRows
from splitmodel.linear.hessian import Hessian
from splitmodel.linear.iterative import LOOSEST, ConjugateGradients
from splitmodel.linear.lattice import CosineSolver, Lattice
from splitmodel.linear.layout import Layout, short_rows
from splitmodel.linear.maps import DenseMap, SparseMap, as_slice
from splitmodel.linear.packed import Packed
from splitmodel.linear.saddle import OrderedSaddle, Saddle
from splitmodel.linear.schur import coupled, side_by_side
from splitmodel.linear.stack import Stack
from splitmodel.linear.threads import one_scipy_thread

_FEWEST_COLUMNS, _TALL = 80, 4
_BESIDE_HEAVY_ROWS = 0.03  # the tolerance of conjugate gradients


class NormalSystem:
    """The structure of K, analysed once. It keeps its latest factors, for the next solve of the model."""

    def __init__(
        self,
        stack: Stack,
        hessian: Hessian | None,
        lattice: Lattice | None,
        layout: Layout | None,
        is_careful: bool = False,
        allowed_steps: float = math.inf,
        heavy: HeavyRows | None = None,
    ):
        """With a `lattice`, the DCT solves K if the stack is its grid, and otherwise preconditions it."""
        self.stack, self.hessian, self.lattice, self.layout = stack, hessian, lattice, layout
        self.grid = next((block for block in stack.blocks if isinstance(block, Grid)), None)
        self.is_careful = is_careful  # whether the columns of L are nearly collinear
        # Those that conjugate gradients have taken, and may take in a solve if factors would also fit.
        self.steps, self.allowed_steps = 0, allowed_steps
        self.heavy = heavy
        self._kept: dict[str, tuple[tuple[Any, ...], Callable]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_kept": {}}  # factors hold closures and compiled objects

    def __str__(self) -> str:
        if self.lattice is not None:
            return "the DCT" if self.grid else "conjugate gradients with the DCT"
        return str(self.layout or "conjugate gradients")

    @cached_property
    def is_tall(self) -> bool:
        """Whether a factor's work is mostly a dense product, which can skip rows of the least weight."""
        (rows, columns), layout = self.stack.shape, self.layout
        if layout is None or layout.rank or not layout.border_is_dense or self.is_careful:
            return False
        if (sets := layout.partition) is not None and not sets.is_sparse:
            rows, columns = sum(map(len, sets.rows)), sum(map(len, sets.columns))
            return columns >= _FEWEST_COLUMNS * len(sets.columns) and rows >= _TALL * columns
        return layout.order_of_border == columns >= _FEWEST_COLUMNS and rows >= _TALL * columns

    def factor(self, gamma: float, diagonal: Array, weights: Array) -> Solve:
        """A solver of K."""
        gamma = gamma if self.hessian else 0.0
        return self._remembered("factor", self._factor_anew, gamma, diagonal, weights)

    def family(self, diagonal: Array, weights: Array) -> Callable[[float], Solve] | None:
        """Solvers of K for every γ from one eigendecomposition, where K is dense."""
        if self.hessian is None or self.layout is None or self.layout.wide.any() or self._core_is_coupled:
            return None
        try:
            return self._remembered("family", self._family, 0.0, diagonal, weights)
        except (MemoryError, np.linalg.LinAlgError):
            return None

    def _factor_anew(self, gamma: float, diagonal: Array, weights: Array) -> Solve:
        if self.grid is not None:
            return self.grid.solver(diagonal, weights)
        if self.layout is not None:
            try:
                with one_scipy_thread(self.layout.may_wake_scipy):
                    return self._direct(self.layout, gamma, diagonal, weights)
            except MemoryError:
                self.layout = None
        return self._iterative(gamma, diagonal, weights)

    def _remembered(
        self, name: str, make: Callable, gamma: float, diagonal: Array, weights: Array
    ) -> Callable:
        key: tuple[Any, ...] = (gamma, diagonal, weights)
        if name not in self._kept or not _is_same(key, self._kept[name][0]):
            self._kept.pop(name, None)
            self._kept[name] = key, make(*key)
        return self._kept[name][1]

    def _iterative(self, gamma: float, diagonal: Array, weights: Array) -> Solve:
        stack, hessian = self.stack, self.hessian

        def product(x: Array, rows: Array) -> Array:
            self.steps += 1
            image = diagonal * x + stack.adjoint(weights * rows)
            return image if hessian is None else image + gamma * hessian.apply(x)

        preconditioned = partial(ConjugateGradients, stack.apply, product)
        if self.heavy is not None and (solve := self.heavy.preconditioner(diagonal, weights, self.steps)):
            return preconditioned(solve, _BESIDE_HEAVY_ROWS)
        if self.lattice is not None:
            return preconditioned(self._cosines(self.lattice, diagonal, weights).roughly, LOOSEST)
        curved = 0.0 if hessian is None else gamma * hessian.diagonal()
        main = diagonal + stack.column_squares(weights) + curved
        return preconditioned(lambda r: r / main)

    def _cosines(self, lattice: Lattice, diagonal: Array, weights: Array) -> CosineSolver:
        main = diagonal + (self.stack.column_squares(weights) if lattice.count < len(diagonal) else 0.0)
        # A sum over the cells is no local effect, and costs conjugate gradients only one more step.
        gains, own = lattice.spectrum(self.stack, weights * self._is_local), diagonal[lattice.first]
        main[lattice.cells] = own
        return CosineSolver(lattice, main, 1 + gains / own)

    @cached_property
    def _is_local(self) -> Array:
        """A mask of the rows that read less than a tenth of the cells."""
        assert self.lattice is not None
        cells = np.zeros(self.stack.shape[1])
        cells[self.lattice.cells] = 1.0
        return self.stack.apply(cells) ** 2 <= 0.1 * self.lattice.count * self.stack.row_squares(cells)

    def _direct(self, layout: Layout, gamma: float, diagonal: Array, weights: Array) -> Solve:
        if layout.partition is not None:
            return self._blocks.solver(gamma, diagonal, weights)
        if not layout.rank:
            return self._bordered(layout, gamma, diagonal, weights)
        base, wide = self._bordered(layout, gamma, diagonal, weights[~layout.wide]), self._wide
        give = 1 / weights[self._wide_rows]
        if layout.wide_bandwidth:
            band = self._wide_gram.band(
                base(np.ones(len(diagonal))), np.arange(layout.rank), layout.wide_bandwidth
            )
            band[0] += give
            return Woodbury(base, factors.banded(band, slice(None), slice(None)), wide, self._wide_rows, give)
        if layout.inner is not None:
            inner = self._inner._direct(layout.inner, 0.0, give, base(np.ones(len(diagonal))))
            kind = factors.NestedWoodbury if layout.inner.rank else Woodbury
            return kind(base, inner, wide, self._wide_rows, give)
        if isinstance(base, factors.Band):
            half = base.forward(dense(wide.matrix).T)
            capacitance = half.T @ half
        elif layout.order_of_border or layout.bandwidth:
            capacitance = wide.matrix @ base(dense(wide.matrix).T)
        else:
            capacitance = self._wide_gram.dense(base(np.ones(len(diagonal))))
        capacitance.flat[:: len(capacitance) + 1] += give
        return Woodbury(base, factors.cholesky(capacitance), wide, self._wide_rows, give)

    def _bordered(self, layout: Layout, gamma: float, diagonal: Array, weights: Array) -> Solve:
        """A solver of K without its wide rows."""
        if not layout.order_of_border:
            return self._core_solver(layout, gamma, diagonal, weights)
        is_all = layout.order_of_border == len(diagonal)
        if self.is_careful and is_all and layout.border_is_dense and self.hessian is None:
            return factors.orthogonal(
                np.vstack([np.sqrt(weights)[:, None] * self._border, np.diag(np.sqrt(diagonal))])
            )
        schur = self._fixed_border(diagonal, weights, gamma)
        if is_all:
            return factors.cholesky(schur)
        core, edge, inside = self._core_solver(layout, gamma, diagonal, weights), self._edge, self._inside
        if not self._core_is_coupled:
            return side_by_side(factors.cholesky(schur), core, edge, inside)

        border = self._border
        scaled = border.scaled(weights).matrix() if isinstance(border, Packed) else border * weights[:, None]
        coupling = dense(self._core_transpose @ scaled)
        if self.hessian is not None and self.hessian.sparse is not None:
            coupling += gamma * self.hessian.sparse[inside][:, edge].toarray()
        return coupled(schur, coupling, core, edge, inside)

    def _family(self, _: float, diagonal: Array, weights: Array) -> Callable[[float], Solve]:
        layout = self._chosen
        at = factors.pencil(self._fixed_border(diagonal, weights), self._border_hessian)
        if layout.border.all():
            return at
        return lambda gamma: side_by_side(
            at(gamma), self._core_solver(layout, gamma, diagonal, weights), self._edge, self._inside
        )

    def _fixed_border(self, diagonal: Array, weights: Array, gamma: float = 0.0) -> Array:
        if not gamma:
            matrix = self._border_gram.dense(weights)
        else:
            matrix = gamma * self._border_hessian
            if len(weights):
                matrix += self._border_gram.dense(weights)
        matrix.flat[:: len(matrix) + 1] += diagonal[self._edge]
        return matrix

    def _core_solver(self, layout: Layout, gamma: float, diagonal: Array, weights: Array) -> Solve:
        hessian, inside = self.hessian, self._inside
        ridge = 0.0 if hessian is None else gamma * hessian.ridge[inside]
        if layout.order is None:
            return self._saddle.factor(gamma, diagonal[inside] + ridge, weights)
        if not layout.bandwidth:
            main = diagonal[inside] + (0.0 if hessian is None else gamma * hessian.diagonal()[inside])
            return factors.diagonal(main + self._core_squares.combined(weights) if len(weights) else main)
        order, place = as_slice(layout.order), self._place
        band = self._core_gram.band(weights, place, layout.bandwidth)
        band[0] += (diagonal[inside] + ridge)[order]
        if self._core_hessian is not None:
            band += gamma * self._hessian_band
        return factors.banded(band, order, order if isinstance(order, slice) else place)

    @property
    def _chosen(self) -> Layout:
        assert self.layout is not None
        return self.layout

    @cached_property
    def _blocks(self) -> Blocks:
        partition = self._chosen.partition
        assert partition is not None
        return Blocks(partition, self.stack, self.hessian, self.is_tall)

    @cached_property
    def _core_is_coupled(self) -> bool:
        layout = self._chosen
        if layout.border.all():
            return False
        if self.hessian is not None and self.hessian.sparse is not None:
            return True
        inside, edge = (self.stack.counts(~layout.wide, mask)[0] for mask in (~layout.border, layout.border))
        return bool((inside * edge).any())

    @cached_property
    def _edge(self) -> Indices | slice:
        return as_slice(self._chosen.border.nonzero()[0])

    @cached_property
    def _inside(self) -> Indices | slice:
        return as_slice((~self._chosen.border).nonzero()[0])

    @cached_property
    def _wide_rows(self) -> Indices | slice:
        return as_slice(self._chosen.wide.nonzero()[0])

    @cached_property
    def _place(self) -> Indices:
        """Of each of the core's columns, in its band."""
        order = self._chosen.order
        assert order is not None
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        return place

    @cached_property
    def _core(self) -> Packed:
        return self.stack.sparse_part(~self._chosen.wide, ~self._chosen.border)

    @cached_property
    def _saddle(self) -> OrderedSaddle:
        if (whole := self._chosen.saddle) is not None:
            return whole
        found = ordered(Saddle(self._core, self._core_hessian, np.zeros(self._core.lines, dtype=bool)))
        assert found is not None
        return found[0]

    @cached_property
    def _core_hessian(self) -> sp.csr_array | None:
        hessian, inside = self.hessian, self._inside
        return None if hessian is None or hessian.sparse is None else hessian.sparse[inside][:, inside]

    @cached_property
    def _hessian_band(self) -> Array:
        assert self._core_hessian is not None
        curved, place = self._core_hessian.tocoo(), self._place
        row, column = place[curved.row], place[curved.col]
        band, lower = np.zeros((self._chosen.bandwidth + 1, len(place)), order="F"), row >= column
        band[(row - column)[lower], column[lower]] = curved.data[lower]
        return band

    @cached_property
    def _core_transpose(self) -> sp.csr_array:
        return self._core.transposed().matrix()

    @cached_property
    def _core_gram(self) -> Gram:
        return Gram(self._core)

    @cached_property
    def _border_gram(self) -> Gram | SplitGram:
        layout, stack, kind = self._chosen, self.stack, FlooredGram if self.is_tall else Gram
        if (short := short_rows(layout, stack)) is None:
            return kind(self._border)
        of_long = kind(stack.dense_part(~layout.wide & ~short, layout.border))
        return SplitGram(short[~layout.wide], Gram(stack.sparse_part(short, layout.border)), of_long)

    @cached_property
    def _wide_gram(self) -> Gram:
        wide = self._wide
        return Gram(wide.matrix.T if isinstance(wide, DenseMap) else wide.by_column)

    @cached_property
    def _inner(self) -> NormalSystem:
        """The wide rows' own system, which is that of their transpose."""
        wide = self._wide
        assert isinstance(wide, SparseMap)
        return NormalSystem(Stack([SparseMap(wide.by_column)], wide.shape[0]), None, None, self._chosen.inner)

    @cached_property
    def _core_squares(self) -> Packed:
        return self._core.squared()

    @cached_property
    def _border(self) -> Array | Packed:
        layout = self._chosen
        part = self.stack.dense_part if layout.border_is_dense else self.stack.sparse_part
        return part(~layout.wide, layout.border)

    @cached_property
    def _wide(self) -> DenseMap | SparseMap:
        layout = self._chosen
        masks, size = (layout.wide, np.ones_like(layout.border)), len(layout.border)
        if layout.wide_is_dense:
            return DenseMap(self.stack.dense_part(*masks), np.arange(size), size)
        return SparseMap(self.stack.sparse_part(*masks))

    @cached_property
    def _border_hessian(self) -> Array:
        assert self.hessian is not None
        return self.hessian.on(np.flatnonzero(self._chosen.border))


def _is_same(key: tuple[Any, ...], other: tuple[Any, ...]) -> bool:
    return key[0] == other[0] and not ((key[1] != other[1]).any() or (key[2] != other[2]).any())
