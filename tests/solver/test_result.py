import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import splitmodel as sm
from splitmodel.solver.result import LazyMu
from tests.solver.instances import BETA, DATA, SIZE, TARGET, clip, lasso, shrink


def test_the_history_has_what_the_callback_saw():
    seen = []
    history = lasso().solve(callback=seen.append).history
    for name in ("gamma", "primal_residual", "dual_residual"):
        assert_array_equal(getattr(history, name), [getattr(iterate, name) for iterate in seen])


def test_mu_comes_from_the_global_constants():
    assert lasso().solve().mu == BETA
    assert lasso().solve(graph=sm.graphs.named("complete", 4)).mu == pytest.approx(BETA / 2)
    assert lasso(None).solve().mu is None
    assert sm.Inclusion([shrink, clip], shape=SIZE).solve().mu == 0


def test_mu_is_computed_once_and_only_on_demand():
    calls = []
    mu = LazyMu(sm.Scheme.from_graph("sequential", 2, smooth=1), lambda: calls.append(1) or [3.0])
    assert not calls
    assert (mu(), mu(), calls) == (3, 3, [1])


def test_a_problems_result_pickles_without_its_plan():
    x = sm.Variable(SIZE)
    problem = sm.Problem(0.5 * sm.sum_squares(DATA @ x - TARGET) + sm.norm1(x))
    problem.solve(presolve=False)
    stored = pickle.dumps(problem.result)
    assert b"compiler" not in stored
    assert BETA * (1 - 1e-9) <= pickle.loads(stored).mu == problem.result.mu <= 1.1 * BETA


@pytest.mark.parametrize("options", [{}, {"stepsize": "constant", "tol": 0, "max_iters": 1}])
def test_the_plot_shows_the_history(options):
    result = lasso().solve(**options)
    figure = result.plot()
    figure.canvas.draw()
    residuals, stepsize = figure.axes
    primal = result.history.primal_residual
    assert_array_equal(residuals.lines[0].get_ydata(), np.where(primal > 0, primal, np.nan))
    assert_array_equal(stepsize.lines[0].get_ydata(), result.history.gamma)
    plt.close(figure)
