"""A plan whose lifted terms are seen in frames, and the way between its vectors and the plain plan's."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence
from splitmodel.compiler.frames.base import Frame
from splitmodel.compiler.frames.entries import Entries
from splitmodel.compiler.passes.lift import Lifted, factored_layout
from splitmodel.compiler.plan import Plan
from splitmodel.linear.normal import NormalSystem
from splitmodel.linear.stack import Stack


@dataclass(frozen=True, eq=False)
class Framed:
    plan: Plan
    frames: Mapping[Lifted, Frame] = field(default_factory=dict)  # by the plain plan's terms

    def enter(self, v: Array, forces: Array) -> tuple[Array, Array]:
        return self._each(lambda frame: frame.enter, v), self._each(lambda frame: frame.force_enters, forces)

    def leave(self, v: Array, forces: Array) -> tuple[Array, Array]:
        return self.plain(v), self._each(lambda frame: frame.force_leaves, forces)

    def plain(self, v: Array) -> Array:
        return self._each(lambda frame: frame.leave, v)

    def plain_steps(self, steps: Array) -> Array:
        """For a run that starts without the frames."""
        steps = steps.copy() if self.frames else steps
        for rows, frame in self.frames.items():
            if frame.neutral is not None:
                steps[rows.span] *= (frame.neutral / frame.steps).ravel()
        return steps

    def translate(self, evidence: Evidence) -> None:
        """Once all nodes have reported."""
        for rows, frame in self.frames.items():
            j, groups = rows.piece.source, rows.piece.groups
            points, multipliers = evidence.points[j][:, groups], evidence.multipliers[j][:, groups]
            evidence.enter(j, groups, frame.leave(points), frame.force_leaves(multipliers))
            if (blur := evidence.blur.get(j)) is not None:
                blur[:, groups] = np.abs(frame.force_leaves(blur[:, groups]))

    def moved(self, plain: Plan, frames: Mapping[Lifted, Frame], entries: Mapping[Lifted, Entries]) -> Framed:
        """The plain plan in other frames, with the layout of these if they are on the same terms."""
        first, linear = plain.prox_nodes[0], plain.linear
        assert linear is not None
        moved = {}
        for rows, frame in frames.items():
            piece = replace(
                rows.piece, function=frame.seen(rows.piece.function), shift=frame.enter(rows.piece.shift)
            )
            moved[rows.piece] = Lifted(piece, entries[rows].seen_in(frame), rows.span)
        lifted = [moved.get(rows.piece, rows) for rows in plain.lifted]
        stack, hessian = Stack([rows.map for rows in lifted], plain.model.size), linear.system.hessian
        if (layout := self.plan.layout) is not None and frames.keys() == self.frames.keys():
            layout = layout.refilled(stack, None if hessian is None else hessian.sparse)
        else:
            layout = factored_layout(stack, hessian)
        outer = tuple(moved[piece].piece if piece in moved else piece for piece in first.outer)
        system = NormalSystem(stack, hessian, None, layout, linear.system.is_careful)
        nodes = [replace(first, outer=outer), replace(linear, system=system)]
        return Framed(replace(plain, nodes=nodes, lifted=lifted), frames)

    def _each(self, way: Callable[[Frame], Callable[[Array], Array]], vectors: Array) -> Array:
        if not self.frames:
            return vectors
        vectors = vectors.copy()
        for v in np.atleast_2d(vectors):
            for rows, frame in self.frames.items():
                v[rows.span] = way(frame)(v[rows.span].reshape(rows.piece.index.shape)).ravel()
        return vectors
