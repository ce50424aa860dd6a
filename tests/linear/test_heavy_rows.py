import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from splitmodel.linear.gram import Gram
from splitmodel.linear.heavy_rows import HeavyRows
from splitmodel.linear.maps import SparseMap
from splitmodel.linear.packed import Packed
from splitmodel.linear.stack import Stack

rng = np.random.default_rng(0)
L = sp.random_array((300, 400), density=0.03, format="csr", rng=rng)
ONES, MANY_STEPS = np.ones(400), 10**6


def weights_with_heavy(count):
    return np.where(np.arange(300) < count, 1e8, 0.01)


def heavy_rows(most=np.inf):
    return HeavyRows(Stack([SparseMap(L)], 400), most)


def test_the_factor_undoes_the_spread_of_the_weights():
    weights = weights_with_heavy(60)
    solve = heavy_rows().preconditioner(ONES, weights, MANY_STEPS)
    system = np.eye(400) + (L.T * weights @ L).toarray()
    values = np.linalg.eigvals(np.array([solve(column) for column in system])).real
    assert np.linalg.cond(system) > 1e8
    assert 0.5 < values.min() <= values.max() < 2


@pytest.mark.parametrize(
    ("count", "most", "factored", "too_many"), [(0, np.inf, True, False), (250, 1e6, False, True)]
)
def test_no_factor_for_no_rows_or_too_many(count, most, factored, too_many):
    heavy = heavy_rows(most)
    assert heavy.preconditioner(ONES, weights_with_heavy(count), MANY_STEPS) is None
    assert (heavy.are_factored, heavy.are_too_many) == (factored, too_many)


def test_a_gram_matrix_of_long_and_short_lines():
    matrix = sp.vstack([L, rng.normal(size=(5, 400)), sp.csr_array((2, 400))], format="csr")
    weights = rng.uniform(1, 2, 307)
    expected = matrix.toarray().T * weights @ matrix.toarray()
    assert_allclose(Gram(Packed.of(sp.csr_array(matrix))).once(weights), expected, atol=1e-11)
