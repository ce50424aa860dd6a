"""Proxes and projections against arithmetic in many digits, at extreme scales."""

import mpmath as mp
import numpy as np
import pytest

from splitmodel.functions.cones import ExpCone
from splitmodel.functions.entropy import KLDiv, RelEntr
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.exponential import Exp, Logistic, NegEntropy, NegLog
from splitmodel.functions.norms import lengths
from splitmodel.functions.piecewise import Huber, Square
from splitmodel.functions.power import Power

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def power(p):
    sign, p = (-1 if 0 < p < 1 else 1), mp.mpf(p)
    return lambda x: sign * x**p, lambda x: sign * p * x ** (p - 1)


FORMULAS = {
    Square(): (lambda x: x * x, lambda x: 2 * x),
    Huber(1.0): (lambda x: x * x if abs(x) < 1 else 2 * abs(x) - 1, lambda x: 2 * max(min(x, 1), -1)),
    Exp(): (mp.exp, mp.exp),
    Logistic(): (lambda x: max(x, 0) + mp.log1p(mp.exp(-abs(x))), lambda x: 1 / (1 + mp.exp(-x))),
    NegLog(): (lambda x: -mp.log(x), lambda x: -1 / x),
    NegEntropy(): (lambda x: x * mp.log(x), lambda x: 1 + mp.log(x)),
    **{Power(p): power(p) for p in (1.01, 1.5, 3, 8, 0.05, 0.5, 0.99, -0.1, -1, -6)},
}
COUNT = 150


def sample(rows, seed=0, count=COUNT):
    rng = np.random.default_rng(seed)
    spread = rng.choice([0.1, 1.0], count)  # moderate sizes have their own regimes
    v = rng.standard_normal((rows, count)) * 10 ** (spread * rng.uniform(-12, 12, (rows, count)))
    return v, 10 ** (spread * rng.uniform(-18, 18, count))


def brackets_root(f, residual, x, radius):
    """Whether an increasing residual changes sign within `radius` of x, the domain's edge counting."""
    x = mp.mpf(x)
    return (residual(x - radius) <= 0 if f.full_domain or x > radius else True) and residual(x + radius) >= 0


@pytest.mark.parametrize("f", FORMULAS, ids=repr)
@mp.workdps(60)
def test_separable_prox(f):
    slope = FORMULAS[f][1]
    v, step = sample(1)
    for a, t, p in zip(v[0], step, f.prox(v, step)[0], strict=True):
        assert brackets_root(f, lambda x, a=a, t=t: x - a + t * slope(x), p, 1e-13 * max(abs(a), abs(p)))


@pytest.mark.parametrize("f", FORMULAS, ids=repr)
@mp.workdps(60)
def test_separable_epigraph(f):
    value, slope = FORMULAS[f]
    v, slack = sample(2)
    projected = Epigraph(f).prox(v, np.array([np.ones(COUNT), slack]))
    for (a, s), k, (p, _) in zip(v.T, slack, projected.T, strict=True):

        def residual(x, a=a, s=s, k=k):
            return k * (x - a) + max(value(x) - s, 0) * slope(x)

        # Where f(0) is not 0, rounding the level alone moves the answer by eps.
        unit = 1.0 if f in (Exp(), Logistic()) else 0.0
        assert brackets_root(f, residual, p, 1e-13 * max(abs(a), abs(p), unit)), (a, s, k, p)


@pytest.mark.parametrize("step", [1e-6, 0.25, 0.26, 1.0, 1.01, 3.0, 20.0, 1e3, 1e9, 1e18])
def test_the_fixed_count_of_steps_in_the_logistic_prox_suffices(step):
    p = np.concatenate([np.linspace(-80, 40, 12001), -np.geomspace(1e-12, 1e12, 500)])[None]
    pull = step * Logistic().gradient(p)
    found = Logistic().prox(p + pull, step)
    assert (
        np.abs(found - p) <= 1e-14 * (np.abs(p) + pull / (1 + pull / (1 + np.exp(np.minimum(p, 40)))))
    ).all()


@pytest.mark.parametrize("f", [RelEntr(), KLDiv()], ids=repr)
@mp.workdps(70)
def test_entropy_prox(f):
    v, step = sample(2, count=30)
    tilt = int(isinstance(f, KLDiv))
    for (a, b), t, found in zip(v.T, step, f.prox(v, step).T, strict=True):
        low, high = mp.mpf(-1e33), mp.mpf(200)
        for _ in range(290):
            u = (low + high) / 2
            x, y = a - t * (u + 1 - tilt), b + t * (mp.exp(u) - tilt)
            low, high = (u, high) if y < 0 or mp.exp(u) * y < x else (low, u)
        exact = np.maximum([float(x), float(y)], 0.0)
        assert np.abs(found - exact).max() <= 1e-13 * max(abs(a), abs(b), *exact)


def test_exponential_cone_recovers_a_point_from_its_normal():
    rng = np.random.default_rng(0)
    r = rng.standard_normal(20000) * rng.choice([1.0, 10.0, 60.0], 20000)
    ray = np.array([r, np.ones_like(r), np.exp(r)])
    normal = np.array([np.ones_like(r), 1 - r, -np.exp(-r)])
    point = ray / lengths(ray) * 10 ** rng.uniform(-12, 12, r.size)
    v = point + normal / lengths(normal) * 10 ** rng.uniform(-12, 12, r.size)
    assert (lengths(ExpCone().prox(v, 1.0) - point) <= 1e-13 * lengths(v)).all()
