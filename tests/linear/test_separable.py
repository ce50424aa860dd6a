"""Sparse Kronecker products, which are applied one axis at a time."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.linear.forms.separable import as_separable
from splitmodel.linear.packed import Packed
from tests.modelling.solved.oracle import normal


def band(seed, side, width=7, wraps=False):
    gaps = np.abs(np.subtract.outer(np.arange(side), np.arange(side)))
    return sp.csr_array(normal(seed, side, side) * (np.minimum(gaps, side - gaps * wraps) <= width // 2))


def padded(matrix, before, after):
    return sp.hstack(
        [sp.csr_array((matrix.shape[0], before)), matrix, sp.csr_array((matrix.shape[0], after))]
    )


def found_in(matrix):
    matrix = sp.csr_array(matrix)
    matrix.sort_indices()
    return as_separable(Packed.of(matrix))


def product(outer, inner):
    return sp.kron(outer, inner, "csr")


BLUR = product(band(0, 40), band(1, 50))
SEPARABLE = {
    "a blur": BLUR,
    "long sides": product(band(0, 200, 5), band(1, 180, 5)),
    "a torus": product(band(0, 40, wraps=True), band(1, 50, wraps=True)),
    "subsampled": product(band(0, 90)[::2], band(1, 75)[::3]),
    "among other unknowns": padded(BLUR, 13, 4),
}
OTHERS = {
    "one entry off": BLUR + sp.csr_array(([1e-9], ([777], [777])), shape=BLUR.shape),
    "weighted rows": sp.diags_array(normal(2, 2000)) @ BLUR,
    "a row missing": BLUR[:-1],
    "an empty row": sp.vstack([BLUR, sp.csr_array((1, 2000))]),
    "short factors": product(band(0, 90, 3), band(1, 90, 3)),
    "a band": band(0, 1000, 61),
    "scattered": sp.random_array((2000, 2000), density=0.02, rng=0),
}


@pytest.mark.parametrize("name", SEPARABLE)
def test_the_products_are_those_of_the_matrix_for_less(name):
    matrix = SEPARABLE[name]
    found, x, y = found_in(matrix), normal(3, matrix.shape[1]), normal(4, matrix.shape[0])
    assert_allclose(found.apply(x), matrix @ x, atol=1e-12)
    assert_allclose(found.adjoint(y), y @ matrix, atol=1e-12)
    assert found.cost < 4 * matrix.nnz


@pytest.mark.parametrize("name", OTHERS)
def test_other_matrices_stay_as_they_are(name):
    assert found_in(OTHERS[name]) is None


def test_a_ridge_fit_through_one_meets_its_normal_equations():
    x, target = sm.Variable(2000), normal(5, 2000)
    sm.Problem(sm.Minimize(sm.sum_squares(BLUR @ x - target) + 30 * sm.sum_squares(x))).solve(tol=1e-9)
    assert_allclose((BLUR @ x.value - target) @ BLUR + 30 * x.value, 0, atol=1e-6)
