"""Random DCP expression trees against CVXPY."""

import cvxpy
import pytest

from tests.modelling.solved.oracle import OLD_CVXPY, agree
from tests.modelling.solved.trees import random_model


@pytest.mark.parametrize("seed", range(27))
def test_random_model(seed):
    if OLD_CVXPY:
        try:
            random_model(cvxpy, seed)
        except ValueError as error:
            pytest.skip(f"CVXPY {cvxpy.__version__} cannot state the model: {error!r}")
    agree(lambda cp: random_model(cp, seed))
