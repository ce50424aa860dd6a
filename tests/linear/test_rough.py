import numpy as np
import pytest

from splitmodel.linear import rough
from splitmodel.linear.maps import DenseMap

ROWS, COLUMNS = 520, 500


def dense(matrix):
    return DenseMap(matrix, np.arange(matrix.shape[1])[::-1], matrix.shape[1] + 3)


def errors_along_a_run(matrix, direction, size=1.0):
    """Of the products with vectors that converge, each over the product of its latest step."""
    exact, rng = dense(matrix), np.random.default_rng(1)
    estimate, product = (getattr(source, direction) for source in (rough.roughly(exact), exact))
    v, errors = np.zeros(exact.shape[direction == "apply"]), []
    for k in range(60):
        step = size * 0.7**k * rng.normal(size=len(v))
        v += step
        with np.errstate(all="ignore"):
            errors.append(np.abs(estimate(v) - product(v)).max() / np.abs(product(step)).max())
    return np.array(errors)


@pytest.mark.parametrize("direction", ["apply", "adjoint"])
@pytest.mark.parametrize("order", "CF")
def test_the_error_shrinks_with_the_steps(direction, order):
    errors = errors_along_a_run(np.random.default_rng(0).normal(size=(ROWS, COLUMNS)).copy(order), direction)
    assert not errors[:12].any()
    assert 0 < errors.max() < 1e-4


@pytest.mark.parametrize(("unit", "size"), [(1e-60, 1), (1e60, 1), (1, 1e-60), (1, 1e60), (1e25, 1e25)])
def test_numbers_beyond_single_precision_get_exact_products(unit, size):
    matrix = unit * np.random.default_rng(0).normal(size=(ROWS, COLUMNS))
    assert not errors_along_a_run(matrix, "apply", size).any()


def test_a_small_matrix_and_one_with_no_room_for_a_copy_stay_as_they_are(monkeypatch):
    small, large = dense(np.ones((50, 50))), dense(np.ones((ROWS, COLUMNS)))
    assert rough.roughly(small) is small
    monkeypatch.setattr(rough, "available_bytes", lambda: 4 * large.matrix.nbytes)
    assert rough.roughly(large) is large


@pytest.mark.parametrize("wild", [12, 24, 30])
def test_a_wild_vector_does_not_spoil_the_products_after_it(wild):
    rng = np.random.default_rng(0)
    exact = dense(rng.normal(size=(ROWS, COLUMNS)))
    source = rough.roughly(exact)
    for call in range(1, 40):
        x = rng.normal(size=exact.shape[1]) * (1e20 if call == wild else 1)
        assert np.abs(source.apply(x) - exact.apply(x)).max() < 1e-4 * np.abs(exact.apply(x)).max()
