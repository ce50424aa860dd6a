"""What working sets need where rows are lifted: those of losses with kinks, or of linear constraints."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.gradient import GradientNode
from splitmodel.compiler.nodes.prox import ProxNode, Ridge
from splitmodel.compiler.passes.fuse import find_slab
from splitmodel.compiler.passes.sort import Sorted
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.memory import Memory

# Powers of what the last set has learnt, on the same model and on a changed one.
_KEPT, _KEPT_OUTDATED = 0.5, 0.2


def unlifted(plan: Plan, terms: Sorted) -> Plan:
    """On x alone, with any lifted losses in the place of a gradient, and a lone constraint as a slab.

    It only serves to price the columns.
    """
    if plan.linear is None:
        return plan
    node = plan.prox_nodes[0]
    sources = tuple(rows.source for rows in terms.mapped if not rows.term.function.is_set)
    limits = [rows for rows in terms.mapped if rows.source not in sources]
    slab = find_slab(limits[0], plan.bounds, terms.direct) if len(limits) == 1 else None
    inner, outer = (
        tuple(p for p in pieces if p.source not in sources) for pieces in (node.inner, node.outer)
    )
    ridge = node.ridge or Ridge.zero(plan.model.size)
    bounds = Bounds(terms.boxes, plan.model.size)
    direct = ProxNode(bounds, inner, outer, ridge.tilted(plan.linear.tilt), slab)
    losses = plan.gradients or [GradientNode(sources, tuple(plan.model.terms[source] for source in sources))]
    return replace(plan, size=plan.model.size, nodes=[direct], gradients=losses, lifted=[])


class Handover(NamedTuple):
    """From one working set to the next, since the point does not tell the multipliers of rows on a kink."""

    force: Array  # of the prox node
    steps: Array  # zero for a new column
    gamma: float
    power: float

    @classmethod
    def of(cls, memory: Memory, columns: Indices, pull: Array) -> Handover:
        """To those `columns`, where `pull` is that of the losses and the linear cost on all."""
        old, start = memory.columns, memory.start
        assert old is not None and start.forces is not None and start.gamma is not None
        steps, rows = np.zeros(len(pull)), slice(len(old), None)
        steps[old] = memory.steps[: len(old)]
        power = _KEPT_OUTDATED if memory.is_outdated else _KEPT
        force = np.concatenate([-pull[columns], start.forces[0, rows]])
        return cls(force, np.concatenate([steps[columns], memory.steps[rows]]), start.gamma**power, power)

    def metric(self, initial: Array) -> Array:
        return initial * np.where(self.steps > 0, self.steps / initial, 1.0) ** self.power
