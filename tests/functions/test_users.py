"""Users' own terms, and the checks on them."""

import pickle

import numpy as np
import pytest

from splitmodel.functions.checking import check_function, gradient_is_consistent, prox_is_consistent
from splitmodel.functions.epigraph import Sublevel
from splitmodel.functions.user import UserProx, UserSmooth
from tests.functions.by_hand import l1, shrink
from tests.functions.table import VALUED, label


def ball(v, t):
    return v / max(np.linalg.norm(v), 1)


def cases(width, count=25):
    rng = np.random.default_rng(0)
    for _ in range(count):
        size = 10 ** rng.uniform(-9, 9)
        yield size * rng.standard_normal((width, 1)), size * 10 ** rng.uniform(-8, 0)


def test_user_code_gets_a_copy_in_its_own_shape():
    def prox(v, t):
        assert v.shape == (2, 3) and isinstance(t, float)
        v /= 1 + 2 * t
        return v

    v = np.arange(6.0)[:, None]
    f = UserProx(prox, lambda v: (v**2).sum(), (2, 3), "ridge")
    np.testing.assert_array_equal(f.prox(v, np.array([0.5])), np.arange(6.0)[:, None] / 2)
    assert f.value(v) == [55] and not f.trusted and not f.is_set


def test_a_user_prox_pickles_and_bounds_a_set():
    f = pickle.loads(pickle.dumps(UserProx(shrink, l1, (2,), "l1")))
    np.testing.assert_allclose(Sublevel(f, 1.0).prox(np.array([[3.0], [2.5]]), 1.0), [[0.75], [0.25]])
    assert not Sublevel(f, 1.0).trusted


def test_wrong_results_name_the_term():
    v = np.ones((3, 1))
    with pytest.raises(ValueError, match=r"prox of mine must return shape \(3,\).*\(2,\)"):
        UserProx(lambda v, t: v[:2], None, (3,), "mine").prox(v, 1.0)
    with pytest.raises(ValueError, match="value of mine must return one number"):
        UserProx(shrink, np.abs, (3,), "mine").value(v)
    with pytest.raises(TypeError, match=r"gradient of mine .* None"):
        UserSmooth(l1, lambda v: None, (3,), name="mine").gradient(v)
    with pytest.raises(ValueError, match="Lipschitz constant of mine"):
        UserSmooth(l1, np.sign, (3,), -1.0, "mine")


@pytest.mark.parametrize(
    "prox, value",
    [
        (shrink, l1),
        (shrink, lambda v: l1(v) + 1e9),
        (ball, None),
        (ball, lambda v: 0.0 if np.linalg.norm(v) <= 1 else np.inf),
        (lambda v, t: v - v.mean(), None),
        (lambda v, t: (v + 2 * t) / (1 + 2 * t), lambda v: v @ v - 2 * v.sum() + 4),
        (lambda v, t: shrink(v, t) * (1 + 1e-9), l1),
    ],
)
def test_a_right_prox_passes(prox, value):
    f = UserProx(prox, value, (4,), "right")
    assert all(prox_is_consistent(f, v, step) for v, step in cases(4))
    assert str(check_function(f)) == "right passed every check."


@pytest.mark.parametrize("f", VALUED, ids=label)
def test_our_own_functions_pass(f):
    for v, step in cases(f.width, 3):
        assert prox_is_consistent(f, v, step)
        assert not f.curvature or gradient_is_consistent(f, v)


@pytest.mark.parametrize(
    "prox",
    [
        lambda v, t: shrink(v, 2 * t),
        lambda v, t: shrink(v, 0.9 * t),
        lambda v, t: shrink(v, 1.0),
        lambda v, t: v,
        lambda v, t: v * np.nan,
    ],
)
def test_a_wrong_prox_is_caught(prox):
    f = UserProx(prox, l1, (4,), "wrong")
    for step in (1e-6, 0.1, 1.0):
        assert not prox_is_consistent(f, np.array([[3.0], [-2.0], [0.2], [0.0]]), step)
    assert not check_function(f) and "wrong failed" in str(check_function(f))


def test_a_wrong_threshold_is_caught_in_any_units():
    f = UserProx(lambda v, t: shrink(v, 0.5 * t), l1, (4,), "wrong")
    assert not any(prox_is_consistent(f, v, step) for v, step in cases(4))


def test_a_nonconvex_set_is_caught():
    sphere = UserProx(lambda v, t: v / np.linalg.norm(v), None, (3,), "sphere")
    assert "nonexpansive" in str(check_function(sphere))


@pytest.mark.parametrize(
    "value, gradient",
    [
        (lambda v: v @ v, lambda v: 2 * v),
        (lambda v: v @ v + 1e12, lambda v: 2 * v),
        (lambda v: v @ v - 2 * v.sum() + 4, lambda v: 2 * v - 2),
        (lambda v: (np.logaddexp(v, -v) - np.log(2)).sum(), np.tanh),
        (lambda v: (np.maximum(v, 0) ** 2).sum(), lambda v: 2 * np.maximum(v, 0)),
    ],
)
def test_a_right_gradient_passes(value, gradient):
    f = UserSmooth(value, gradient, (4,), 2.0, "right")
    assert all(
        gradient_is_consistent(f, v) for v in [np.zeros((4, 1)), np.ones((4, 1)), *(v for v, _ in cases(4))]
    )
    assert check_function(f)


@pytest.mark.parametrize("gradient", [lambda v: v - 1, lambda v: 2 * v, lambda v: 2 - 2 * v])
def test_a_wrong_gradient_is_caught_even_where_it_vanishes(gradient):
    f = UserSmooth(lambda v: ((v - 1) ** 2).sum(), gradient, (4,), name="wrong")
    assert not any(gradient_is_consistent(f, np.full((4, 1), x)) for x in (0.0, 1.0, 7.0))
    assert "finite differences" in str(check_function(f))


def test_concavity_and_a_low_constant_are_reported():
    assert "not convex" in str(check_function(UserSmooth(lambda v: -v @ v, lambda v: -2 * v, (3,))))
    w = np.append(np.ones(99), 5.0)
    assert "Lipschitz" in str(
        check_function(UserSmooth(lambda v: w @ v**2, lambda v: 2 * w * v, (100,), 8.0))
    )
