from collections import Counter

import pytest

import splitmodel as sm
from tests.solver.instances import BETA, SIZE, START, clip, gradient, pull, shrink


def solve_counted(beta=BETA, **options):
    calls = Counter()

    def counted(name, function):
        def call(*args):
            calls[name] += 1
            return function(*args)

        return call

    resolvents = [counted(f"J{i + 1}", J) for i, J in enumerate([shrink, clip, pull(START), pull(-START)])]
    forwards = [(counted("B1", gradient), beta), (counted("B2", lambda x: x), 1)]
    result = sm.Inclusion(resolvents, forwards, shape=SIZE).solve(tol=0, max_iters=20, **options)
    assert result.resolvent_calls == sum(calls[f"J{i + 1}"] for i in range(4))
    assert result.gradient_calls == calls["B1"] + calls["B2"]
    return set(calls.values())


@pytest.mark.parametrize("graph", ["sequential", "inward_star", "outward_star", "ring", "complete"])
@pytest.mark.parametrize(("relocator", "each"), [("cheap", 20), ("graph", 39), ("general", 39)])
def test_only_the_cheap_relocator_is_free(graph, relocator, each):
    assert solve_counted(graph=graph, stepsize="harmonic", relocator=relocator) == {each}


@pytest.mark.parametrize("relocator", ["cheap", "graph", "general"])
def test_an_unchanged_stepsize_needs_no_relocation(relocator):
    assert solve_counted(stepsize="constant", relocator=relocator) == {20}


def test_adaptation_and_acceleration_cost_no_calls():
    assert solve_counted() == {20}


def test_the_probe_for_an_unknown_constant_is_counted():
    assert solve_counted(beta=None) == {20, 22}
