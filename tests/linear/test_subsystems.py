import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from splitmodel.linear import subsystems
from splitmodel.linear.subsystems import Subsystems


def gram(rng, rows, order):
    columns = rng.normal(size=(rows, order)) * 10 ** rng.uniform(-6, 6, order)
    return columns.T @ columns


def assert_solves(system, matrix, places, rng):
    part = matrix[np.ix_(system.coordinates[places], system.coordinates[places])]
    sizes, x = np.sqrt(part.diagonal()), rng.normal(size=len(places))
    assert_allclose(system.solver(places)(part @ (x / sizes)) * sizes, x, atol=1e-8)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([40, 220, 520]), st.sampled_from([0.01, 0.05, 0.3]))
def test_each_part_is_solved_as_coordinates_come_and_go(seed, order, change):
    rng = np.random.default_rng(seed)
    matrix, is_in = gram(rng, 2 * order, order), rng.random(order) < 0.85
    system = Subsystems(is_in.nonzero()[0], matrix[np.ix_(is_in, is_in)])
    for _ in range(3):
        count = len(system.coordinates)
        for places in (np.arange(count), (rng.random(count) > change).nonzero()[0]):
            assert_solves(system, matrix, places, rng)
        is_in ^= rng.random(order) < change
        system.move_to(is_in.nonzero()[0], matrix[np.ix_(is_in, is_in)])


@pytest.mark.parametrize(("rows", "factors"), [(600, [300]), (295, [300, 280])])
def test_a_factor_is_lent_unless_it_is_nearly_singular(rows, factors, monkeypatch):
    orders, cholesky, rng = [], subsystems.cholesky, np.random.default_rng(0)
    monkeypatch.setattr(subsystems, "cholesky", lambda part: orders.append(len(part)) or cholesky(part))
    matrix = gram(rng, rows, 300)
    system = Subsystems(np.arange(300), matrix.copy())
    system.solver(np.arange(300))
    assert_solves(system, matrix, np.arange(20, 300), rng)
    assert orders == factors


@pytest.mark.parametrize("width", [0, 1, 12])
@pytest.mark.parametrize("share", [0.0, 0.1, 1.0])
def test_parts_of_a_band_are_solved_after_those_of_a_dense_matrix(width, share):
    rng = np.random.default_rng(width)
    rows = np.triu(np.tril(rng.normal(size=(400, 400)), width)) / 4 + 3 * np.eye(400)
    matrix, places = rows.T @ rows, (rng.random(400) < share).nonzero()[0]
    system = Subsystems(np.arange(400), matrix.copy())
    system.solver(np.arange(399))
    system.move_to(np.arange(400), sp.csr_array(matrix))
    assert_solves(system, matrix, places, rng)
