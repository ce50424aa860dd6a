"""A Parameter that moves: the answers are those of new problems, and take fewer iterations."""

import numpy as np
import pytest

import splitmodel as sm
from splitmodel.compiler.running.faces import FaceSolver
from tests.modelling.solved.oracle import normal

A, noise = normal(0, 150, 40), normal(1, 150)


def support_vectors(weight):
    x = sm.Variable(40)
    margins = sm.multiply(np.sign(A[:, :5].sum(axis=1) + noise), A @ x)
    return sm.Problem(sm.sum(sm.pos(1 - margins)) + 3 * weight * sm.norm1(x))


def trend(weight):
    x = sm.Variable(150)
    return sm.Problem(sm.sum_squares(x - noise.cumsum()) + 30 * weight * sm.norm1(sm.diff(x, 2)))


def inequalities(weight):
    x = sm.Variable(40)
    return sm.Problem(sm.Maximize(abs(noise) @ A @ x), [A @ x <= abs(normal(2, 150)) + weight * abs(A[:, 0])])


@pytest.mark.parametrize("model", [support_vectors, trend, inequalities])
def test_a_path_beats_cold_starts_where_the_kinks_change(model):
    weight = sm.Parameter(nonneg=True)
    problem, saved = model(weight), 0
    for weight.value in np.geomspace(3, 0.3, 12):
        cold = model(weight.value)
        assert problem.solve() == pytest.approx(cold.solve(), rel=1e-5)
        saved += cold.result.iterations - problem.result.iterations
    assert saved > 0


@pytest.mark.parametrize("model", [support_vectors, trend, inequalities])
def test_an_unchanged_model_goes_on_where_it_ended(model):
    problem = model(sm.Parameter(nonneg=True, value=1.0))
    first = problem.solve()
    assert problem.solve() == pytest.approx(first, rel=1e-6)
    assert problem.result.iterations <= 5


SMOOTH_LOSSES = {
    "logistic": lambda x: sm.sum(sm.logistic(A @ x - noise)),
    "Huber": lambda x: sm.sum(sm.huber(A @ x - 3 * noise)),
    "Poisson": lambda x: sm.sum(sm.exp(A @ x)) - np.round(abs(noise)) @ A @ x,
}


@pytest.mark.parametrize("name", SMOOTH_LOSSES)
@pytest.mark.parametrize("penalty", [sm.norm1, sm.sum_squares])
def test_the_polish_finishes_warm_starts_of_a_lifted_loss(name, penalty):
    x, y, weight = sm.Variable(40), sm.Variable(40), sm.Parameter(nonneg=True)
    problem, counts = sm.Problem(SMOOTH_LOSSES[name](x) + weight * penalty(x)), []
    for weight.value in np.geomspace(6, 1, 12):
        cold = sm.Problem(SMOOTH_LOSSES[name](y) + weight.value * penalty(y))
        assert problem.solve() == pytest.approx(cold.solve(), rel=1e-6)
        assert problem.status == "optimal"
        np.testing.assert_allclose(x.value, y.value, atol=1e-4)
        counts.append([problem.result.iterations, cold.result.iterations])
    warm, cold = np.median(counts, axis=0)
    assert warm < cold / 2


def test_a_path_that_the_polish_cannot_follow_goes_back_to_lifted_rows(monkeypatch):
    monkeypatch.setattr(FaceSolver, "step", lambda *_: None)
    x, weight, counts = sm.Variable(40), sm.Parameter(nonneg=True), []
    problem = sm.Problem(sm.sum(sm.logistic(A.cumsum(axis=1) @ x - noise)) + weight * sm.sum_squares(x))
    for weight.value in np.geomspace(1, 0.01, 16):
        problem.solve(max_iters=60)
        assert problem.status == "optimal"
        counts.append(problem.result.gradient_calls)
    assert np.flatnonzero(counts).tolist() == [1, 3, 7, 15]


@pytest.mark.parametrize("shape", [(600, 800), (300, 60)])
def test_an_answer_of_zero_is_seen_early(shape):
    matrix, target, x = normal(4, *shape), normal(5, shape[0]), sm.Variable(shape[1])
    problem = sm.Problem(sm.sum_squares(matrix @ x - target) + 2.1 * abs(target @ matrix).max() * sm.norm1(x))
    problem.solve()
    assert (problem.status, x.value.any()) == ("optimal", False)
    assert problem.result.iterations <= 25


LOSSES = {
    "squares": lambda x: sm.sum_squares(A @ x - noise),
    "norm": lambda x: sm.norm2(A @ x - noise),
    "logistic": lambda x: sm.sum(sm.logistic(A @ x)),
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_path_whose_first_answers_are_all_zero(name):
    x, weight = sm.Variable(40), sm.Parameter(nonneg=True)
    loss = LOSSES[name](x)
    problem = sm.Problem(loss + weight * sm.norm1(normal(3, 50, 40) @ x))
    x.value = np.zeros(40)
    at_zero = loss.value
    for weight.value in (300, 200, 200, 100):
        assert problem.solve(max_iters=200) == pytest.approx(at_zero, rel=1e-6)
        assert problem.status == "optimal"
    weight.value = 0.01
    assert problem.solve() < at_zero
    assert problem.status == "optimal"
