"""Takes the proxes of small pieces that differ only in width at once, by padding their groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from splitmodel._arrays import Array, Step
from splitmodel.compiler.nodes.piece import Piece

# Once padded. In a larger piece the arithmetic outweighs the calls, and a larger team leaves the cache.
_LARGEST_PIECE, _LARGEST_TEAM = 2000, 16_000


class Ensemble:
    """The first piece is the widest, and none shares a coordinate with another."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        widest = pieces[0].function
        function = widest.join([piece.function.widened(widest.width) for piece in pieces])
        counts = [len(piece.weight) for piece in pieces]
        widths = np.repeat([len(piece.index) for piece in pieces], counts)
        rows = np.arange(widest.width)[:, None]
        # The padding comes first, so that a height stays last. It borrows the step of the first true row.
        own_row = rows - (widest.width - widths)
        before = np.cumsum([0] + [piece.index.size for piece in pieces[:-1]]) - np.cumsum([0, *counts[:-1]])
        first = before.repeat(counts) + np.arange(len(widths))
        entry = first + np.maximum(own_row, 0) * np.repeat(counts, counts)
        index, scale, shift = (
            np.concatenate([getattr(piece, name).ravel() for piece in pieces])[entry]
            for name in ("index", "scale", "shift")
        )
        weight = np.concatenate([piece.weight for piece in pieces])
        self._whole = Piece(-1, np.arange(len(weight)), function, index, scale, shift, weight)
        self._true = np.flatnonzero(own_row >= 0)
        self._place, self._scale, self._shift = (each.ravel()[self._true] for each in (index, scale, shift))
        self._prox = function.repeated_prox()

    def step(self, steps: Array) -> Step:
        return self._whole.step(steps)

    def apply(self, v: Array, step: Step) -> None:
        argument = np.full(self._whole.index.shape, self._whole.function.filler)
        argument.ravel()[self._true] = v[self._place] * self._scale + self._shift
        v[self._place] = (self._prox(argument, step).ravel()[self._true] - self._shift) / self._scale


def ensembles(pieces: Iterable[Piece]) -> list[Piece | Ensemble]:
    """Sets come last, since a ball may follow the norm of its own groups."""
    kinds: dict[Hashable, list[list[Piece]]] = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: (piece.function.is_set, -len(piece.index))):
        function = piece.function
        teams = kinds[piece if function.filler is None else function.widened(2).kind]
        if teams and _has_room(teams[-1], piece):
            teams[-1].append(piece)
        else:
            teams.append([piece])
    return [team[0] if len(team) == 1 else Ensemble(team) for teams in kinds.values() for team in teams]


def _has_room(team: list[Piece], piece: Piece) -> bool:
    width, counts = len(team[0].index), [len(member.weight) for member in (*team, piece)]
    return width * max(counts) <= _LARGEST_PIECE and width * sum(counts) <= _LARGEST_TEAM
