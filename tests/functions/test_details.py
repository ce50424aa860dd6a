"""What is particular to one function."""

import numpy as np
import pytest
import scipy.sparse
import scipy.special

from splitmodel.functions.box import Box
from splitmodel.functions.calculus import Sum
from splitmodel.functions.entropy import KLDiv
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.functions.exponential import NegEntropy
from splitmodel.functions.norms import Norm2
from splitmodel.functions.piecewise import Abs, Huber, Pos, Square
from splitmodel.functions.pnorm import PNorm
from splitmodel.functions.power import Power
from splitmodel.functions.quadratic import Quadratic
from splitmodel.functions.roots import newton, secant, wright_omega
from splitmodel.functions.rotated import QuadOverLin
from splitmodel.functions.spectral import LambdaMax, NegLogDet, NuclearNorm, PSDCone

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def normal(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize("f", [Abs(), Pos(), Norm2(3), Sum(Abs(), 3), PNorm(3, 3)], ids=repr)
def test_zeros_are_exact(f):
    assert not f.prox(np.abs(normal(f.width, 9)), 30.0).any()


def test_equal_functions_are_of_one_kind():
    assert Epigraph(Sum(Huber(2.0), 3)).kind == Epigraph(Sum(Huber(2.0), 3)).kind
    assert len({f.kind for f in (Abs(), Pos(), Huber(1.0), Huber(2.0), PSDCone(2), LambdaMax(2))}) == 6


@pytest.mark.parametrize(
    "make", [lambda a: Box(-a, a), lambda a: Sublevel(Square(), a), lambda a: Sublevel(Sum(Huber(), 2), a)]
)
def test_data_follows_its_groups(make):
    first, second = make(np.array([0.1, 0.2])), make(np.array([np.inf, 0.4]))
    joined, v = first.join([first, second]), 3 * normal(first.width, 4)
    apart = np.hstack([first.prox(v[:, :2], 1.0), second.prox(v[:, 2:], 1.0)])
    assert first.kind == second.kind
    np.testing.assert_allclose(joined.prox(v, 1.0), apart, rtol=1e-13)
    np.testing.assert_allclose(
        joined.take(np.array([3, 0])).prox(v[:, [3, 0]], 1.0), apart[:, [3, 0]], rtol=1e-13
    )


@pytest.mark.parametrize(
    "f, answer",
    [
        (Sum(Abs(), 2), [0, 0]),
        (Sum(Square(), 2), [0, 0]),
        (Sum(Huber(), 2), [0, 0]),
        (Sum(Power(4, whole_line=True), 2), [0, 0]),
        (Sum(NegEntropy(), 2), [1 / np.e, 1 / np.e]),
        (PNorm(2, 3), [0, 0]),
        (KLDiv(), [2, 2]),
        (QuadOverLin(2), [0, 3]),
    ],
    ids=repr,
)
def test_a_sublevel_set_at_the_minimum(f, answer):
    projected = Sublevel(f, np.array([f.minimum])).prox(np.array([[1.0], [3.0]]), 1.0)
    np.testing.assert_allclose(projected[:, 0], answer, atol=1e-14)


def test_a_small_ball_holds_a_far_point():
    p = Sublevel(Sum(Abs(), 5), 1e-6).prox(1e12 * normal(5, 7), 1.0)
    np.testing.assert_allclose(np.abs(p).sum(axis=0), 1e-6, rtol=1e-14)


@pytest.mark.parametrize("shape", [(40, 25), (25, 40)])
@pytest.mark.parametrize("step", [1e-9, 3e-5, 1e-2, 2.0])
def test_nuclear_prox_by_either_route(shape, step):
    left, _, right = np.linalg.svd(normal(2, *shape), full_matrices=False)
    values, steps = np.geomspace(1, 1e-10, 25), np.array([step, 2 * step])
    v = ((left * values) @ right).reshape(2, -1).T
    exact = ((left * np.maximum(values - steps[:, None, None], 0)) @ right).reshape(2, -1).T
    np.testing.assert_allclose(NuclearNorm(*shape).prox(v, steps), exact, rtol=0, atol=1e-11)


@pytest.mark.parametrize("f", [PSDCone(6), LambdaMax(6), NegLogDet(6)], ids=repr)
def test_symmetry_is_exact_and_skew_passes(f):
    a = normal(6, 6)
    p = f.prox((a + a.T).reshape(-1, 1), 0.5).reshape(6, 6)
    np.testing.assert_array_equal(p, p.T)
    np.testing.assert_allclose(f.prox(2 * a.reshape(-1, 1), 0.5).reshape(6, 6), p + a - a.T, atol=1e-13)


def test_log_det_is_accurate_in_mixed_units():
    rows, units = normal(20, 6), np.array([1e-4, 1e4, 1.0, 1e-3, 1e5, 1e-5])
    matrix = units[:, None] * (rows.T @ rows) * units
    expected = np.linalg.slogdet(rows.T @ rows)[1] + 2 * np.log(units).sum()
    assert -NegLogDet(6).value(matrix.reshape(-1, 1)) == pytest.approx([expected], abs=1e-11)


def test_a_large_sparse_quadratic_stays_sparse():
    matrix = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(50_000, 50_000), format="csr")
    f, v, step = Quadratic(matrix), normal(50_000, 2), np.array([0.5, 3.0])
    p = f.prox(v, step)
    np.testing.assert_allclose(p + step * f.gradient(p), v, atol=1e-12)
    assert f.curvature == 8


def test_a_quadratic_recedes_along_its_null_space_only():
    matrix = np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 1e-30]])
    np.testing.assert_allclose(
        Quadratic(matrix).recession().prox(np.array([[1.0], [3], [5]]), 1.0), [[2], [2], [0]]
    )


def test_root_searches_survive_a_jump_in_a_huge_bracket():
    roots = np.array([-3e40, -1e-30, 0.0, 7.0])
    found = newton(lambda x: (np.where(x < roots, -1e300, 1e300), np.ones(4)), -1e200, 1e200, np.ones(4))
    np.testing.assert_allclose(found, roots, rtol=1e-15, atol=1e-299)
    roots, ones = np.array([1e-70, 7.0, 1e70]), np.ones(3)
    found = secant(lambda x: np.where(x < roots, -1.0, 1.0), -ones, 1e-100 * ones, 1e100 * ones, ones)
    np.testing.assert_allclose(found, roots, rtol=1e-14)


def test_wrights_function_on_long_arrays_is_scipys():
    z = np.concatenate([np.linspace(-699, 50, 5000), np.geomspace(1, 1e99, 500)])
    for given in (z, np.append(z, [-800, 1e200, -np.inf])):
        np.testing.assert_allclose(wright_omega(given), scipy.special.wrightomega(given), rtol=2e-14)
