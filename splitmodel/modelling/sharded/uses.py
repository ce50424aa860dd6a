"""What can be done with an expression that holds dask arrays: evaluate it, or rid an objective of them."""

from __future__ import annotations

import numpy as np

from splitmodel.backends.shards.table import is_dask_array
from splitmodel.modelling import tree
from splitmodel.modelling.affine.base import Affine
from splitmodel.modelling.atoms.base import Atom
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Declared
from splitmodel.modelling.roles import Pinned
from splitmodel.modelling.sharded.reading import collapsed


def evaluate_sharded(root: Expression) -> Value | None:
    """Single numbers are computed. Anything larger that comes from a dask array stays a lazy one."""
    if any(leaf.value is None for leaf in tree.leaves([root], Declared)):
        return None
    twins = {node: twin for node in tree.post_order([root]) if (twin := collapsed(node)) is not None}
    values: dict[Expression, Value] = {}
    with np.errstate(all="ignore"):
        for node in tree.post_order([root], set(map(id, twins))):
            values.update(
                {arg: tree.evaluate(twins[arg]) for arg in node.args if arg in twins.keys() - values}
            )
            value = tree.compute(node, [values[arg] for arg in node.args]) if node.args else node.value
            values[node] = np.asarray(value.compute()) if is_dask_array(value) and node.size == 1 else value
    return tree.evaluate(twins[root]) if root in twins else values[root]


def without_shards(objective: Expression) -> Expression:
    """An equal objective in which each sum over sharded rows is one atom of a small argument."""
    if not objective.sharded:
        return objective
    twins: dict[Expression, Expression] = {}
    for node in tree.post_order([objective]):
        if not node.sharded:
            twins[node] = node
        elif (twin := collapsed(node)) is not None:
            twins[node] = twin
        elif node.constant and node.size == 1 and not node.parametric:
            twins[node] = Constant(node.value)
        elif node.args and all(arg in twins for arg in node.args) and not _needs_prox(node):
            twins[node] = _over(node, tuple(twins[arg] for arg in node.args))
    if objective in twins:
        return twins[objective]
    culprit = objective
    while inner := [arg for arg in culprit.args if arg not in twins and arg.size == 1]:
        culprit = inner[0]
    raise refusal(culprit)


def refusal(culprit: object) -> ValueError:
    return ValueError(
        f"{culprit} would have to gather a dask array in one place. Dask arrays may stand only in a term of "
        "the objective that sums a smooth loss over their rows, such as sum_squares(A @ x - b), "
        "sum(huber(A @ x - b)) or sum(logistic(-multiply(y, A @ x))), and that is used by its gradient. "
        "If the array fits in memory, pass its .compute()."
    )


def _needs_prox(node: Expression) -> bool:
    is_pinned = isinstance(node, Pinned) and node.role == "prox"
    return (is_pinned or not isinstance(node, Affine)) and any(a.sharded and a.nonlinear for a in node.args)


def _over(node: Expression, args: tuple[Expression, ...]) -> Expression:
    twin = object.__new__(type(node))
    vars(twin).update(vars(node), args=args, sharded=False)
    if isinstance(twin, Atom):
        twin.operands, twin.data = args[: len(twin.operands)], args[len(twin.operands) :]
    return twin
