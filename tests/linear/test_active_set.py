import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from splitmodel.linear.active_set import descend
from splitmodel.linear.subsystems import Subsystems


def whole(matrix):
    return Subsystems(np.arange(len(matrix)), matrix.copy())


@given(st.integers(0, 10**6), st.integers(8, 40), st.booleans())
def test_the_end_meets_the_optimality_conditions(seed, size, has_normal):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(20 * size, size))
    matrix, slope, start = rows.T @ rows / len(rows), rng.normal(size=size), rng.uniform(-1, 1, size)
    # Some coordinates are unbounded, so that the normal's multiplier is always defined.
    upper = np.where(np.arange(size) < size / 2, np.inf, 1.0)
    normal = rng.uniform(0.5, 2, size) if has_normal else None
    end = descend(whole(matrix), slope, start, -upper, upper, normal)
    pull = slope + matrix @ (end - start)
    if has_normal:
        assert abs(normal @ (end - start)) < 1e-9
        pull -= pull[0] / normal[0] * normal
    assert_allclose(np.clip(end - pull, -upper, upper), end, atol=1e-8)


def test_a_slope_along_a_flat_direction_gives_no_point():
    matrix, wide = np.ones((2, 2)), np.full(2, np.inf)
    assert descend(whole(matrix), np.array([1.0, 1.1]), np.zeros(2), -wide, wide, None) is None
    assert_allclose(descend(whole(matrix), np.ones(2), np.zeros(2), -wide, wide, None).sum(), -1)
