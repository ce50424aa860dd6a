"""The powers whose prox has a formula meet its optimality condition over many decades."""

import numpy as np
import pytest

from splitmodel.functions.power import Power


@pytest.mark.parametrize("p", [1.5, 3, 4, 0.5, -1])
def test_the_prox_is_stationary_at_any_scale(p):
    rng = np.random.default_rng(0)
    sizes, steps = 10 ** rng.uniform(-30, 30, (2, 2000))
    v, power = (sizes * rng.choice([-1, 1], 2000))[None], Power(p, whole_line=True)
    x = power.prox(v, steps)
    pull = steps * power.gradient(x)
    assert (np.abs(x + pull - v) <= 1e-13 * (np.abs(x) + np.abs(pull))).all()
