"""What holds for every function."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.log_sum_exp import LogSumExp
from splitmodel.functions.norms import lengths
from splitmodel.functions.spectral import LambdaMax, NegLogDet, NuclearNorm, SigmaMax
from tests.functions.table import ALL, SPELLING, VALUED, label

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every = pytest.mark.parametrize("f", ALL, ids=label)
every_valued = pytest.mark.parametrize("f", VALUED, ids=label)


def points(f, count, seed=0):
    v = 1.5 * np.random.default_rng(seed).standard_normal((f.width, count))
    v.flags.writeable = False
    return v


def extremes(f, count, seed=0):
    """Groups of every size, some with entries of mixed sizes and zeros, and steps of every size."""
    rng = np.random.default_rng(seed)
    decades = rng.uniform(-12, 12, (f.width, count))
    decades[:, ::2] = decades[0, ::2]
    v = rng.standard_normal(decades.shape) * 10**decades * (rng.random(decades.shape) > 0.05)
    return v, 10 ** rng.uniform(-18, 18, count)


@every
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), size=st.sampled_from([1.0, 0.1, 10.0]))
def test_three_point_inequality(f, seed, size):
    v = size * points(f, 24, seed)
    step = 10 ** np.random.default_rng(seed).uniform(-2, 2, 24)
    p = f.prox(v, step)
    nearby = f.prox(v + 0.01 * points(f, 24, seed + 1), step)
    for q in (np.roll(p, 1, axis=1), nearby):
        rise = step * (f.value(q) - f.value(p))
        scale = step * np.abs(f.value(p)) + lengths(v) ** 2 + lengths(p) ** 2
        assert (((v - p) * (q - p)).sum(axis=0) <= rise + 1e-11 * scale).all()


@every
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_prox_against_cvxpy(f):
    assert_prox_of_cvxpy(f, has_own_steps=False)


@pytest.mark.parametrize("f", [f for f in ALL if f.free_steps], ids=label)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_prox_with_a_step_for_each_entry_against_cvxpy(f):
    assert_prox_of_cvxpy(f, has_own_steps=True)


@pytest.mark.parametrize("f", [f for f in ALL if f.free_steps], ids=label)
def test_a_search_that_starts_from_the_last_one_gives_the_same_point(f):
    rng, repeated = np.random.default_rng(0), f.repeated_prox()
    for seed in range(8):
        v, steps = points(f, 5, seed), 10 ** rng.uniform(-4, 4, (f.width, 5))
        np.testing.assert_allclose(repeated(v, steps), f.prox(v, steps), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("width", [2, 7])
def test_the_soft_maximum_forgets_its_last_prox_when_that_misleads(width):
    rng, f = np.random.default_rng(0), LogSumExp(width)
    repeated = f.repeated_prox()
    for _ in range(40):
        v, step = rng.normal(size=(width, 5)) * 10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-6, 5, 5)
        point = repeated(v, step)
        np.testing.assert_allclose((v - point) / step, f.gradient(point), atol=1e-6)


def assert_prox_of_cvxpy(f, has_own_steps):
    if cp.__version__.startswith("1.6.") and label(f).startswith("QuadOverLin"):
        pytest.skip("CVXPY 1.6 fails on a variable denominator in the objective")
    v, step = points(f, 3), np.array([0.3, 1.0, 2.5])
    metric = np.tile(step, (f.width, 1))
    if f.two_steps:
        step = np.array([step, [2.0, 1.0, 0.4]])
        metric[-1] = step[1]
    if has_own_steps:
        step = metric = metric * 10 ** np.random.default_rng(0).uniform(-0.5, 0.5, metric.shape)
    x, target, root = cp.Variable(f.width), cp.Parameter(f.width), cp.Parameter(f.width)
    cost, constraints = SPELLING[f](x)
    problem = cp.Problem(cp.Minimize(cost + cp.sum_squares(cp.multiply(root, x) - target) / 2), constraints)
    p = f.prox(v, step)
    for g in range(3):
        root.value = metric[:, g] ** -0.5
        target.value = root.value * v[:, g]
        problem.solve(solver="CLARABEL")
        # An interior point method finds the value to 1e-8, and so the point to the root of that.
        np.testing.assert_allclose(p[:, g], x.value, atol=5e-4)
        ours = f.value(p)[g] + ((p - v) ** 2 / metric)[:, g].sum() / 2
        assert ours == pytest.approx(problem.value, abs=1e-6, rel=1e-6)


@every
def test_a_batch_is_its_groups_one_at_a_time(f):
    v, step = points(f, 4, seed=1), np.array([0.01, 0.5, 2.0, 300.0])
    alone = np.hstack([pickle.loads(pickle.dumps(f)).prox(v[:, [g]], float(step[g])) for g in range(4)])
    np.testing.assert_allclose(f.prox(v, step), alone, rtol=1e-12, atol=1e-13)
    assert f.prox(v[:, :0], step[:0]).shape == (f.width, 0)


@every
def test_extreme_scales(f):
    v, step = extremes(f, 60)
    p = f.prox(v, step)
    assert np.isfinite(p).all() and np.isfinite(f.value(p)).all()
    # Every point between v and p has the same prox for a step that is shorter in proportion.
    again = f.prox(p + 0.3 * (v - p), 0.3 * step)
    assert (lengths(again - p) <= 1e-13 * (lengths(v) + lengths(p) + f.is_set)).all()


@every_valued
def test_epigraph_in_extreme_metrics(f):
    epigraph = Epigraph(f)
    v, step = extremes(epigraph, 40, seed=1)
    v[:-1, 20:23], v[-1, 20:23] = 0.0, [-1.0, 0.0, 1.0]
    steps = np.array([step, step * np.geomspace(1e-24, 1e24, 40)])
    p = epigraph.prox(v, steps)
    assert np.isfinite(p).all() and (p[-1] >= v[-1]).all()
    if not isinstance(f, NuclearNorm | SigmaMax | LambdaMax | NegLogDet):  # these round on rebuilding
        assert (f.value(p[:-1]) <= p[-1] + 4e-16 * np.abs(p[-1])).all()
    again = epigraph.prox(p + 0.3 * (v - p), steps)
    assert (lengths((again - p)[:-1]) <= 1e-12 * (lengths(v[:-1]) + lengths(p[:-1]) + 1)).all()


@every
def test_nan_spoils_only_its_own_group(f):
    v = points(f, 3).copy()
    clean = f.prox(v, 1.0)
    v[:, 1] = np.nan
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(f.prox(v, 1.0)[:, ::2], clean[:, ::2], atol=1e-13)


@every_valued
def test_gradient_against_differences(f):
    v = points(f, 8)
    if not f.full_domain:
        v = f.project_domain(v) + (np.eye(f.n).reshape(-1, 1) if isinstance(f, NegLogDet) else 0.5)
    way = 1e-6 * points(f, 8, seed=1)
    rise = (f.value(v + way) - f.value(v - way)) / 2
    np.testing.assert_allclose((f.gradient(v) * way).sum(axis=0), rise, rtol=1e-6, atol=1e-13)


@pytest.mark.parametrize("f", [f for f in ALL if f.width == 1], ids=label)
def test_the_move_of_a_prox_is_a_subgradient(f):
    v = points(f, 30)
    p = f.prox(v, 1.0)
    np.testing.assert_allclose(f.nearest_subgradient(p, v - p), v - p, atol=1e-12)


@every_valued
def test_traits(f):
    v = points(f, 50)
    p, q = f.prox(v, 0.1), f.prox(points(f, 50, seed=1), 0.1)
    assert (f.value(f.prox(v, 100.0)) >= f.minimum - 1e-15).all()
    assert f.full_domain == np.isfinite(f.value(v)).all()
    np.testing.assert_allclose(f.project_domain(v), f.prox(v, 1e-40), atol=1e-8)
    if f.degree is not None:
        np.testing.assert_allclose(f.value(3 * p), 3**f.degree * f.value(p), rtol=1e-12, atol=1e-14)
    if f.curvature is not None:
        assert (lengths(f.gradient(p) - f.gradient(q)) <= f.curvature * lengths(p - q) * (1 + 1e-12)).all()


@every
def test_recession_is_the_limit_from_far_away(f):
    # f(s ·) / s tends to the recession function, and so do their proxes; the root of x^0.8 is slowest.
    v, far = points(f, 12), 1e30
    # The epigraph of x log x closes up only like 1 / log s.
    gap = np.abs(v).max() / np.log(far) if isinstance(f, Epigraph) and "NegEntropy" in label(f) else 1e-4
    np.testing.assert_allclose(f.recession().prox(v, 1.0), f.prox(far * v, far) / far, atol=gap)
