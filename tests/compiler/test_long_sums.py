"""A mean or a total that every row reads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm
from tests.modelling.solved.oracle import agree

N = 400
SEEN, TABLE = np.random.default_rng(0).normal(size=N), np.random.default_rng(1).normal(size=(200, 4))


def near_the_mean(lib):
    y = lib.Variable(N)
    return lib.Problem(lib.Minimize(lib.sum_squares(y - np.exp(SEEN))), [y - lib.mean(y) <= 1])


def capped_shares(lib):
    y = lib.Variable(N)
    return lib.Problem(
        lib.Minimize(lib.sum_squares(y - np.exp(SEEN))), [y <= 2 * lib.sum(lib.minimum(y, 2)) / N]
    )


def centred_columns(lib):
    X = lib.Variable(TABLE.shape)
    spread = lib.sum(lib.huber(X - lib.mean(X, axis=0, keepdims=True), 0.3))
    return lib.Problem(lib.Minimize(spread + lib.sum_squares(X - TABLE)), [lib.sum(X, axis=1) == 1])


@pytest.mark.parametrize("build", [near_the_mean, capped_shares, centred_columns])
def test_values_and_duals(build):
    agree(build)


def test_a_long_vector_is_factored_and_follows_its_parameter():
    size, weight = 50_000, sm.Parameter(nonneg=True)
    seen, y = np.random.default_rng(2).normal(size=size), sm.Variable(size)
    seen = np.concatenate([seen[: size // 2], -seen[: size // 2]])  # so that the mean is 3
    problem = sm.Problem(sm.sum_squares(y - seen - 3) / 2 + weight * sm.norm1(y - sm.mean(y)))
    for weight.value in (0.5, 1.0):
        problem.solve(max_iters=200)
        assert_allclose(y.value, 3 + np.sign(seen) * np.maximum(np.abs(seen) - weight.value, 0), atol=1e-4)
    assert "conjugate gradients" not in problem.explain()


def test_the_mean_of_a_dense_product_gets_no_unknown():
    x = sm.Variable(4)
    returns = np.tile(TABLE, (3, 1)) @ x
    assert sm.Problem(sm.norm1(returns - sm.mean(returns) - 1)).explain().startswith("Plan for 4 unknowns")
