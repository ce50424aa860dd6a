"""The diagonal metric of a plan: a step for each coordinate, within what keeps every resolvent exact."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from splitmodel._arrays import Array, Indices
from splitmodel.compiler.passes.images import owners
from splitmodel.compiler.passes.lift import Lifted
from splitmodel.compiler.passes.magnitudes import is_curved, row_curvatures
from splitmodel.compiler.plan import Plan
from splitmodel.functions.epigraph import Ceiling
from splitmodel.linear.lattice import Lattice

_TIGHT, _RIGID = 1e-3, 1e-6  # an equality needs almost no give, and a ball's radius none
# The most by which a step beside smooth rows grows: with a kink or a bound, and without.
_HELD, _FREE = 20.0, 1e8
_FAINT = 1e-11  # a ridge below this, in natural units, is lost in the rounding of a factor
_ALONE = 1e4  # a lone prox has no other node to agree with, and only rounding limits its step
_RESIDUE = 1e-24  # of a step, over that of its peers
_EDGE = 2.0  # an edge of a grid reads two cells


class Metric:
    """`initial` is the plan's own metric. Coordinates with equal `classes` must change together."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.classes = _tie_classes(plan)
        self.members = np.ones(plan.size) if self.classes is None else np.bincount(self.classes).astype(float)
        if self.classes is not None:
            self._is_ordered = bool((self.classes[1:] >= self.classes[:-1]).all())
            self._firsts = np.empty(len(self.members), dtype=np.intp)
            self._firsts[self.classes[::-1]] = np.arange(plan.size)[::-1]
        bias = self._bias() if plan.recipe.presolve else np.ones(plan.size)
        self.initial = self._neutral() * bias if plan.recipe.presolve else bias
        self.bias = self.sample(bias)

    def means(self, values: Array) -> Array:
        """The mean over each class."""
        if self.classes is None:
            return values
        if self._is_ordered:
            return np.add.reduceat(values, self._firsts) / self.members
        return np.bincount(self.classes, values) / self.members

    def sample(self, values: Array) -> Array:
        """The value at one member of each class."""
        return values if self.classes is None else values[self._firsts]

    def spread(self, values: Array) -> Array:
        """Each class's value, for each of its members."""
        return values if self.classes is None else values[self.classes]

    def classes_of(self, index: Indices) -> Indices:
        return index if self.classes is None else self.classes[index]

    def pooled(self, values: Array) -> Array:
        return self.spread(self.means(values))

    def _evened(self, steps: Array) -> Array:
        return steps if self.classes is None else self.spread(np.exp(self.means(np.log(steps))))

    def _neutral(self) -> Array:
        """The steps that the units suggest."""
        plan, size = self._plan, self._plan.model.size
        steps = np.ones(plan.size)
        if plan.recipe.rescale:
            steps[:size] = plan.natural
            steps = self._evened(steps)
        if plan.linear is None:
            return steps
        if (grid := plan.linear.system.grid) is not None:
            steps[size:] = steps[grid.lattice.first] * _EDGE * grid.row_sizes
            return steps
        for rows in plan.lifted:
            steps[rows.span] = self._row_steps(rows, steps[:size])
        if plan.layout is not None and plan.recipe.rescale and not plan.gradients:
            steps[:size] = _beside_smooth_rows(plan, steps[:size])
        evened = self._evened(steps)
        for rows in plan.lifted:
            if rows.piece.function.is_congruent and plan.recipe.rescale:
                evened[rows.piece.index] = _paired(steps[rows.piece.index])
        return evened

    def _bias(self) -> Array:
        """How much looser or tighter than that each step starts. Only a direct solve can bear the spread."""
        plan, size = self._plan, self._plan.model.size
        if plan.recipe.rescale and len(plan.nodes) == 1 and not plan.gradients:
            return np.full(plan.size, _ALONE)
        bias = np.ones(plan.size)
        for rows in plan.lifted:
            if Ceiling.is_ball(rows.piece.function):
                bias[rows.piece.index[-1]] = _RIGID
        if plan.layout is not None:
            main = plan.prox_nodes[0]
            bias[size + np.flatnonzero(main.bounds.pinned[size:])] = _TIGHT
            if plan.recipe.rescale and not plan.gradients:
                bias[~main.covered(plan.size)] = plan.recipe.step_range[1]
        return bias

    def _row_steps(self, rows: Lifted, columns: Array) -> Array:
        plan, piece = self._plan, rows.piece
        term = plan.model.terms[piece.source]
        if is_curved(term) and plan.recipe.rescale and len(piece.groups) == term.count and piece.slot is None:
            return 1 / row_curvatures(term)
        steps = rows.map.row_squares(columns)
        for tied in (index - rows.span.start for index in piece.tied()):
            steps[tied] *= ~_are_residues(steps[tied], piece.function.is_congruent)
        steps[steps == 0] = np.exp(np.log(steps[steps > 0]).mean()) if steps.any() else 1.0
        return steps


def _are_residues(steps: Array, is_matrix: bool) -> Array:
    """A mask of the rows of rounding errors, such as sin(kπ), which would take their group's step down."""
    if not is_matrix:
        return steps < _RESIDUE * steps.max(axis=0)
    roots = np.sqrt(steps[:: math.isqrt(len(steps)) + 1])  # each row and column may have units of its own
    return steps < _RESIDUE * (roots * roots[:, None]).reshape(steps.shape)


def _beside_smooth_rows(plan: Plan, natural: Array) -> Array:
    """Longer steps for x, if no lifted row has a kink.

    The natural ones allow for the curvature of the rows, which the factor takes care of. With one over
    its ridge's own, a model of squares alone is solved at once.
    """
    node, size = plan.prox_nodes[0], len(natural)
    is_equation = np.zeros(plan.size, dtype=bool)
    is_equation[: len(node.bounds.lower)] = node.bounds.pinned
    others = [rows for rows in plan.lifted if not is_equation[rows.piece.index].all()]
    if not all(is_curved(plan.model.terms[rows.piece.source]) for rows in others):
        return natural
    ridge = np.zeros(size) if node.ridge is None else node.ridge.curvature
    is_held = replace(node, ridge=None).covered(plan.size)[:size]
    longest = natural * np.where(is_held, _HELD, _FREE)
    is_longer = np.where(is_held, bool(others), ridge * natural > _FAINT)
    return np.where(is_longer, longest / np.maximum(longest * ridge, 1.0), natural)


def _paired(steps: Array) -> Array:
    """The steps a_i a_j that are nearest to those of each matrix's entries, by their logarithms."""
    side = math.isqrt(len(steps))
    logs = np.log(steps).reshape(side, side, -1)
    own = (logs.mean(axis=0) + logs.mean(axis=1) - logs.mean(axis=(0, 1))) / 2
    return np.exp(own + own[:, None]).reshape(steps.shape)


def _leaders_on(lattice: Lattice, plan: Plan) -> Indices:
    """The DCT needs one step for the cells, and one for each convolution or for all the edges."""
    leaders, spans = np.arange(plan.size), [rows.span for rows in plan.lifted]
    leaders[lattice.cells] = lattice.first
    if plan.linear is not None and plan.linear.system.grid is not None:
        leaders[plan.model.size :] = plan.model.size
        return leaders
    terms = [plan.model.terms[rows.piece.source] for rows in plan.lifted]
    for span, owner in zip(spans, owners(terms), strict=True):
        leaders[span] = spans[owner].start
    return leaders


def _numbered(leaders: Indices) -> Indices:
    return (np.cumsum(leaders == np.arange(len(leaders))) - 1)[leaders]


def _tie_classes(plan: Plan) -> Indices | None:
    ties = [
        tied for node in plan.prox_nodes for piece in node.outer for tied in piece.tied() if len(tied) > 1
    ]
    for node in plan.prox_nodes:
        if (chain := node.chain) is not None and node.inner:
            ties.append(chain.order[:, None])
    if (lattice := plan.lattice) is not None:
        leaders = _leaders_on(lattice, plan)
        if not (ties := [tied for tied in ties if tied.min() < plan.model.size]):
            return _numbered(leaders)
        ties.append(np.array([leaders, np.arange(plan.size)]))
    elif ties and len(plan.prox_nodes) == 1:  # whose groups never overlap
        leaders = np.arange(plan.size)
        for tied in ties:
            leaders[tied] = tied.min(axis=0)
        return _numbered(leaders)
    if not ties:
        return None
    if any(tied.size == plan.size and tied.shape[1] == 1 for tied in ties):
        return np.zeros(plan.size, dtype=np.intp)
    from scipy.sparse.csgraph import connected_components

    heads = np.concatenate([np.broadcast_to(tied[0], tied.shape).ravel() for tied in ties])
    tails = np.concatenate([tied.ravel() for tied in ties])
    links = sp.csr_array((np.ones(len(heads), dtype=bool), (heads, tails)), (plan.size, plan.size))
    return connected_components(links, directed=False)[1]
