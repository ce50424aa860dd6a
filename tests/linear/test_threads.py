from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from splitmodel.linear.threads import one_scipy_thread


def counts():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}


def is_scipys(path):
    return "scipy.libs" in path or "scipy/.dylibs" in path


@pytest.fixture
def before():
    with threadpool_limits(2, "blas"):
        yield counts()


def test_only_the_pool_that_scipy_brings_is_held(before):
    with one_scipy_thread():
        assert counts() == {path: 1 if is_scipys(path) else count for path, count in before.items()}


def test_the_limit_lasts_until_the_last_holder_leaves_in_any_order(before):
    first, second = ExitStack(), ExitStack()
    first.enter_context(one_scipy_thread())
    second.enter_context(one_scipy_thread())
    held = counts()
    first.close()
    assert counts() == held
    second.close()
    assert counts() == before


def test_an_error_lifts_the_limit(before):
    with pytest.raises(MemoryError), one_scipy_thread():
        raise MemoryError
    assert counts() == before
