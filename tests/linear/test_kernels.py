"""Operations along one axis, against their matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import convolution_matrix

from splitmodel.linear.forms.kernels import Convolution


@pytest.mark.parametrize(("taps", "length"), [(5, 300), (300, 5), (257, 411), (411, 257)])
def test_a_convolution_and_its_adjoint(taps, length):
    rng = np.random.default_rng(0)
    kernel = Convolution(rng.normal(size=taps), length)
    matrix = convolution_matrix(kernel.taps, length)
    x, y = rng.normal(size=(length, 2)), rng.normal(size=(len(matrix), 2))
    assert_allclose(kernel.forward(x), matrix @ x, atol=1e-11)
    assert_allclose(kernel.backward(y), matrix.T @ y, atol=1e-11)
