"""Models whose groups hold entries of very unlike sizes, which stall if those share one step."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm
from tests.modelling.solved.oracle import agree, reference


def channel(lib):
    gains = np.logspace(-1, 3, 30)
    power, band = lib.Variable(30, name="power"), lib.Variable(30, name="band")
    signal = lib.multiply(gains, power)
    limits = [lib.sum(power) <= 1, lib.sum(band) <= 1, power >= 0, band >= 0.003]
    return lib.Problem(lib.Minimize(lib.sum(lib.kl_div(band, band + signal) - signal)), limits)


def fair_shares(lib):
    uses = np.abs(np.random.default_rng(0).normal(size=(10, 40))) * np.logspace(-2, 2, 40)
    x = lib.Variable(40)
    cost = -lib.geo_mean(x) if lib is sm else -lib.sum(lib.log(x))
    return lib.Problem(lib.Minimize(cost), [uses @ x <= uses.sum(axis=1)])


def log_concave_density(lib):
    counts = np.histogram(np.random.default_rng(1).gamma(3, size=4000), 200)[0]
    logs = lib.Variable(200)
    return lib.Problem(lib.Minimize(lib.log_sum_exp(logs) - counts @ logs / 4000), [lib.diff(logs, 2) <= 0])


def softmax(lib, rows=130, columns=40):
    rng = np.random.default_rng(2)
    features = (rng.normal(size=(rows, columns)) + 3) * np.logspace(-1.5, 1.5, columns)
    truth = rng.normal(size=(columns, 5)) / features.std(axis=0)[:, None]
    labels = np.eye(5)[
        ((features - features.mean(axis=0)) @ truth + rng.gumbel(size=(rows, 5))).argmax(axis=1)
    ]
    W = lib.Variable((columns, 5))
    loss = lib.sum(lib.log_sum_exp(features @ W, axis=1)) - lib.sum(lib.multiply(labels, features @ W))
    return lib.Problem(lib.Minimize(loss + 0.3 * lib.sum(lib.abs(W))))


@pytest.mark.parametrize("build", [channel, log_concave_density, softmax])
def test_they_need_few_iterations(build):
    problem = build(sm)
    problem.solve(max_iters=300)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(reference(build(cvxpy)).value, rel=1e-5)


def test_a_geometric_mean_has_the_maximiser_of_the_logarithms():
    problem, expected = fair_shares(sm), reference(fair_shares(cvxpy))
    problem.solve(max_iters=100)
    assert problem.status == "optimal"
    assert problem.variables()[0].value == pytest.approx(expected.variables()[0].value, rel=1e-3)


def test_duals_beside_a_centred_soft_maximum():
    def bounded(lib):
        problem = softmax(lib, 60, 4)
        (W,) = problem.variables()
        return lib.Problem(lib.Minimize(problem.objective.args[0] + lib.sum_squares(W)), [W[1] - W[2] >= 0.2])

    agree(bounded)


def test_hopeless_gradients_do_not_use_up_their_patience():
    rng = np.random.default_rng(3)
    points = np.hstack([rng.normal(size=(15, 3)) @ rng.normal(size=(3, 30)) for _ in range(3)])
    C = sm.Variable((90, 90))
    cost = sm.sum(sm.abs(C)) + 2 * sm.sum_squares(
        (points + 0.05 * rng.normal(size=points.shape)) @ C - points
    )
    problem = sm.Problem(cost, [sm.diag(C) == 0, sm.sum(C, axis=0) == 1])
    problem.solve(max_iters=500)
    assert problem.status == "optimal"
