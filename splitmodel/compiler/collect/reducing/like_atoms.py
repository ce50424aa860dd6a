"""Joins like atoms that are added inside a constraint or another atom, so that one set bounds them all."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.collect.patterns import Simplify
from splitmodel.compiler.collect.reducing.totals import FEWEST_ENTRIES, weighted_total, with_factor
from splitmodel.functions.base import Function
from splitmodel.functions.calculus import SumOfNorms
from splitmodel.linear.maps import is_uniform
from splitmodel.modelling.affine.arithmetic import Add, Scaling, multiply
from splitmodel.modelling.affine.products import MatMul
from splitmodel.modelling.affine.rearrange import Reshape, broadcast_to, hstack, reshape, vstack
from splitmodel.modelling.affine.sums import Sum
from splitmodel.modelling.atoms.base import Atom, Reduction, Trend
from splitmodel.modelling.atoms.exponential import Entr, Exp, Log, Logistic
from splitmodel.modelling.atoms.norms import Norm2
from splitmodel.modelling.atoms.piecewise import Abs
from splitmodel.modelling.atoms.power import Square
from splitmodel.modelling.constraints import Inequality
from splitmodel.modelling.data import Value
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant

_KINDS = Square, Abs, Norm2, Exp, Log, Entr, Logistic
_MOST_VISITS = 4  # of a node; one that many sums share is better off with one helper
_MOST_PADDING = 2.0  # times the entries, once zeros have made all the norms equally long


class _Weighted(NamedTuple):
    """The sum of a node's entries, each times its weight."""

    node: Expression
    weights: Array


class _ColumnLengths(Reduction):
    title, trend, positive = "sum_of_norms", Trend.WITH_SIZE, True

    def function(self, *data: Value) -> Function:
        return SumOfNorms(*self.operands[0].shape)


class Joiner:
    def __init__(self, simplify: Simplify) -> None:
        self._simplify = simplify
        self._visits: Counter[Expression] = Counter()

    def nested(self, node: Expression) -> Expression | None:
        """An equal expression with fewer atoms, if the node is a sum of like ones with fixed weights."""
        return self._joined(node, False) if isinstance(node, Add | Sum | Scaling | MatMul) else None

    def limit(self, constraint: Inequality) -> Inequality | None:
        """The same for both sides at once. Against a constant, Euclidean norms are joined too."""
        if any(side.infinite for side in constraint.args):
            return None
        excess = self._joined(constraint.args[0] - constraint.args[1], True)
        return None if excess is None else Inequality(excess, Constant(0.0))

    def _joined(self, node: Expression, is_limit: bool) -> Expression | None:
        if not (count := node.size):
            return None
        kinds: dict[type, list[_Weighted]] = defaultdict(list)
        rest: list[_Weighted] = []
        for part in self._summands(node):
            (kinds[type(part.node)] if _may_join(part, count) else rest).append(part)
        if (
            is_limit
            and Norm2 in kinds
            and kinds.keys() <= {Norm2, Abs}
            and all(p.node.constant for p in rest)
        ):
            kinds = {Norm2: kinds[Norm2] + kinds.get(Abs, [])}  # an epigraph would tie all their steps
        else:
            rest += kinds.pop(Norm2, [])
        totals = []
        for kind, parts in kinds.items():
            if (total := _total(kind, parts, node.shape if count > 1 else ())) is None:
                rest += parts
            else:
                totals.append(total)
        if not totals:
            return None
        terms = [reshape(term, node.shape) for term in totals + [_summed(part, count) for part in rest]]
        return sum(terms[1:], terms[0])

    def _summands(self, root: Expression) -> Iterator[_Weighted]:
        waiting = [_evenly(root, 1.0)]
        while waiting:
            node, weights = part = waiting.pop()
            self._visits[node] += 1
            if not node.nonlinear:
                yield part
            elif self._visits[node] > _MOST_VISITS:
                yield _Weighted(Reshape((node,), node.shape), weights)  # which no total takes in
            elif isinstance(node, Atom) and (simpler := self._simplify(node, True)) is not None:
                waiting.append(_Weighted(simpler, weights))
            elif (inner := _opened(node, weights)) is not None:
                waiting += reversed(inner)
            else:
                yield part


def _may_join(part: _Weighted, count: int) -> bool:
    """In a `count` of many sums at once, only squares are worth it."""
    atom, kinds = part.node, _KINDS if count == 1 else (Square,)
    if not (isinstance(atom, Atom) and type(atom) in kinds and atom.nonlinear and atom.size):
        return False
    weights = part.weights * atom.orientation
    return 0 < weights.min() <= weights.max() < np.inf and not atom.operands[0].nonlinear


def _total(kind: type, parts: list[_Weighted], shape: tuple[int, ...]) -> Expression | None:
    atoms = [cast(Atom, part.node) for part in parts]
    weights = np.concatenate([part.weights.ravel() for part in parts])
    if (len(atoms) == 1 and kind is not Norm2) or (len(weights) < FEWEST_ENTRIES and kind is not Square):
        return None
    blocks = [reshape(atom.grouped(atom.operands), (-1, atom.size)) for atom in atoms]
    scale = float(np.abs(weights).max())
    rows = max(block.shape[0] for block in blocks)
    if rows * len(weights) > _MOST_PADDING * sum(block.size for block in blocks):
        return None
    columns = hstack([_padded(block, rows) for block in blocks])
    if kind is Norm2:
        return scale * _ColumnLengths(_times(weights[None] / scale, columns))
    if kind not in (Abs, Square):
        return weighted_total(kind(columns), weights[None])
    factors = (weights[None] / scale) ** (0.5 if kind is Square else 1)
    entries = kind(reshape(_times(factors, columns), (-1, *shape)))
    return scale * Sum(entries, 0)


def _summed(part: _Weighted, count: int) -> Expression:
    node, weights = part
    if is_uniform(weights):
        return _times(np.array(weights.flat[0]), node if node.size == count else Sum(node))
    return _times(weights, node) if node.size == count else Sum(_times(weights, node))


def _times(factors: Array, node: Expression) -> Expression:
    return node if (factors == 1).all() else multiply(Constant(factors), node)


def _padded(block: Expression, rows: int) -> Expression:
    missing = rows - block.shape[0]
    return vstack([block, np.zeros((missing, block.shape[1]))]) if missing else block


def _opened(node: Expression, weights: Array) -> list[_Weighted] | None:
    """The same weighted sum, in terms of the node's arguments."""
    if isinstance(node, Add):
        pairs = zip(node.args, node.signs, strict=True)
        return [_Weighted(broadcast_to(arg, node.shape), sign * weights) for arg, sign in pairs]
    if isinstance(node, Sum | Reshape) and node.size == 1:
        return [_evenly(node.args[0], weights.item())]
    if isinstance(node, MatMul) and node.size == 1 and (found := with_factor(node)):
        return [_Weighted(found[0], weights.item() * found[1])]
    if isinstance(node, Scaling) and (found := with_factor(node)) and found[0].shape == node.shape:
        return [_Weighted(found[0], weights * found[1])]
    return None


def _evenly(node: Expression, weight: float) -> _Weighted:
    return _Weighted(node, np.full(node.shape, weight))
