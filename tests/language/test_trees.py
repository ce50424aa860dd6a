"""Random DCP expression trees against CVXPY."""

import pytest

from tests.language.oracle import agree
from tests.language.trees import random_model


@pytest.mark.parametrize("seed", range(27))
def test_random_model(seed):
    agree(lambda cp: random_model(cp, seed))
