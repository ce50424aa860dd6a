"""The derivatives that Newton steps use are those of Σ weight · ‖scale · x_g‖."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.nodes.group_norms import GroupNorms
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.session import Session


def cost(x):
    return 2 * sm.norm2(-3 * x[[4, 0, 7]]) + sm.norm2(x[1:4]) + 5 * sm.norm2(x[5:7])


NODE = Session(sm.Minimize(cost(sm.Variable(9))), []).plan(Recipe()).prox_nodes[0]
NORMS = GroupNorms([(piece.index, piece.weight * abs(piece.scale[0])) for piece in NODE.outer], 9)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_the_derivatives_match_differences(seed):
    x, way = np.random.default_rng(seed).normal(size=(2, 9))
    ahead, behind = x + 1e-6 * way, x - 1e-6 * way
    assert_allclose(NORMS.rise(x, way), cost(way).value - cost(x).value, atol=1e-12)
    assert_allclose(NORMS.rise(behind, ahead), 2e-6 * NORMS.slope(x) @ way, rtol=1e-5)
    NORMS.add_bend(bend := np.zeros((9, 9)), x, np.arange(9))
    assert_allclose((NORMS.slope(ahead) - NORMS.slope(behind)) / 2e-6, bend @ way, atol=1e-5)
    assert_allclose(NORMS.foreseen_slope(x, x + way), NORMS.slope(x) + bend @ way, atol=1e-9)


def test_a_group_is_crossed_only_if_it_ends_behind_zero():
    end = np.array([1, -1, -1, 1, 1, -1, 2, -1, -1.0])
    assert NORMS.crossed(np.ones(9), np.arange(9), end).nonzero()[0].tolist() == [1, 2, 3]
