"""Long sums that many rows read become unknowns of their own, so that those rows stay sparse."""

from __future__ import annotations

from splitmodel.compiler.collect.lowering import Lowering
from splitmodel.linear.forms.kernels import RunningSum
from splitmodel.modelling.affine.products import Applied, MatMul
from splitmodel.modelling.affine.rearrange import Join, concatenate, reshape
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Auxiliary
from splitmodel.modelling.tree import post_order

_SHORT, _LONG = 20, 200  # entries of one sum, and of all that are taken side by side
_MANY_COPIED = 100_000  # entries that the copies of a total would write
_MOST_TRACED = 4  # totals within one expression


def name_long_sums(lowering: Lowering) -> dict[Expression, Auxiliary]:
    """The helper for each such sum in a term, which an equation ties to it."""
    order = post_order([root for slot in lowering.slots for root in slot.roots])
    shortest = _SHORT if lowering.reduce else _LONG  # a graph of the user's own needs a fixed count of nodes
    sums: list[Expression] = [node for node in order if _is_running_sum(node, shortest)]
    sums += _copied_totals(order) if lowering.reduce else []
    # A domain must hold for the user's own sum, and not merely for its helper.
    exact = set(post_order([root for slot in lowering.domain for root in slot.roots])) if sums else set()
    helpers = {node: Auxiliary(node.shape, node) for node in sums if node not in exact}
    for node, helper in helpers.items():
        if isinstance(node, Applied):  # y[k] − y[k − 1] = x[k] turns a dense triangle into a band
            totals = reshape(helper, (node.before, -1, node.after))
            changes = concatenate([totals[:, :1], totals[:, 1:] - totals[:, :-1]], axis=1)
            lowering.at_most(reshape(changes, node.shape), node.args[0], node, equal=True)
        elif isinstance(node, Sum):
            lowering.at_most(helper, node.over(node.args), node, equal=True)
    return helpers


def _is_running_sum(node: Expression, shortest: int) -> bool:
    if not (isinstance(node, Applied) and isinstance(node.kernel, RunningSum)) or node.constant:
        return False
    return node.size > _LONG and node.kernel.shape[0] > shortest


def _copied_totals(order: list[Expression]) -> list[Expression]:
    """Sums that are broadcast, as in y − mean(y). Those of a matrix product are no denser than its rows."""
    if not any(node.size > _LONG for node in order):
        return []
    totals: dict[Expression, list[Expression]] = {}
    found: list[Expression] = []
    for node in order:
        if type(node) is Sum and node.args[0].size > _SHORT * node.size and not node.constant:
            totals[node] = [node]
            continue
        for arg in (arg for arg in node.args if arg in totals and type(node) is not Join):
            if node.size > _SHORT * arg.size:
                found += [s for s in totals[arg] if node.size * s.args[0].size > _MANY_COPIED * s.size]
            else:
                totals[node] = (totals.get(node, []) + totals[arg])[:_MOST_TRACED]
    return [
        total
        for total in dict.fromkeys(found)
        if not any(isinstance(node, MatMul) for node in post_order([total]))
    ]
