"""Makes one point of the nodes' outputs, with as much as possible holding exactly.

Where they compete, domains and bounds come first, then the zeros of norms, then other sets.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.model import Term
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.prox import ProxNode
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.margins import margin
from splitmodel.functions.box import Box
from splitmodel.linear.balance import reciprocal

_MOST_ROUNDS, _MOST_REPAIRS, _REPAIRS_BEFORE_CORNER = 3, 40, 10
_NEAR = 10.0  # times the largest miss
_SMALL_MOVE = 1e-4  # of x


class _View(NamedTuple):
    """A piece that sees x in another node, or through a copy."""

    node: int
    piece: Piece
    columns: Indices  # of x
    scale: Array | float  # of the copy


class PointMaker:
    def __init__(self, plan: Plan, domain: Sequence[Term]) -> None:
        self._plan, self._domain = plan, domain
        size = plan.model.size
        numbered = [(i, node) for i, node in enumerate(plan.nodes) if isinstance(node, ProxNode)]
        # Each coordinate comes from the first node that constrains it; a slab's sum holds only in its own.
        self._node_of = np.full(size, max(len(plan.nodes) - 1, 0))
        for i, node in sorted(numbered, key=lambda pair: (pair[1].slab is None, pair[0]), reverse=True):
            self._node_of[node.covered(plan.size)[:size]] = i
        self._views = list(self._find_views(numbered))
        self._other_bounds = [
            (i, node.bounds) for i, node in numbered if (self._node_of[node.bounds.bounded[:size]] != i).any()
        ]
        self._has_slab = any(node.slab is not None for _, node in numbered)

    def __call__(self, outputs: Array) -> Array:
        plan = self._plan
        x = outputs[self._node_of, np.arange(plan.model.size)]
        for i, piece, columns, scale in self._views:
            if piece.function.is_set and not self._has_slab:
                x[columns] = outputs[i, piece.index] / scale
        for i, piece, columns, _ in self._views:
            if piece.function.degree == 1:
                is_zero = (outputs[i, piece.index] == 0) & (piece.shift == 0)
                x[columns[is_zero]] = 0.0
        for i, bounds in self._other_bounds:
            own = outputs[i, : len(x)]
            np.copyto(x, own, where=(own == bounds.lower[: len(x)]) | (own == bounds.upper[: len(x)]))
        plan.bounds.clip(x)
        floors = [*self._domain, *self._margins(x)]
        for _ in range(_MOST_ROUNDS):
            # A repair may lift a numerator off zero, whose denominator then needs a margin too.
            if not (self._enter(x, floors) and (margins := self._margins(x))):
                break
            floors += margins
        return x + 0.0  # no negative zeros

    def _margins(self, x: Array) -> list[Term]:
        return list(filter(None, [margin(term, x, self._plan.natural) for term in self._plan.model.terms]))

    def _enter(self, x: Array, floors: list[Term]) -> bool:
        """Move x into all those domains, and say whether it had to move and got there."""
        for made in range(_MOST_REPAIRS):
            if made and made % _REPAIRS_BEFORE_CORNER == 0:
                for term in floors:
                    self._leave_corner(x, term)
            if not sum(self._repair(x, term) for term in floors):
                return made > 0
        return False

    def _find_views(self, numbered: list[tuple[int, ProxNode]]) -> Iterator[_View]:
        copies = {id(rows.piece): rows.map.selection() for rows in self._plan.lifted}
        for i, node in numbered:
            for piece in node.pieces:
                if (selection := copies.get(id(piece))) is not None:
                    columns, scale = (part.reshape(piece.index.shape) for part in selection)
                    yield _View(i, piece, columns, scale)
                elif id(piece) not in copies and (self._node_of[piece.place] != i).any():
                    yield _View(i, piece, piece.index, 1.0)

    def _repair(self, x: Array, term: Term) -> bool:
        """Move x a little way into a domain that it misses, and say whether it did miss."""
        argument = term.argument(x)
        miss = (term.function.prox(argument, 1.0) - argument).reshape(-1)
        if not miss.any():
            return False
        bounds = self._plan.bounds
        if (selection := term.map.selection()) is not None:
            rows = np.flatnonzero(miss)
            columns, step = selection[0][rows], miss[rows] / selection[1][rows]
            moved = x[columns] + step
            x[columns] = np.where(moved == x[columns], np.nextafter(moved, step * np.inf), moved)
        else:
            miss += np.sign(miss) * 1e-15 * np.sqrt(term.map.row_squares(x * x))
            pull = term.map.adjoint(miss)
            is_held = ((pull < 0) & (x <= bounds.lower)) | ((pull > 0) & (x >= bounds.upper))
            steps = np.where(is_held, 0.0, self._plan.natural)
            lengths = term.map.row_squares(steps)
            shares = np.divide(miss, lengths, out=np.zeros_like(miss), where=lengths > 0)
            direction = steps * term.map.adjoint(shares)
            # Half again past the boundary, so that a few steps end inside rather than approach it.
            length = float(direction @ (direction / self._plan.natural))
            x += 1.5 * (shares @ miss) / max(length, 1e-300) * direction
        bounds.clip(x)
        return True

    def _leave_corner(self, x: Array, term: Term) -> None:
        """Where many edges meet, steps across one cross another. This one moves away from all at once."""
        if not isinstance(term.function, Box) or term.map.selection() is not None:
            return
        from scipy.sparse.linalg import LinearOperator, lsqr

        source, bounds = term.map, self._plan.bounds
        roots = np.sqrt(self._plan.natural) * ((bounds.lower < x) & (x < bounds.upper))
        scales = np.sqrt(reciprocal(source.row_squares(roots * roots)))
        room = scales * (term.argument(x) - term.function.lower)[0]
        reach = _SMALL_MOVE * np.sqrt(x @ (x / self._plan.natural))
        if not 0 < (miss := -room.min()) < reach:
            return
        scales *= room < _NEAR * miss
        near = LinearOperator(
            source.shape,
            lambda v: scales * source.apply(roots * v),
            lambda y: roots * source.adjoint(scales * y),
        )
        move = lsqr(near, np.where(scales > 0, np.maximum(1 - room / miss, 0.0), 0.0), iter_lim=200)[0] * miss
        if np.linalg.norm(move) < reach:
            x += roots * move
            bounds.clip(x)
