"""A sparse factor of K = γH + diag(d) + Lᵀ diag(w) L, in which each row of L may stay an unknown.

Folding a row into K joins all its columns. A row U that is kept gives the saddle system

    [K₀  Uᵀ  ] [x]
    [U   −1/w] [g],

which can be factored in any order without pivoting. A column that only kept rows read is folded into
those in turn. So a network is factored on its nodes, and a mesh on its cells.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.linear.factors import RowsAside, Solve, sparse_lu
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

        columns = _moved(columns, np.arange(len(self.staying), self.size), self.size)
        self.folded_columns, self._couplings = columns.take(self.folded), columns.take(self.staying)
        self._cliques = stacked([_moved(links, stays.cumsum() - 1, self.size), self.folded_columns])
        self.hessian = None if hessian is None else Packed.of(hessian[self.staying][:, self.staying])

    @property
    def pairs(self) -> float:
        """The products that make up the matrix."""
        return pair_count(self._cliques.lengths()) + 2 * len(self._couplings.data)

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
        left, right = self.sides()
        return left.pattern().transposed().matrix() @ right.pattern().matrix()


class OrderedSaddle:
    """A system whose nodes are numbered in their order of elimination, ready for any weights."""

    def __init__(self, saddle: Saddle, order: Indices) -> None:
        self.saddle, self._order, self._place = saddle, order, order.argsort()
        left, self._right = (_moved(side, self._place, saddle.size) for side in saddle.sides())
        self._left = left.transposed().matrix()
        self.folded_columns = _moved(saddle.folded_columns, self._place, saddle.size)
        self.of_columns, self.of_rows = np.split(self._place, [len(saddle.staying)])

    def refilled(self, rows: Packed, hessian: sp.csr_array | None) -> OrderedSaddle:
        is_kept = np.isin(np.arange(rows.lines), self.saddle.kept)
        return OrderedSaddle(Saddle(rows, hessian, is_kept), self._order)

    def factor(self, gamma: float, diagonal: Array, weights: Array) -> Solve:
        saddle = self.saddle
        main, give = diagonal + saddle.squares.combined(weights[saddle.singles]), 1 / weights[saddle.kept]
        inverse = 1 / main[saddle.folded]
        scales = [weights[saddle.links], -inverse, main[saddle.staying], -give, np.ones(saddle.size)]
        if saddle.hessian is not None:
            scales.append(np.full(len(saddle.staying), gamma))
        solve = sparse_lu(self._left @ self._right.scaled(np.concatenate(scales)).matrix())
        if len(saddle.kept):
            return _SaddleSolver(self, solve, inverse, give)
        return lambda r: solve(r[self._order])[self._place]


class _SaddleSolver(RowsAside):
    def __init__(self, system: OrderedSaddle, solve: Solve, inverse: Array, give: Array) -> None:
        super().__init__(system.saddle.kept, give)
        self._system, self._solve, self._inverse = system, solve, inverse

    def split(self, r: Array, pull: Array) -> tuple[Array, Array]:
        system, saddle, x = self._system, self._system.saddle, np.empty(len(r))
        free = r[saddle.folded] * self._inverse
        side = system.folded_columns.combined(-free)
        side[system.of_columns] = r[saddle.staying]
        side[system.of_rows] += self._give * pull
        found = self._solve(side)
        x[saddle.staying] = found[system.of_columns]
        x[saddle.folded] = free - system.folded_columns.times(found) * self._inverse
        return x, -found[system.of_rows]


def _moved(lines: Packed, places: Indices, width: int) -> Packed:
    return Packed(lines.data, places.astype(lines.indptr.dtype)[lines.indices], lines.indptr, width)
