"""Runs the passes in order, from a model to its plan."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Mixture
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.model import Model
from splitmodel.compiler.nodes.base import Node
from splitmodel.compiler.nodes.bounds import Bounds
from splitmodel.compiler.nodes.chain import Chain
from splitmodel.compiler.nodes.gradient import GradientNode
from splitmodel.compiler.nodes.linear import LinearNode
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.compiler.nodes.prox import ProxNode, Ridge
from splitmodel.compiler.passes.centring import centred
from splitmodel.compiler.passes.chains import find_chain
from splitmodel.compiler.passes.contradiction import find_contradiction, hard_bounds, with_exact_zeros
from splitmodel.compiler.passes.deferral import AT_ONCE, deferral_of
from splitmodel.compiler.passes.fuse import find_slab, fuse, gather_ridge, prox_node
from splitmodel.compiler.passes.lift import Lifted, lift, linear_node
from splitmodel.compiler.passes.literal import literal_nodes
from splitmodel.compiler.passes.pack import MOST_LAYERS, layers
from splitmodel.compiler.passes.probe import write_out
from splitmodel.compiler.passes.roles import Roles, give_roles, roles_for_polish
from splitmodel.compiler.passes.sleepers import find_sleepers
from splitmodel.compiler.passes.sort import Sorted, signed_by, sort_terms
from splitmodel.compiler.passes.tempering import tempered
from splitmodel.compiler.passes.units import natural_metric
from splitmodel.compiler.passes.whiten import whiten
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.recipe import Recipe
from splitmodel.functions.box import Box


def build_plan(model: Model, recipe: Recipe, memo: Memo, natural: Array | None = None) -> Plan:
    """`natural` is the metric that the units suggest, if it is known."""
    model, unwritten_for = write_out(model, recipe.allowance, memo) if recipe.reduce else (model, math.inf)
    terms, bounds, contradiction = _read(model)
    if contradiction:
        terms, bounds, contradiction = _read(model := with_exact_zeros(model))
    fitted = cache(partial(natural_metric, tempered(model)[0] if recipe.tempered else model, bounds))
    mixtures: list[Mixture] = []
    if recipe.presolve and recipe.rescale and not contradiction:
        terms.mapped, mixtures = whiten(terms.mapped, partial(fitted, ()), memo)
    if recipe.presolve:
        sleepers = find_sleepers(model, terms, bounds) if recipe.screen else None
        chain, allowance = find_chain(terms, bounds), recipe.allowance if sleepers is None else 0.0
        priced = terms if sleepers is None else replace(terms, mapped=[])  # each set has roles of its own
        roles = give_roles(priced, model.size, allowance, memo, recipe.rough, chain is not None)
        lighter = roles_for_polish(roles, terms) if recipe.near and not recipe.careful else None
        roles = lighter or roles
        if recipe.careful:
            roles = roles.without_grams()
        lifting, means = centred(roles.lifted, memo)
        linear = sum((part.adjoint(model.terms[j].weight) for j, part in means.items()), model.linear)
        seen, roles = replace(model, linear=linear) if means else model, replace(roles, lifted=lifting)
        nodes, lifted = _fused_nodes(seen, terms, roles, bounds, chain, memo, recipe)
        sources = tuple(rows.source for rows in roles.gradients)
        gradients = [GradientNode(sources, tuple(rows.term for rows in roles.gradients))] if sources else []
        lifts_only_maps = 0 < len(lifted) == len(terms.mapped) and not roles.quadratics
        if sleepers is not None and len(nodes) > 1 and not lifts_only_maps:
            return build_plan(model, replace(recipe, screen=False), memo, natural)
        patience = min(roles.patience, unwritten_for)
    else:
        nodes, gradients, lifted = literal_nodes(model, memo)
        patience, sleepers, lighter, means = math.inf, None, None, {}
    size = max([model.size, *(node.size for node in nodes if isinstance(node, LinearNode))])
    chained = [node.chain.source for node in nodes if isinstance(node, ProxNode) and node.chain]
    return Plan(
        model=model,
        recipe=recipe,
        size=size,
        nodes=nodes,
        gradients=gradients,
        lifted=lifted,
        bounds=bounds,
        natural=fitted(tuple(chained)) if natural is None else natural,
        contradiction=contradiction,
        patience=patience,
        relies_on_polish=lighter is not None,
        sleepers=sleepers,
        mixtures=mixtures,
        means=means,
        memo=memo,
    )


def _read(model: Model) -> tuple[Sorted, Bounds, list[str]]:
    terms = sort_terms(model)
    bounds = hard_bounds(terms, model.size)
    return terms, bounds, find_contradiction(model, terms, bounds)


def _fused_nodes(
    model: Model, terms: Sorted, roles: Roles, bounds: Bounds, chain: Chain | None, memo: Memo, recipe: Recipe
) -> tuple[list[Node], list[Lifted]]:
    """One node for all that fuses; then either one linear node for the rest, or a node for each layer."""
    size = model.size
    pieces, tangled = _untangle(terms.direct)
    ridge = gather_ridge(terms.squares, size)
    in_prox, in_linear = (Ridge.zero(size), ridge) if roles.quadratics else (ridge, Ridge.zero(size))
    # Where a bound repeats a domain, the two would hold a tiny entry in turn.
    waived = signed_by(model.terms if recipe.reduce and terms.boxes else ())
    is_same = len(bounds.pieces) == len(terms.boxes) and not len(waived)
    boxes = bounds if is_same else Bounds(terms.boxes, size, waived)
    mapped = terms.mapped + roles.lifted
    # A norm would tie the steps of entries that rest on kinks to those that move, so it is better on a copy.
    is_lifting = recipe.reduce and sum(rows.map.shape[0] for rows in mapped) > 1
    fused, left = fuse(pieces, boxes, in_prox.curvature, may_follow=not is_lifting)
    turning = [piece for piece in pieces if piece.function.needs_frame]
    if turning and recipe.reduce and (is_lifting or left):  # they too get finer steps on a copy
        others, tangled = [piece for piece in pieces if piece not in turning], tangled + turning
        fused, left = fuse(others, boxes, in_prox.curvature, may_follow=False)
    # Entries that nothing pulls on would need steps of their own, which lifted rows get.
    is_pulled = chain is not None and bool(roles.gradients or ridge.curvature[chain.place].all())
    if is_pulled and not (tangled or left or roles.quadratics or roles.lifted):
        return [replace(prox_node(fused, boxes, ridge.tilted(model.linear)), chain=chain)], []
    is_only_row = len(mapped) == 1 and not tangled and not (left and roles.quadratics)
    slab = find_slab(mapped[0], bounds, fused) if is_only_row else None
    if slab is not None:
        mapped = []

    if not (mapped or tangled or roles.quadratics) and (packed := _pack(left, size)) is not None:
        return [prox_node(fused, boxes, ridge.tilted(model.linear), slab), *packed], []
    if slab is not None and left:
        slab, mapped = None, terms.mapped + roles.lifted
    lifted = lift(mapped, left + tangled, size, share=True)
    deferral, may_iterate = AT_ONCE, roles.is_iterative or not roles.lifted
    if may_iterate and recipe.rough and not (recipe.unfactored or recipe.careful):
        direct = prox_node(fused + left + tangled, boxes, ridge)
        deferral = deferral_of(model, mapped, direct, bool(roles.gradients))
    linear = linear_node(
        model.terms, lifted, roles.quadratics, in_linear.tilted(model.linear), memo, recipe, deferral
    )
    moved = [entry.piece for entry in lifted]
    if rows := [piece for piece in moved if isinstance(piece.function, Box)]:
        boxes = Bounds(terms.boxes + rows, linear.size, waived)
    fused += [piece for piece in moved if not isinstance(piece.function, Box)]
    return [prox_node(fused, boxes, in_prox, slab), linear], lifted


def _untangle(direct: list[Piece]) -> tuple[list[Piece], list[Piece]]:
    """Pieces without overlap, and those that overlap too much to split."""
    pieces, tangled = [], []
    for piece in direct:
        if (parts := layers(piece)) is None:
            tangled.append(piece)
        else:
            pieces += parts
    return pieces, tangled


def _pack(pieces: list[Piece], size: int) -> list[ProxNode] | None:
    """Fill one node after another; None if that takes too many."""
    nodes: list[ProxNode] = []
    unbounded = Bounds([], size)
    while pieces and len(nodes) < MOST_LAYERS:
        fused, pieces = fuse(pieces, unbounded, np.zeros(size))
        nodes.append(prox_node(fused, unbounded))
    return None if pieces else nodes
