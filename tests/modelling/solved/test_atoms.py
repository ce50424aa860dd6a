"""Each atom against CVXPY, in each place where it may stand."""

import numpy as np
import pytest

from tests.modelling.solved.atoms import MODES, TABLE, model
from tests.modelling.solved.oracle import agree


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", TABLE)
def test_atom_agrees_with_cvxpy(name, mode):
    problem = agree(lambda cp: model(cp, TABLE[name], mode))
    if mode == "constraint":
        assert np.max(problem.constraints[0].dual_value) > 1e-3, "the constraint must bind, to test anything"
        assert np.max(problem.constraints[0].violation()) < 1e-4
