"""Dense data beside scattered entries, whose products go through BLAS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitmodel.linear.forms.form import Block, Form
from splitmodel.linear.forms.mixed import MixedMap
from splitmodel.linear.forms.rows import Rows
from splitmodel.linear.forms.written import written
from tests.modelling.solved.oracle import agree, normal

A, b = normal(0, 700, 30), normal(1, 700) ** 3


def beside_identity(matrix, scale):
    """Its last column is read twice."""
    scattered = Rows(None, 34 + np.arange(700), np.full(700, -2.0))
    return written(Form(700, scattered, (Block(matrix, np.arange(5, 35), scale),)), 740)


@pytest.mark.parametrize("scale", [1.0, -3.0, b])
def test_the_products_and_entries_are_those_of_the_sum(scale):
    found, whole = beside_identity(A, scale), -2 * np.eye(700, 740, 34)
    whole[:, 5:35] += A * np.reshape(scale, (-1, 1))
    assert isinstance(found, MixedMap)
    assert_allclose(found.apply(normal(2, 740)), whole @ normal(2, 740), atol=1e-11)
    assert_allclose(found.adjoint(b), b @ whole, atol=1e-9)
    assert_allclose(found.matrix.toarray(), whole)


def test_a_block_of_mostly_zeros_stays_sparse():
    assert not isinstance(beside_identity(A * (A > 0.5), 1.0), MixedMap)


@pytest.mark.parametrize("graph", ["auto", "sequential"])
def test_a_level_beside_a_regression_is_cvxpys(graph):
    def build(lib):
        x, level = lib.Variable(30, name="x"), lib.Variable(700, name="level")
        cost = lib.sum_squares(A @ x + level - b) + 5 * lib.tv(level) + lib.norm1(x)
        return lib.Problem(lib.Minimize(cost), [A @ x + 2 * level <= 3])

    agree(build, graph=graph)
