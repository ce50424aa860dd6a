import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from splitmodel.linear.leading import Leading

ORDER = 60


def with_spectrum(top, rng, turn=None):
    turn = np.linalg.qr(rng.normal(size=(ORDER, ORDER)))[0] if turn is None else turn
    return (turn * np.concatenate([top, np.linspace(0, 0.5, ORDER - len(top))])) @ turn.T, turn


def assert_leading(leading, matrix, level=1.0):
    values, vectors = leading.above(matrix, level)
    expected, directions = np.linalg.eigh(matrix)
    kept = expected > level
    np.testing.assert_allclose(values, expected[kept], rtol=0, atol=1e-13 * expected[-1])
    part = (directions * np.maximum(expected - level, 0)) @ directions.T
    np.testing.assert_allclose((vectors * (values - level)) @ vectors.T, part, atol=1e-12 * expected[-1])


@pytest.fixture
def full_decompositions(monkeypatch):
    orders, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: orders.append(len(matrix)) or eigh(matrix))
    return lambda: orders.count(ORDER)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(-0.5, 6), min_size=1, max_size=8),
    st.sampled_from([1e-9, 1e-4, 1e-1, 3.0]),
    st.integers(0, 99),
)
def test_the_past_changes_only_the_rounding(exponents, change, seed):
    rng, leading = np.random.default_rng(seed), Leading()
    root = np.linalg.cholesky(with_spectrum(10 ** np.array(exponents), rng)[0] + 1e-3 * np.eye(ORDER))
    for _ in range(4):
        root = root + change * rng.normal(size=root.shape) / ORDER
        assert_leading(leading, root @ root.T)


def test_a_slowly_changing_matrix_is_decomposed_once(full_decompositions):
    rng, leading = np.random.default_rng(0), Leading()
    matrix = with_spectrum([30, 20, 10], rng)[0]
    for _ in range(10):
        noise = 1e-2 * rng.normal(size=ORDER)
        assert len(leading.above(matrix + np.outer(noise, noise), 1.0)[0]) == 3
    assert full_decompositions() == 1


@pytest.mark.parametrize("later", [[30, 20, 1.001], [30, 0.2], [0.1], [0.1, 0.1, 50]])
def test_a_change_of_rank_that_leaves_the_old_vectors_exact_is_seen(later):
    rng, leading = np.random.default_rng(0), Leading()
    matrix, turn = with_spectrum([30, 20], rng)
    assert_leading(leading, matrix)
    assert_leading(leading, with_spectrum(later, rng, turn)[0])
    assert_leading(leading, matrix)


def test_the_zero_matrix_has_no_pairs_at_any_time():
    leading, zero = Leading(), np.zeros((ORDER, ORDER))
    for matrix in (zero, zero, with_spectrum([5], np.random.default_rng(0))[0], zero):
        assert len(leading.above(matrix, 1.0)[0]) == int(matrix.any())
