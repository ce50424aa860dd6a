"""Sparse products on several threads."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import splitmodel as sm
from splitmodel.linear.packed import Packed
from splitmodel.linear.sharing import shared_products


def blas_threads():
    """Those of the BLAS that numpy brings."""
    return [pool["num_threads"] for pool in threadpool_info() if "numpy.libs" in pool["filepath"]]


def helpers():
    return sum(thread.name.startswith("splitmodel") for thread in threading.enumerate())


def scattered(rng, rows, columns, entries):
    places = rng.integers(rows, size=entries), rng.integers(columns, size=entries)
    return sp.csr_array((rng.normal(size=entries), places), shape=(rows, columns))


needs_own_blas = pytest.mark.skipif(not blas_threads(), reason="numpy brings no BLAS of its own here")


@pytest.mark.parametrize("threads", [1, 2, 3, 7])
@pytest.mark.parametrize("columns", [(), (1,), (5,)])
@pytest.mark.parametrize("is_lopsided", [False, True])
def test_shared_products_are_those_of_scipy(threads, columns, is_lopsided):
    rng = np.random.default_rng(threads)
    A = scattered(rng, 3000, 2000, 600_000)
    if is_lopsided:  # one line holds nearly all, so some threads get none
        A = sp.vstack([sp.csr_array((2, 600_000)), sp.csr_array(rng.normal(size=(1, 600_000)))], "csr")
    x, y = (np.asfortranarray(rng.normal(size=(length, *columns))) for length in A.shape[::-1])
    with threadpool_limits(threads, "blas"), shared_products():
        assert_array_equal(Packed.of(A).times(x), A @ x)
        assert_allclose(Packed.of(A).combined(y), A.T @ y, atol=1e-11)


@pytest.fixture(scope="module")
def ridge():
    rng = np.random.default_rng(0)
    A, b, x = scattered(rng, 20_000, 8000, 400_000), rng.normal(size=20_000), sm.Variable(8000)
    return A, b, x, sm.sum_squares(A @ x - b) + 10 * sm.sum_squares(x)


def watched(objective, threads, **options):
    """The threads of BLAS and the helpers during the last iteration."""
    seen = []
    with threadpool_limits(threads, "blas"):
        problem = sm.Problem(objective)
        problem.solve(
            callback=lambda _: seen.append((*blas_threads(), helpers())), warm_start=False, **options
        )
        assert (*blas_threads(), helpers()) == (threads, 0)
    return seen[-1]


@needs_own_blas
@pytest.mark.parametrize(("threads", "during"), [(1, (1, 0)), (2, (1, 1))])
def test_a_sparse_solve_borrows_the_threads_of_blas_and_gives_them_back(ridge, threads, during):
    A, b, x, objective = ridge
    assert watched(objective, threads) == during
    assert np.linalg.norm(A.T @ (A @ x.value - b) + 10 * x.value) < 1e-5 * np.linalg.norm(A.T @ b)


def test_it_repeats_bit_for_bit(ridge):
    *_, x, objective = ridge
    with threadpool_limits(2, "blas"):
        sm.Problem(objective).solve(warm_start=False)
        first = x.value.copy()
        sm.Problem(objective).solve(warm_start=False)
    assert_array_equal(x.value, first)


@needs_own_blas
def test_an_error_gives_them_back(ridge):
    with threadpool_limits(2, "blas"):
        with pytest.raises(ZeroDivisionError):
            sm.Problem(ridge[-1]).solve(callback=lambda _: 1 / 0, warm_start=False)
        assert (*blas_threads(), helpers()) == (2, 0)


@needs_own_blas
@pytest.mark.filterwarnings("ignore:.*max_iters")
def test_dense_work_keeps_them(ridge):
    *_, x, objective = ridge
    data = np.random.default_rng(1).normal(size=(500, 8000))
    for dense in sm.sum(sm.logistic(data @ x)), sm.normNuc(sm.reshape(x, (80, 100), order="C")):
        assert watched(objective + dense, 2, max_iters=3) == (2, 0)
