"""Long running sums become unknowns of their own, so that a dense triangle of rows becomes a band."""

from __future__ import annotations

from splitmodel.compiler.collect.lowering import Lowering
from splitmodel.linear.forms.kernels import RunningSum
from splitmodel.modelling.affine.products import Applied
from splitmodel.modelling.affine.rearrange import concatenate, reshape
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Auxiliary
from splitmodel.modelling.tree import post_order

_SHORT, _LONG = 20, 200  # entries of one sum, and of all that are taken side by side


def unroll_running_sums(lowering: Lowering) -> dict[Expression, Auxiliary]:
    """The helper for each long running sum in a term, tied to it by y[k] − y[k − 1] = x[k]."""
    sums = [
        node
        for node in post_order([root for slot in lowering.slots for root in slot.roots])
        if isinstance(node, Applied) and isinstance(node.kernel, RunningSum) and not node.constant
    ]
    # A domain must hold for the user's own sum, and not merely for its helper.
    exact = set(post_order([root for slot in lowering.domain for root in slot.roots])) if sums else set()
    helpers: dict[Expression, Auxiliary] = {}
    shortest = _SHORT if lowering.reduce else _LONG  # a graph of the user's own needs a fixed count of nodes
    for node in sums:
        if node.kernel.shape[0] > shortest and node.size > _LONG and node not in exact:
            helpers[node] = Auxiliary(node.shape, node)
            totals = reshape(helpers[node], (node.before, -1, node.after))
            changes = concatenate([totals[:, :1], totals[:, 1:] - totals[:, :-1]], axis=1)
            lowering.at_most(reshape(changes, node.shape), node.args[0], node, equal=True)
    return helpers
