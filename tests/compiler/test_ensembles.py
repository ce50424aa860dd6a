"""Groups that differ only in width share one prox call."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitmodel.compiler.nodes.ensemble import Ensemble, ensembles
from splitmodel.compiler.nodes.piece import Piece
from splitmodel.functions.calculus import Sum
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.functions.exponential import Exp, NegLog
from splitmodel.functions.log_sum_exp import LogSumExp
from splitmodel.functions.norms import Norm2, NormInf
from splitmodel.functions.order import Max
from splitmodel.functions.piecewise import Abs, Pos, Square
from tests.modelling.solved.oracle import agree, normal

KINDS = {
    "norm2": Norm2,
    "norm_inf": NormInf,
    "max": Max,
    "log_sum_exp": LogSumExp,
    **{f"sum of {f.__name__}": lambda width, f=f: Sum(f(), width) for f in (Abs, Pos, Square, Exp)},
}
POSITIONS = {
    "cost": lambda function, count: function,
    "epigraph": lambda function, count: Epigraph(function),
    "limit": lambda function, count: Sublevel(function, 1.0 + np.arange(count)),
}


def pieces_of(functions_and_counts, rng):
    """On shuffled coordinates, with steps that are equal wherever a function needs that."""
    size = sum(function.width * count for function, count in functions_and_counts)
    places, steps, pieces = iter(rng.permutation(size)), np.exp(rng.normal(size=size)), []
    for function, count in functions_and_counts:
        index = np.fromiter(places, np.intp, function.width * count).reshape(-1, count)
        scale = rng.choice([-1.0, 1.0], index.shape) * np.exp(rng.normal(size=count))
        weight = np.ones(count) if function.is_set else np.exp(rng.normal(size=count))
        pieces.append(
            Piece(0, np.arange(count), function, index, scale, rng.normal(size=index.shape), weight)
        )
        for tied in pieces[-1].tied():
            steps[tied] = steps[tied[0]]
    return pieces, steps


@pytest.mark.parametrize("position", POSITIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_padding_changes_no_prox(kind, position):
    rng, shapes = np.random.default_rng(0), [(3, 2), (40, 9), (2, 12), (7, 1), (7, 3)]
    pieces, steps = pieces_of(
        [(POSITIONS[position](KINDS[kind](w), count), count) for w, count in shapes], rng
    )
    (ensemble,) = ensembles(pieces)
    start = 2 * rng.normal(size=len(steps))
    for nudge in (0.0, 1e-3, 1.0):  # some searches go on from the last call
        together = start + nudge * rng.normal(size=len(steps))
        apart = together.copy()
        ensemble.apply(together, ensemble.step(steps))
        for piece in pieces:
            piece.apply(apart, piece.step(steps))
        assert_allclose(together, apart, atol=1e-9)


def test_large_pieces_and_those_without_a_filler_stay_alone():
    others = [(Epigraph(Exp()), 3), (Epigraph(Exp()), 2), (Sum(NegLog(), 3), 1), (Sum(NegLog(), 4), 1)]
    pieces, _ = pieces_of(
        [*others, (Norm2(2), 5000), (Norm2(3), 1), (Max(900), 1), (Max(2), 9)], np.random.default_rng(1)
    )
    assert not any(isinstance(part, Ensemble) for part in ensembles(pieces))


WIDTHS = [2, 3, 5, 9, 10, 14]
BLOCKS = [(normal(w, w, 6), normal(w + 1, w)) for w in WIDTHS]
TARGET = 3 * normal(0, sum(WIDTHS))


@pytest.mark.parametrize(
    "atom",
    [
        lambda cp, e: cp.log_sum_exp(e),
        lambda cp, e: cp.norm2(e),
        lambda cp, e: cp.sum_squares(e) / 4,
        lambda cp, e: cp.sum(cp.exp(e)) / 5,
    ],
)
@pytest.mark.parametrize("slope", [0.0, 0.2])
def test_uneven_constraints_have_cvxpys_duals(atom, slope):
    def build(cp):
        x = cp.Variable(6)
        limits = [atom(cp, A @ x + b / 4) <= 3.5 + (slope * x[0] if slope else 0) for A, b in BLOCKS]
        return cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET[:6])), limits)

    assert sum(constraint.dual_value > 0.01 for constraint in agree(build).constraints) >= 1


def test_a_ball_still_follows_the_norm_of_its_group():
    def build(cp):
        x = cp.Variable(len(TARGET))
        groups = [x[end - width : end] for width, end in zip(WIDTHS, np.cumsum(WIDTHS), strict=True)]
        cost = cp.sum_squares(x - TARGET) + 4 * sum(cp.norm2(group) for group in groups[:-1])
        return cp.Problem(cp.Minimize(cost), [cp.norm2(group) <= 3 for group in groups[1:]])

    agree(build)
