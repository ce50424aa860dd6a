import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

from splitmodel.functions import taut_string
from splitmodel.functions.taut_string import TautString

SLOPES = [(-1.0, 1.0), (0.0, 1.0), (-0.3, 0.0), (-np.inf, 0.0), (0.0, np.inf), (-np.inf, np.inf), (0.0, 0.0)]


def assert_optimal(x, v, weights, lower, upper):
    tension, jumps = np.cumsum(weights * (x - v)), np.diff(x, append=x[-1])
    slack = 1e-11 * np.abs(weights * v).sum() + 1e-11
    assert ((lower - slack <= tension) & (tension <= upper + slack)).all()
    assert np.abs(tension - upper)[jumps > 1e-12].max(initial=0) <= slack
    assert np.abs(tension - lower)[jumps < -1e-12].max(initial=0) <= slack


@pytest.mark.parametrize("rounds", [0, 2, taut_string._ROUNDS])
@given(seed=st.integers(0, 10**6), size=st.integers(1, 60), has_ties=st.booleans())
def test_calls_in_a_row_meet_the_optimality_conditions(rounds, seed, size, has_ties):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(SLOPES, rng.integers(1, 4))
    lower, upper = rng.choice(kinds, size).T * (1 if has_ties else 10 ** rng.uniform(-1, 1, size))
    lower[-1] = upper[-1] = 0.0
    string = TautString(lower, upper)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(taut_string, "_ROUNDS", rounds)
        for _ in range(3):
            v = rng.integers(-3, 4, size) * 1.0 if has_ties else rng.normal(size=size).cumsum()
            weights = np.ones(size) if has_ties else 10 ** rng.uniform(-2, 2, size)
            assert_optimal(string(v, weights), v, weights, lower, upper)


def test_a_monotone_fit_is_that_of_pooled_violators():
    rng = np.random.default_rng(0)
    v, weights = np.linspace(0, 3, 5000) + rng.normal(size=5000), rng.uniform(0.1, 10, 5000)
    string = TautString(np.append(np.full(4999, -np.inf), 0.0), np.zeros(5000))
    np.testing.assert_allclose(string(v, weights), isotonic_regression(v, weights=weights).x, atol=1e-12)


def test_a_growing_zigzag_on_which_the_rounds_creep():
    v, weights = (-1.0) ** np.arange(3000) * np.linspace(0, 1, 3000), np.ones(3000)
    upper = np.append(np.full(2999, 0.05), 0.0)
    assert_optimal(TautString(-upper, upper)(v, weights), v, weights, -upper, upper)
