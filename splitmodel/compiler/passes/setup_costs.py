"""What it costs to use smooth terms by their resolvents."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from splitmodel.compiler.memo import Memo
from splitmodel.compiler.passes.quadratics import all_dense_columns, sparse_hessian
from splitmodel.compiler.passes.sort import Mapped
from splitmodel.linear.centred import uncentred
from splitmodel.linear.core import fills_in
from splitmodel.linear.costs import BLOCKED
from splitmodel.linear.forms.staged import StagedMap
from splitmodel.linear.layout import Layout, choose_layout, short_run_cost, steps_before_factoring
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap
from splitmodel.linear.stack import Stack

FACTORS = 3
_PRICED_AT_ONCE = 2e5  # the cost of products with sparse maps whose factorisation is quick to price


class Setup(NamedTuple):
    cost: float
    is_iterative: bool = False  # then that is the cost of a short run with conjugate gradients


def layout_of_rows(stack: Stack, maps: list[LinearMap], memo: Memo, spent: float = 0.0) -> Layout | None:
    """For the stack of those maps. A plan asks for it again after its roles have been priced."""
    choose = partial(choose_layout, stack, np.empty(0, np.intp), None, spent)
    return memo.get(("layout", len(maps)), [maps, stack.shape[1], spent], choose)


def setup_of(
    lifted: list[Mapped], quadratics: list[Mapped], size: int, may_iterate: bool, memo: Memo
) -> Setup:
    stack = Stack(maps := [uncentred(rows.map) for rows in lifted], size)
    if quadratics:
        layout = choose_layout(stack, all_dense_columns(quadratics), sparse_hessian(quadratics))
    else:
        layout = layout_of_rows(stack, maps, memo)
    if may_iterate and not quadratics and _suits_iterating(layout, stack):
        return Setup(short_run_cost(stack), True)
    if layout is None:
        return Setup(math.inf)
    grams = sum(BLOCKED * rows.map.cost * len(all_dense_columns([rows])) / 2 for rows in quadratics)
    return Setup(grams + FACTORS * layout.factor_cost)


def _suits_iterating(layout: Layout | None, stack: Stack) -> bool:
    """Scattered sparse data has a dear factor, and is far better conditioned than a mesh."""
    if layout is not None and not (layout.fills_in and steps_before_factoring(layout, stack, 1.0)):
        return False
    is_sparse = all(block.is_mostly_sparse for block in stack.blocks) and stack.written is not None
    return is_sparse and fills_in(stack.by_row)


def is_slow_to_price(lifted: list[Mapped], quadratics: list[Mapped]) -> bool:
    products = sum(rows.map.cost for rows in lifted if not _is_plain(rows.map))
    squared = sum(rows.map.cost for rows in quadratics if rows.term.gram)
    return products + squared > _PRICED_AT_ONCE


def _is_plain(source: LinearMap) -> bool:
    """Dense, or with rows that share no column, as in a sum of two matrices of unknowns."""
    if isinstance(source, SparseMap) and source.entries <= source.shape[1]:
        return bool(np.bincount(source.by_row.indices).max(initial=0) <= 1)
    return isinstance(source, DenseMap)


def cost_of_copies(maps: list[LinearMap]) -> float:
    """Of factors for each copy of a sparse matrix. The whole costs no less, and is far slower to price."""
    cost = 0.0
    for source in maps:
        if isinstance(source, StagedMap) and (product := source.sparse_product):
            one = SparseMap(product.kernel.rows().packed(product.kernel.shape[1]))
            layout = choose_layout(Stack([one], one.shape[1]), np.zeros(0, np.intp), None)
            cost += math.inf if layout is None else FACTORS * product.copies * layout.factor_cost
    return cost
