"""Iterate by iterate against the classical methods, each written out as it is published."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm
from tests.solver.instances import BETA, SIZE, START, clip, gradient, identity, iterates, lasso, pull, shrink

TARGETS = {
    "constant": lambda k, gamma, x, w: gamma,
    "ratio": lambda k, gamma, x, w: np.linalg.norm(x) / np.linalg.norm(x - w),
    "davis_yin": lambda k, gamma, x, w: (
        (-2 * gamma**2 * 0.01 / (2 * BETA) + math.sqrt(gamma**4 * 0.01**2 / BETA**2 + 4 * gamma**2)) / 2
    ),
    "harmonic": lambda k, gamma, x, w: 1 / (k + 1),
}


def assert_iterate(iterate, gamma, x, z):
    assert iterate.gamma == pytest.approx(gamma, rel=1e-12)
    assert_allclose(iterate.x, x, rtol=0, atol=1e-11)
    assert_allclose(iterate.z, z, rtol=0, atol=1e-11)


@pytest.mark.parametrize("theta", [1.0, 0.45])
@pytest.mark.parametrize("rule", TARGETS)
def test_algorithm_1(rule, theta):
    gamma, z = 1 / BETA, START
    x = shrink(z, gamma)
    for k, iterate in enumerate(iterates(lasso(), 60, stepsize=rule, relaxation=theta, warm_start=START)):
        y = clip(2 * x - z - gamma * gradient(x), gamma)
        assert_iterate(iterate, gamma, [x, y], [z])
        w = z + theta * (y - x)
        x = shrink(w, gamma)
        zeta = 0.1 / (k + 1) ** 1.5
        following = (1 - zeta) * gamma + zeta * min(TARGETS[rule](k, gamma, x, w), 1.99 / BETA)
        z = following / gamma * w + (1 - following / gamma) * x
        gamma = following


def test_douglas_rachford():
    other, z = pull(np.arange(SIZE)), START
    inclusion = sm.Inclusion([shrink, other], shape=SIZE)
    for iterate in iterates(inclusion, 30, stepsize=0.6, relaxation=1.5, warm_start=START):
        x = shrink(z, 0.6)
        y = other(2 * x - z, 0.6)
        assert_iterate(iterate, 0.6, [x, y], [z])
        z = z + 1.5 * (y - x)


def test_forward_backward_with_varying_steps():
    gammas, x = np.random.default_rng(1).uniform(0.2, 1.9, 30) / BETA, START
    inclusion = sm.Inclusion([identity, shrink], [(gradient, BETA)], shape=SIZE)
    for gamma, iterate in zip(
        gammas, iterates(inclusion, 30, stepsize=gammas, warm_start=START), strict=True
    ):
        following = shrink(x - gamma * gradient(x), gamma)
        assert_iterate(iterate, gamma, [x, following], [x])
        x = following


@pytest.mark.parametrize("n", [3, 5])
def test_malitsky_tam_is_the_ring(n):
    """Their z, step and relaxation are half of ours, as every node of the ring has degree 2."""
    J = [shrink, clip, *(pull(i * START, 0.3) for i in range(n - 2))]
    z, step, relaxation = np.zeros((n - 1, SIZE)), 0.4, 0.9
    options = {"graph": "ring", "stepsize": 2 * step, "relaxation": 2 * relaxation}
    for iterate in iterates(sm.Inclusion(J, shape=SIZE), 30, **options):
        x = [J[0](z[0], step)]
        for i in range(1, n - 1):
            x.append(J[i](z[i] - z[i - 1] + x[i - 1], step))
        x.append(J[-1](x[0] + x[-1] - z[-1], step))
        assert_iterate(iterate, 2 * step, x, 2 * z)
        z = z + relaxation * np.diff(x, axis=0)
