"""A sparse factor of K = γH + diag(d) + Lᵀ diag(w) L, in which each row of L may stay an unknown.

Folding a row into K joins all its columns. A row U that is kept gives the saddle system

    [K₀  Uᵀ  ] [x]
    [U   −1/w] [g],

which can be factored in any order without pivoting. A column that only kept rows read is folded into
those in turn. So a network is factored on its nodes, and a mesh on its cells.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array
from splitmodel.linear.factors import RowsAside, Solve
from splitmodel.linear.ldl import SparseLDL
from splitmodel.linear.lu import SparseLU
from splitmodel.linear.maps import as_slice
from splitmodel.linear.packed import Packed, pair_count, stacked
from splitmodel.linear.stack import selecting

_SHORT = 3  # entries of a row that adds no more to the matrix when it is folded
_LONGEST_ROW, _LONGEST_COLUMN = 100, 40  # that may be folded


def rows_to_keep(rows: Packed) -> Array:
    """A mask of those that are longer than their columns are on average, or far too long to fold."""
    pattern, lengths = rows.pattern(), rows.lengths().astype(float)
    crossings = pattern.times(pattern.combined(np.ones(rows.lines)))
    return (lengths > _SHORT) & ((lengths > _LONGEST_ROW) | (lengths**2 > crossings))


class Saddle:
    """The system's structure. Its `size` nodes are the columns that stay, then the kept rows."""

    def __init__(self, rows: Packed, hessian: sp.csr_array | None, is_kept: Array) -> None:
        is_single = rows.lengths() < 2
        masks = is_kept, is_single & ~is_kept, ~(is_single | is_kept)
        self.kept, self.singles, self.links = map(np.flatnonzero, masks)
        self.squares, links = rows.take(self.singles).squared(), rows.take(self.links)
        columns = rows.take(self.kept).transposed()
        stays = (columns.lengths() > _LONGEST_COLUMN) | (not len(self.kept))
        stays[links.indices] = True
        if hessian is not None:
            stays[hessian.indices] = True
        self.staying, self.folded = np.flatnonzero(stays), np.flatnonzero(~stays)
        self.size, self.kept_entries = len(self.staying) + len(self.kept), len(columns.data)

        columns = columns.renumbered(np.arange(len(self.staying), self.size), self.size)
        self.folded_columns, self._couplings = columns.take(self.folded), columns.take(self.staying)
        self._cliques = stacked([links.renumbered(stays.cumsum() - 1, self.size), self.folded_columns])
        self.hessian = None if hessian is None else Packed.of(hessian[self.staying][:, self.staying])

    @property
    def pairs(self) -> float:
        """The products that make up the matrix."""
        return pair_count(self._cliques.lengths()) + 2 * len(self._couplings.data)

    @cached_property
    def sides(self) -> tuple[Packed, Packed]:
        """The matrix is a weighted sum of the outer products of their lines.

        Those of the links come first, then the folded columns, the diagonal, U beside K₀, and H.
        """
        nodes = selecting(np.arange(self.size), np.ones(self.size), self.size).by_row
        half = self._couplings._replace(indptr=np.pad(self._couplings.indptr, (0, len(self.kept)), "edge"))
        both = Packed.of(sp.csr_array(half.matrix() + half.matrix().T))
        left, right = [self._cliques, nodes, nodes], [self._cliques, nodes, both]
        if self.hessian is not None:
            left.append(nodes.take(np.arange(len(self.staying))))
            right.append(self.hessian._replace(width=self.size))
        return stacked(left), stacked(right)

    def pattern(self) -> sp.csr_array:
        left, right = self.sides
        return left.pattern().transposed().matrix() @ right.pattern().matrix()


class OrderedSaddle:
    """A system with an order of elimination, ready for any weights."""

    def __init__(self, saddle: Saddle, factors: SparseLDL | SparseLU) -> None:
        self.saddle, self.factors = saddle, factors

    def refilled(self, rows: Packed, hessian: sp.csr_array | None) -> OrderedSaddle:
        saddle = Saddle(rows, hessian, np.isin(np.arange(rows.lines), self.saddle.kept))
        return OrderedSaddle(saddle, self.factors.refilled(*saddle.sides))

    def factor(self, gamma: float, diagonal: Array, weights: Array) -> Solve:
        saddle = self.saddle
        main, give = diagonal + saddle.squares.combined(weights[saddle.singles]), 1 / weights[saddle.kept]
        inverse = 1 / main[saddle.folded]
        scales = [weights[saddle.links], -inverse, main[saddle.staying], -give, np.ones(saddle.size)]
        if saddle.hessian is not None:
            scales.append(np.full(len(saddle.staying), gamma))
        solve = self.factors.factor(np.concatenate(scales))
        return _SaddleSolver(saddle, solve, inverse, give) if len(saddle.kept) else solve


class _SaddleSolver(RowsAside):
    def __init__(self, saddle: Saddle, solve: Solve, inverse: Array, give: Array) -> None:
        super().__init__(as_slice(saddle.kept), give)
        self._columns, self._solve, self._inverse = saddle.folded_columns, solve, inverse
        self._staying, self._folded = as_slice(saddle.staying), as_slice(saddle.folded)
        self._first_row = len(saddle.staying)

    def split(self, r: Array, pull: Array) -> tuple[Array, Array]:
        first_row, x = self._first_row, np.empty(len(r))
        free = r[self._folded] * self._inverse
        side = self._columns.combined(-free)
        side[:first_row] = r[self._staying]
        side[first_row:] += self._give * pull
        found = self._solve(side)
        x[self._staying] = found[:first_row]
        x[self._folded] = free - self._columns.times(found) * self._inverse
        return x, -found[first_row:]
