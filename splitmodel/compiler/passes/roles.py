"""Gives each smooth term its role: a gradient, or part of a resolvent.

A gradient needs no set-up but slows down with ill-conditioning; a resolvent needs a factorisation and
does not. Where that is dear, the plan starts on gradients with the patience that the factorisation
would have cost, so the wrong choice costs at most about twice the right one. A hopeless run gives up sooner.
On scattered sparse data, a short run of conjugate gradients takes the place of that factorisation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

from splitmodel.compiler.memo import Memo
from splitmodel.compiler.nodes.gradient import gradient_cost
from splitmodel.compiler.passes.images import usable_lattice
from splitmodel.compiler.passes.quadratics import (
    dense_columns,
    scattered_entries,
)
from splitmodel.compiler.passes.setup_costs import FACTORS, Setup, cost_of_copies, is_slow_to_price, setup_of
from splitmodel.compiler.passes.sort import Mapped, Sorted
from splitmodel.functions.quadratic import Quadratic
from splitmodel.linear.centred import uncentred
from splitmodel.linear.common_way import common_way
from splitmodel.linear.costs import driver_cost
from splitmodel.linear.maps import WRITTEN_ENTRY, DenseMap
from splitmodel.linear.stack import Stack

BESIDE_LIFTED = 150  # the allowance where lifted rows need a factorisation anyway
_LEANING, _LEANING_AND_SMOOTH = 120, 250
_PRICING = 5  # to write a map out and then price its factorisation costs this many times the writing
_LEAST_PATIENCE, _PATIENCE_WITH_POLISH = 60, 14


@dataclass(frozen=True)
class Roles:
    gradients: list[Mapped]
    quadratics: list[Mapped]  # written out as a matrix H
    lifted: list[Mapped]
    patience: float = math.inf  # iterations after which the gradients should become resolvents
    is_iterative: bool = False  # whether the lifted terms count on conjugate gradients

    def without_grams(self) -> Roles:
        """A Gram matrix squares the condition number of the gradient; lifted rows do not."""
        squares = [rows for rows in self.quadratics if not isinstance(rows.term.function, Quadratic)]
        forms = [rows for rows in self.quadratics if rows not in squares]
        return replace(self, quadratics=forms, lifted=self.lifted + squares)


def give_roles(
    terms: Sorted, size: int, allowance: float, memo: Memo, is_rough: bool, is_chained: bool
) -> Roles:
    """If it `is_rough`, conjugate gradients may stand in for factors.

    If it `is_chained` too, the mapped term needs no factorisation beside gradients alone.
    """
    pinned = [rows for rows in terms.smooth if rows.term.role == "prox"]
    able = [
        rows for rows in terms.smooth if rows in pinned or (rows.term.role is None and _can_resolve(rows))
    ]
    heavy = _split(terms, able)
    if len(able) == len(pinned):
        return heavy
    is_lifted = sum(rows.map.shape[0] for rows in terms.mapped) > 1  # a lone row usually fuses instead
    if is_rough and is_chained and terms.mapped[0].term.function.is_set:
        is_lifted = False  # a monotone order is slow to lift, unlike total variation
    if is_lifted and is_rough and _is_deblurring(terms, heavy, size, memo):
        return heavy
    if is_lifted:
        allowance = max(allowance, BESIDE_LIFTED)
    if not allowance or (allowance < _LEAST_PATIENCE and is_slow_to_price(heavy.lifted, heavy.quadratics)):
        return _split(terms, pinned, _LEAST_PATIENCE)

    iteration = sum(gradient_cost(rows.term) for rows in able) + driver_cost(size)
    maps = [rows.map for rows in terms.mapped + able]

    def priced(name: str, roles: Roles, may_iterate: bool) -> Setup:
        price = partial(setup_of, terms.mapped + roles.lifted, roles.quadratics, size, may_iterate, memo)
        return memo.get(name, [maps, may_iterate], price)

    def cost_anyway() -> float:
        return priced("setup anyway", _split(terms, pinned), False).cost

    def is_affordable(iterations: float) -> bool:
        if not (is_lifted and allowance < iterations < math.inf):
            return iterations <= allowance and iterations < math.inf
        return iterations <= FACTORS * cost_anyway() / iteration < math.inf

    optional = [uncentred(rows.map) for rows in heavy.lifted if rows not in pinned]
    unwritten = sum(source.unwritten_entries for source in optional) + scattered_entries(heavy.quadratics)
    patience = _PRICING * WRITTEN_ENTRY * unwritten / iteration
    if allowance >= _LEAST_PATIENCE:
        least = memo.get("cost of copies", optional, partial(cost_of_copies, optional))
        patience = max(patience, least / iteration)
    if is_affordable(patience):
        # An exponential that defeats gradients is as slow on conjugate gradients.
        is_tame = all(rows.term.function.majorant_diagonal is not None for rows in able)
        setup = priced("setup", heavy, is_rough and (is_tame or (is_lifted and not is_chained)))
        patience, heavy = setup.cost / iteration, replace(heavy, is_iterative=setup.is_iterative)
        if setup.is_iterative and is_lifted and setup.cost <= FACTORS * cost_anyway():
            return heavy
        if allowance < patience <= _leaning_allowance(terms, heavy) and any(map(_has_common_part, able)):
            return heavy
    return heavy if is_affordable(patience) else _split(terms, pinned, max(patience, _LEAST_PATIENCE))


def roles_for_polish(roles: Roles, terms: Sorted) -> Roles | None:
    """Gradients for a short while, if only smooth terms need lifted rows and none insists on them."""
    if not roles.lifted or terms.mapped or any(rows.term.role == "prox" for rows in terms.smooth):
        return None
    return _split(terms, [], _PATIENCE_WITH_POLISH)


def _leaning_allowance(terms: Sorted, heavy: Roles) -> float:
    """That of least squares whose columns lean one way, so that gradients are known to be slow."""
    if heavy.gradients or terms.mapped or any(rows.term.function.degree != 2 for rows in terms.smooth):
        return 0.0
    if not (terms.direct or terms.boxes):
        return _LEANING_AND_SMOOTH
    return 0.0 if heavy.lifted else _LEANING


def _has_common_part(rows: Mapped) -> bool:
    return isinstance(rows.map, DenseMap) and common_way(rows.map.matrix) is not None


def _can_resolve(rows: Mapped) -> bool:
    function = rows.term.function
    return dense_columns(rows.term) is not None if isinstance(function, Quadratic) else function.has_prox


def _split(terms: Sorted, resolvents: list[Mapped], patience: float = math.inf) -> Roles:
    quadratics = [rows for rows in resolvents if dense_columns(rows.term) is not None]
    lifted = [rows for rows in resolvents if rows not in quadratics]
    return Roles([rows for rows in terms.smooth if rows not in resolvents], quadratics, lifted, patience)


def _is_deblurring(terms: Sorted, roles: Roles, size: int, memo: Memo) -> bool:
    """Whether all lifted rows are like convolutions of one image, so that the DCT preconditions them."""
    if roles.quadratics or roles.gradients:
        return False
    lifted = terms.mapped + roles.lifted
    owned, maps = [rows.term for rows in lifted], [rows.map for rows in lifted]
    inputs = [maps, [term.function for term in owned]]
    return memo.get(
        "deblurring", inputs, lambda: bool(usable_lattice(Stack(maps, size), owned, maps, True, memo))
    )
