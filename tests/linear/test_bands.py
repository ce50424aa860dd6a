import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.linear.bands import BandGram
from splitmodel.linear.packed import Packed


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 90), st.integers(1, 200), st.integers(1, 400), st.integers(0, 999))
def test_the_band_is_that_of_the_gram_matrix(bandwidth, spare, rows, seed):
    rng, size = np.random.default_rng(seed), bandwidth + spare
    matrix = np.zeros((rows + 1, size))  # the first row stays empty
    for row, first in enumerate(rng.integers(spare, size=rows), start=1):
        matrix[row, first] = 1.0
        count = rng.choice([1, 2 * bandwidth])
        matrix[row, first + rng.integers(bandwidth + 1, size=count)] = rng.normal(size=count)
    place = rng.permutation(size)
    gram = BandGram(Packed.of(sp.csr_array(matrix[:, place])), place, bandwidth, None)
    for weights in rng.uniform(0.1, 2, (2, rows + 1)):
        expected = (matrix.T * weights) @ matrix
        for offset, found in enumerate(gram(weights)):
            assert_allclose(found[: size - offset], expected.diagonal(offset), atol=1e-10)


DECONVOLUTIONS = {
    "robust": lambda cp, x, misfit: (cp.norm1(misfit) + 0.5 * cp.norm1(x), []),
    "under a total": lambda cp, x, misfit: (cp.norm2(misfit), [x >= 0, cp.sum(x) <= 10]),
    "with a baseline": lambda cp, x, misfit: (cp.norm1(misfit + cp.Variable()) + cp.tv(x), []),
}


@pytest.mark.parametrize("name", DECONVOLUTIONS)
def test_a_wide_kernel_is_factored_as_a_band(name):
    rng, size = np.random.default_rng(0), 900
    kernel = np.exp(-(np.linspace(-2, 2, 61) ** 2))
    seen = np.convolve(kernel, rng.random(size) < 0.015) + 0.05 * rng.normal(size=size + 60)

    def build(cp):
        x = cp.Variable(size)
        cost, limits = DECONVOLUTIONS[name](cp, x, cp.convolve(kernel, x) - seen)
        return cp.Problem(cp.Minimize(cost), limits)

    problem = build(sm)
    assert problem.solve(max_iters=300) == pytest.approx(build(cvxpy).solve(solver="CLARABEL"), rel=1e-5)
    assert problem.status == "optimal"
    assert "solved by banded Cholesky" in problem.explain()


def test_a_sum_of_convolutions_is_factored_on_its_rows():
    rng, size = np.random.default_rng(0), 500
    kernels = rng.normal(size=(3, 31))
    seen = sum(np.convolve(kernel, rng.random(size) < 0.02) for kernel in kernels)

    def build(cp):
        codes = [cp.Variable(size) for _ in kernels]
        misfit = sum(map(cp.convolve, kernels, codes)) - seen
        return cp.Problem(cp.Minimize(sum(map(cp.norm1, codes))), [cp.norm2(misfit) <= 1])

    problem = build(sm)
    assert problem.solve(max_iters=300) == pytest.approx(build(cvxpy).solve(solver="CLARABEL"), rel=1e-5)
    assert problem.status == "optimal"
    assert "banded Woodbury" in problem.explain()


def test_a_dense_matrix_may_begin_with_a_column_of_zeros():
    A = np.random.default_rng(0).normal(size=(60, 200))
    A[:, 0] = 0.0
    x = sm.Variable(200)
    sm.Problem(sm.norm1(x), [A @ x == A[:, 1]]).solve()
    assert_allclose(x.value, np.eye(200)[1], atol=1e-5)
