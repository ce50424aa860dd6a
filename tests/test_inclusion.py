import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitmodel as sm
from tests.schemes.reference import NAMES
from tests.solver.instances import BETA, SIZE, SOLUTION, START, clip, gradient, lasso, pull, shrink

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("graph", ["auto", *NAMES])
def test_an_inclusion_that_is_no_minimisation(graph):
    skew = np.triu(np.ones((SIZE, SIZE)), 1)
    skew -= skew.T
    turn = np.eye(SIZE) + 0.1 * skew
    beta = np.linalg.norm(turn, 2) ** 2
    resolvents = [lambda v, t: np.linalg.solve(np.eye(SIZE) + t * skew, v), pull(START), pull(1.0, 2)]
    result = sm.Inclusion(resolvents, [(lambda x: turn @ x, beta)], shape=SIZE).solve(graph=graph, tol=1e-10)
    assert result.status == "optimal"
    assert_allclose(result.x, np.linalg.solve(skew + 3 * np.eye(SIZE) + turn, START + 2), atol=1e-8)


@pytest.mark.parametrize("shape", [(), 1, (2, 3), (2, 1, 2)])
def test_operators_and_iterates_have_the_users_shape(shape):
    centre, seen = np.full(shape, 0.5), []

    def forward(x):
        assert x.shape == centre.shape
        return x

    result = sm.Inclusion([clip, pull(centre)], [(forward, 1)], shape=shape).solve(callback=seen.append)
    assert result.x.shape == centre.shape
    assert seen[0].x.shape == (2, *centre.shape)
    assert_allclose(result.x, 0.25, atol=1e-5)


def test_operators_may_overwrite_their_argument():
    def forward(x):
        x[:] = gradient(x)
        return x

    inclusion = sm.Inclusion(
        [shrink, lambda v, t: np.clip(v, -0.7, 0.7, out=v)], [(forward, BETA)], shape=SIZE
    )
    assert inclusion.solve().x.tolist() == lasso().solve().x.tolist()


def test_a_larger_graph_is_padded_and_a_smaller_refused():
    result = lasso().solve(graph=sm.graphs.random(5, seed=0), tol=1e-9)
    assert result.scheme.n == 5
    assert_allclose(result.x, SOLUTION, atol=1e-7)
    with pytest.raises(ValueError, match="2 nodes, but the problem needs 3"):
        sm.Inclusion([clip] * 3, shape=2).solve(graph=sm.graphs.named("sequential", 2))


@pytest.mark.parametrize("second", [{}, {"stepsize": 0.1 / BETA}, {"graph": "complete"}, {"graph": "ring"}])
def test_a_warm_start_holds_for_another_stepsize_or_graph(second):
    inclusion = sm.Inclusion([shrink, clip, pull(START)], [(gradient, BETA)], shape=SIZE)
    cold = inclusion.solve(graph="sequential", tol=1e-11)
    assert inclusion.solve(**second).iterations == 1
    assert inclusion.solve(graph="sequential", tol=1e-11, warm_start=False).iterations == cold.iterations


def test_solving_again_goes_on():
    inclusion, whole = lasso(), lasso().solve(stepsize="constant")
    inclusion.solve(stepsize="constant", tol=0, max_iters=10)
    # The last sweep is repeated.
    assert inclusion.solve(stepsize="constant").iterations == whole.iterations - 9


def test_a_copy_starts_cold():
    inclusion = lasso()
    first = inclusion.solve()
    assert copy.copy(inclusion).solve().iterations == first.iterations
    assert inclusion.result is first


def test_an_interruption_keeps_the_last_point():
    def interrupt(iterate):
        if iterate.k == 5:
            raise KeyboardInterrupt

    inclusion = lasso()
    with pytest.raises(KeyboardInterrupt):
        inclusion.solve(callback=interrupt)
    assert (inclusion.result.status, inclusion.result.iterations) == ("user_limit", 6)
    assert_allclose(inclusion.solve().x, SOLUTION, atol=1e-4)


def test_verbose_prints_the_scheme_the_progress_and_the_outcome(capsys):
    result = lasso().solve(verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert "2 resolvents" in lines[0]
    assert lines[-2].split()[0] == str(result.iterations - 1)
    assert lines[-1].startswith("optimal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_iter": 5}, "Did you mean 'max_iters'"),
        ({"gamma": 1}, "Did you mean 'stepsize'"),
        ({"presolve": False}, "no option 'presolve'"),
        ({"stepsize": "adaptiv"}, "Did you mean 'adaptive'"),
        *(
            ({"stepsize": bad}, "stepsize must be")
            for bad in (0, -1, np.nan, [], [1, 0], True, None, [[1], 2])
        ),
        ({"relocator": "fast"}, "no relocator"),
        ({"backend": "gpu"}, "no backend"),
        ({"graph": "rnig"}, "Did you mean 'ring'"),
        ({"tol": -1}, "tol must be"),
        ({"max_iters": 0}, "max_iters must be"),
        ({"max_iters": 2.5}, "max_iters must be"),
        ({"time_limit": np.nan}, "time_limit must be"),
        ({"relaxation": 0}, "relaxation must be"),
        ({"callback": 3}, "callback must be"),
        ({"accelerate": "no"}, "True or False"),
        *(({"warm_start": bad}, "warm_start must be") for bad in (np.zeros(2), START * np.nan, "yes")),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lasso().solve(**options)


@pytest.mark.parametrize(
    ("resolvents", "cocoercive", "shape", "message"),
    [
        ([clip, 3], [], 2, "Resolvent 2 must be a function"),
        ([clip], [gradient], SIZE, "must be a pair"),
        ([clip], [(gradient, -1)], SIZE, "beta ≥ 0"),
        ([clip], [], 0, "shape must be"),
        ([clip], [], 2.0, "shape must be"),
        ([clip, lambda v, t: v[:1]], [], 2, r"Resolvent 2 must return real numbers of shape \(2,\)"),
        ([clip, lambda v, t: None], [], 2, "Resolvent 2 must return"),
        ([clip], [(lambda x: 1j * x, 1)], 2, "B1 must return real numbers"),
    ],
)
def test_bad_operators_are_refused(resolvents, cocoercive, shape, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sm.Inclusion(resolvents, cocoercive, shape=shape).solve()
