"""A plan in the user's own words."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from splitmodel.backends.shards.loss import ShardedLoss
from splitmodel.compiler.metric import Metric
from splitmodel.compiler.nodes.base import Node
from splitmodel.compiler.nodes.gradient import GradientNode
from splitmodel.compiler.nodes.linear import LinearNode
from splitmodel.compiler.nodes.prox import ProxNode
from splitmodel.compiler.nodes.subspace import SubspaceNode
from splitmodel.compiler.plan import Plan
from splitmodel.compiler.running.thrift import patience_without_factors
from splitmodel.schemes.scheme import Scheme
from splitmodel.schemes.traffic import traffic
from splitmodel.solver.result import global_mu

_MOST_LABELS = 6
_MOST_ARCS = 12


def node_labels(plan: Plan) -> list[str]:
    return ["\n".join(_describe(plan, node)[0]) for node in plan.nodes]


def gradient_labels(plan: Plan) -> list[str]:
    return ["\n".join(_gradient_terms(plan, gradient)) for gradient in plan.gradients]


def gradient_betas(plan: Plan) -> list[float | None]:
    """β_j for each gradient node in the plan's own metric, or None where it has none."""
    steps = Metric(plan).initial
    return [gradient.bind(steps, plan.memo).beta for gradient in plan.gradients]


def explain(plan: Plan, scheme: Scheme) -> str:
    size, betas = plan.model.size, gradient_betas(plan)
    lifted = f" and {plan.size - size:,} lifted rows" if plan.size > size else ""
    lines = [
        f"Plan for {size:,} unknowns{lifted}: n = {scheme.n} resolvent and p = {scheme.p} gradient nodes"
    ]
    for i in range(scheme.n):
        terms, why = _describe(plan, plan.nodes[i]) if i < len(plan.nodes) else (["0"], "pads the graph")
        lines += _entry(f"A{i + 1}", terms, why)
    for j, (gradient, beta) in enumerate(zip(plan.gradients, betas, strict=True)):
        constant = "no global β, so γ backtracks" if beta is None else f"β = {beta:.4g}"
        route = f"reads {_nodes(scheme.R[j].nonzero()[0])}, feeds {_nodes(scheme.P[:, j].nonzero()[0])}"
        lines += _entry(
            f"B{j + 1}", _gradient_terms(plan, gradient), f"smooth, used by its gradient; {constant}; {route}"
        )

    lines.append(f"Graph: {scheme.name}, with arcs {_arcs(zip(*scheme.N.T.nonzero(), strict=True))}")
    if scheme.m != (scheme.N != 0).sum():
        lines.append(f"Subgraph G′: {_arcs(scheme.subgraph.edges)}")
    lines.append(f"On a cluster, per iteration: {traffic(scheme, plan.size)}")
    if sharded := sum(isinstance(term.function, ShardedLoss) for term in plan.model.terms):
        lines.append(f"Shards add one round, and {2 * sharded} messages for each worker thread with some")
    if (mu := global_mu(scheme, betas)) is None:
        lines.append("μ is estimated as the iteration runs, and γ is kept below 2/μ")
    elif mu:
        lines.append(f"μ = {mu:.4g}, so any stepsize 0 < γ < 4/μ = {4 / mu:.4g} converges")
    else:
        lines.append("μ = 0, so any stepsize γ > 0 converges")
    if plan.recipe.presolve and plan.recipe.rescale:
        lines.append(
            "Variables are rescaled, and β, μ and γ with them; a stepsize given as a number turns that off"
        )
    if plan.sleepers is not None:
        lines.append(
            "The iteration runs on a working set of columns, and the others are checked to rest at zero"
        )
    if plan.patience < float("inf"):
        is_hidden = any(term.map.is_opaque for term in plan.model.terms)
        remedy = "the operators are written out" if is_hidden else "the gradients become resolvents"
        lines.append(f"If about {plan.patience:.0f} adaptive iterations are too few, {remedy}")
    if plan.linear is not None and (patience := patience_without_factors(plan)) < float("inf"):
        lines.append(f"Within {patience:.0f} adaptive iterations, factors replace {plan.linear.system}")
    return "\n".join(lines)


def _entry(name: str, terms: list[str], why: str) -> list[str]:
    return [f"  {name if k == 0 else '':<4}{term}" for k, term in enumerate(terms)] + [f"{'':<8}({why})"]


def _nodes(nodes: Iterable[int]) -> str:
    return ", ".join(f"A{i + 1}" for i in nodes)


def _arcs(arcs: Iterable[tuple[int, int]]) -> str:
    names = [f"{tail + 1}→{head + 1}" for tail, head in sorted(arcs)]
    more = f" and {len(names) - _MOST_ARCS} more" if len(names) > _MOST_ARCS else ""
    return ", ".join(names[:_MOST_ARCS]) + more


def _shortened(labels: Iterable[str]) -> list[str]:
    unique = list(dict.fromkeys(labels))
    more = [f"and {len(unique) - _MOST_LABELS} more"] if len(unique) > _MOST_LABELS else []
    return unique[:_MOST_LABELS] + more


def _whole(plan: Plan, sources: Iterable[int]) -> list[str]:
    return [label for source in sources for label in plan.model.terms[source].labels()]


def _linear_terms(plan: Plan) -> list[str]:
    if not plan.model.linear.any():
        return []
    return _shortened(map(str, plan.model.linear_sources[: _MOST_LABELS + 1])) or ["the linear terms"]


def _gradient_terms(plan: Plan, gradient: GradientNode) -> list[str]:
    return _shortened(_whole(plan, gradient.sources) + ([] if gradient.tilt is None else _linear_terms(plan)))


def _describe(plan: Plan, node: Node) -> tuple[list[str], str]:
    if isinstance(node, SubspaceNode):
        return _whole(plan, [node.source]), "a projection on the equalities"
    if isinstance(node, LinearNode):
        return _describe_linear(plan, node)
    assert isinstance(node, ProxNode)
    terms, labels, is_lifted = plan.model.terms, [], False
    for piece in (*node.pieces, *node.bounds.pieces):
        on_rows = bool(piece.index.max() >= plan.model.size)
        labels += [
            label + (", lifted" if on_rows else "") for label in terms[piece.source].labels(piece.groups)
        ]
        is_lifted |= on_rows
    if node.chain is not None:
        labels += terms[node.chain.source].labels(node.chain.groups)
    if node.slab is not None:
        labels += terms[node.slab.source].labels(np.array([node.slab.group]))
    if node.ridge is not None:
        labels += _whole(plan, node.ridge.sources) + (_linear_terms(plan) if plan.linear is None else [])
    if not labels:
        return ["0"], "no term needs a prox"
    why = "has a prox" if len(set(labels)) == 1 else "fused or packed: together they have one exact prox"
    if is_lifted:
        why += "; a lifted term acts on its own copy y of its argument"
    return _shortened(labels), why


def _describe_linear(plan: Plan, node: LinearNode) -> tuple[list[str], str]:
    labels = _whole(plan, node.sources) + (_linear_terms(plan) if plan.recipe.presolve else [])
    reasons = ["a quadratic as a resolvent is not slowed by ill-conditioning"] if node.sources else []
    if rows := node.system.stack.shape[0]:
        labels.append(f"y = Lx for the {rows:,} lifted rows")
        reasons.append("a projection keeps the copies equal to the arguments")
    return _shortened(labels), f"{'; '.join(reasons)}; solved by {node.system}"
