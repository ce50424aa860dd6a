"""Compressed lines and the Cholesky factor, against scipy and numpy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from splitmodel.linear import factors, packed
from splitmodel.linear.gram import Gram
from splitmodel.linear.maps import SparseMap
from splitmodel.linear.packed import Packed, stacked
from splitmodel.linear.stack import take_columns


def scattered(rng, rows, columns, share):
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < share)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 90), st.integers(1, 90), st.sampled_from([0.0, 0.05, 0.7]))
def test_lines_act_as_their_matrix(seed, rows, columns, share):
    rng = np.random.default_rng(seed)
    A = scattered(rng, rows, columns, share)
    lines, x, y = Packed.of(sp.csr_array(A)), rng.normal(size=columns), rng.random(rows)
    chosen, kept = rng.integers(rows, size=7), rng.random(columns) < 0.5
    assert_allclose(lines.times(x), A @ x, atol=1e-12)
    assert_allclose(lines.combined(y), y @ A, atol=1e-12)
    assert_array_equal(lines.transposed().dense(), A.T)
    assert_array_equal(stacked([lines.take(chosen), lines]).dense(), np.vstack([A[chosen], A]))
    assert_array_equal(lines.within(kept).dense(), A[:, kept])
    assert_allclose(Gram(lines).dense(y), A.T @ (A * y[:, None]), atol=1e-11)


def test_products_need_no_private_part_of_scipy(monkeypatch):
    monkeypatch.setattr(packed, "kernels", None)
    lines = Packed.of(sp.csr_array([[1.0, 0, 2], [0, 3, 0]]))
    assert lines.times(np.ones(3)).tolist() == [3, 3] and lines.combined(np.ones(2)).tolist() == [1, 3, 2]


def test_a_vector_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="dimension"):
        Packed.of(sp.csr_array(np.eye(3))).times(np.ones(2))


@pytest.mark.parametrize("share_of_x", [0.02, 1.0])
def test_a_map_is_the_same_by_row_and_by_column(share_of_x):
    rng = np.random.default_rng(0)
    A = scattered(rng, 900, 1000, 0.3)
    x, y, columns = scattered(rng, 1, 1000, share_of_x)[0], rng.random(900), np.arange(3, 1000, 7)
    for source in SparseMap(sp.csr_array(A)), SparseMap(sp.csr_array(A.T), by_column=True):
        assert_allclose(source.apply(x), A @ x, atol=1e-11)
        assert_allclose(source.adjoint(y), y @ A, atol=1e-11)
        assert_allclose(source.row_squares(x * x), A**2 @ x**2)
        assert_allclose(source.column_squares(y), y @ A**2)
        assert_array_equal(take_columns(source, columns).matrix.toarray(), A[:, columns])


@pytest.mark.parametrize("order", [1, 40, 121, 200, 1250])
@pytest.mark.parametrize("decades", [0, 13])
def test_the_factor_is_backward_stable(order, decades):
    rng = np.random.default_rng(order)
    basis, units = np.linalg.qr(rng.normal(size=(order, order)))[0], 10 ** rng.uniform(-5, 5, order)
    # Twin columns make the panels' own corners ill-conditioned.
    root = (basis * np.logspace(0, -decades / 4, order)).T
    root[:, 1::2] = root[:, : order - 1 : 2] + 10 ** (-decades / 4) * root[:, 1::2]
    matrix = root.T @ root * units * units[:, None]
    matrix = (matrix + matrix.T) / 2
    lower, sizes = np.tril(factors.triangle(matrix)), np.sqrt(matrix.diagonal())
    assert np.abs((lower @ lower.T - matrix) / sizes / sizes[:, None]).max() < 2e-14


@pytest.mark.parametrize("order", [5, 150])
def test_an_indefinite_matrix_has_no_factor(order):
    matrix = np.eye(order)
    matrix[0, -1] = matrix[-1, 0] = 1 + 1e-9
    assert factors.triangle(matrix) is None
