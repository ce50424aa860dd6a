"""Proxes whose entries have steps many decades apart, held to their optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitmodel.functions.entropy import KLDiv, RelEntr
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.functions.geo_mean import NegGeoMean
from splitmodel.functions.log_sum_exp import LogSumExp

SMOOTH = [LogSumExp(2), LogSumExp(7), NegGeoMean((0.2, 0.3, 0.5)), RelEntr(), KLDiv()]


def answer_and_steps(function, decades):
    rng, shape = np.random.default_rng(0), (function.width, 400)
    answer = 5 * rng.normal(size=shape) if function.full_domain else 10 ** rng.uniform(-3, 3, shape)
    return answer, 10 ** rng.uniform(-decades, decades, shape)


def assert_near(found, answer, v, steps):
    """In the metric, against the numbers that the prox was given."""
    error, size = (np.linalg.norm(part / np.sqrt(steps), axis=0) for part in (found - answer, v))
    assert (error < 1e-9 * size).all()


@pytest.mark.parametrize("decades", [1, 6])
@pytest.mark.parametrize("function", SMOOTH, ids=str)
def test_a_prox_undoes_a_step_along_the_gradient(function, decades):
    answer, steps = answer_and_steps(function, decades)
    v = answer + steps * function.gradient(answer)
    assert_near(function.prox(v, steps), answer, v, steps)


@pytest.mark.parametrize("decades", [1, 6])
@pytest.mark.parametrize("function", SMOOTH, ids=str)
def test_a_projection_undoes_a_step_along_the_normal(function, decades):
    answer, steps = answer_and_steps(function, decades)
    v, level, slack = answer + steps * function.gradient(answer), function.value(answer), steps[0, ::-1]
    assert_near(Sublevel(function, level).prox(v, steps), answer, v, steps)
    v, steps = np.vstack([v, level - slack]), np.vstack([steps, slack])
    assert_near(Epigraph(function).prox(v, steps), np.vstack([answer, level]), v, steps)


def test_a_soft_maximum_remembers_only_to_save_time():
    function, repeated = LogSumExp(7), LogSumExp(7).repeated_prox()
    answer, steps = answer_and_steps(function, 4)
    for v in (answer, answer + 0.01, -answer, 100 * answer):
        assert_allclose(repeated(v, steps), function.prox(v, steps), rtol=1e-9, atol=1e-9)
