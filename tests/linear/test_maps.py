import numpy as np
import pytest

from splitmodel.linear.maps import DenseMap


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(5, 3), (701, 130), (2, 50_001)])
def test_weighted_squares_of_a_dense_map(shape, order):
    rng = np.random.default_rng(0)
    matrix = np.array(rng.normal(size=shape), order=order)
    linear = DenseMap(matrix, np.arange(shape[1]), shape[1])
    rows, columns = rng.random(shape[0]), rng.random(shape[1])
    np.testing.assert_allclose(linear.column_squares(rows), rows @ matrix**2)
    np.testing.assert_allclose(linear.row_squares(columns), matrix**2 @ columns)
