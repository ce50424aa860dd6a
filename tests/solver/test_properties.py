"""The theory's identities, on the real iteration and over random schemes."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitmodel.backends.local import NumpyBackend
from splitmodel.backends.operators import Operators as Loaded
from splitmodel.solver.iteration import Iteration
from tests.schemes.reference import KINDS, Operators, over_seeds, random_scheme
from tests.solver.instances import affine_inclusion, iterates

close = partial(assert_allclose, rtol=1e-9, atol=1e-9)


class Machine:
    """An Iteration on a random scheme, whose sweep and relocator can be applied to any z."""

    def __init__(self, rng, kind="cheap"):
        self.scheme = scheme = random_scheme(rng)
        self.operators = operators = Operators(scheme, rng)
        self.iteration = Iteration(scheme, 2, NumpyBackend(), kind)
        resolvents = [lambda v, t, i=i: operators.resolvent(i, t, v) for i in range(scheme.n)]
        self.iteration.load(Loaded(resolvents, [partial(operators.gradient, j) for j in range(scheme.p)], 2))

    def _begin(self, z, gamma):
        self.iteration.space.place(z, gamma)
        self.iteration.first()

    def sweep(self, z, gamma):
        self._begin(z, gamma)
        self.iteration.rest()
        return self.iteration.space.copy_of_trial().x.copy()

    def relocate(self, z, gamma, delta):
        self._begin(z, gamma)
        self.iteration.relocate(delta)
        return self.iteration.space.copy_of_trial().z.copy()

    def step(self, z, gamma, theta):
        self.sweep(z, gamma)
        self.iteration.space.measure(False, False)
        self.iteration.space.accept()
        self.iteration.space.step(theta)
        return self.iteration.space.copy_of_trial().z.copy()


def stepsizes(rng, count):
    return 10 ** rng.uniform(-1, 0.5, count)


@pytest.mark.parametrize("kind", KINDS)
@over_seeds
def test_fixed_points_map_to_fixed_points(kind, rng):
    machine, (gamma, delta) = Machine(rng, kind), stepsizes(rng, 2)
    zero, z = machine.operators.fixed_point(gamma)
    close(machine.step(z, gamma, 1.0), z)
    moved = machine.relocate(z, gamma, delta)
    close(machine.step(moved, delta, 1.0), moved)
    close(machine.sweep(moved, delta), np.tile(zero, (machine.scheme.n, 1)))


@pytest.mark.parametrize("kind", KINDS)
@over_seeds
def test_the_semigroup_law(kind, rng):
    machine, (gamma, delta, epsilon) = Machine(rng, kind), stepsizes(rng, 3)
    # The cheap relocator obeys it everywhere, and the others on fixed points.
    z = rng.normal(size=(machine.scheme.m, 2)) if kind == "cheap" else machine.operators.fixed_point(gamma)[1]
    halfway = machine.relocate(z, gamma, delta)
    close(machine.relocate(halfway, delta, epsilon), machine.relocate(z, gamma, epsilon))
    close(machine.relocate(halfway, delta, gamma), z)


@over_seeds
def test_x1_survives_the_cheap_relocation(rng):
    machine, (gamma, delta) = Machine(rng), stepsizes(rng, 2)
    moved = machine.relocate(rng.normal(size=(machine.scheme.m, 2)), gamma, delta)
    assert machine.iteration.calls.resolvent == 1
    close(machine.iteration.space.copy_of_trial().x[0], machine.operators.sweep(moved, delta)[0])


@over_seeds
def test_conical_averagedness(rng):
    """The map is affine, so the inequality for all pairs of points is one about its matrix."""
    machine = Machine(rng)
    mu, m = machine.scheme.mu(machine.operators.betas), machine.scheme.m
    gamma, theta = rng.uniform(0.05, 3.9) / (mu or 1), rng.uniform(0.1, 4)
    eta = theta / (2 - gamma * mu / 2)
    origin = machine.step(np.zeros((m, 2)), gamma, theta)
    T = np.array(
        [(machine.step(unit.reshape(m, 2), gamma, theta) - origin).ravel() for unit in np.eye(2 * m)]
    )
    assert np.linalg.norm((T - (1 - eta) * np.eye(2 * m)) / eta, 2) <= 1 + 1e-9


def valid_steps(operators, rng, count):
    return rng.uniform(0.3, 1.9, count) / max(operators.scheme.mu(operators.betas), 1)


@pytest.mark.parametrize("kind", KINDS)
@over_seeds
def test_a_solve_follows_the_formulas(kind, rng):
    scheme = random_scheme(rng)
    operators, z = Operators(scheme, rng), np.zeros((scheme.m, 2))
    gammas = valid_steps(operators, rng, 6)
    options = {"graph": scheme, "stepsize": gammas, "relaxation": 0.8, "relocator": kind}
    for k, iterate in enumerate(iterates(affine_inclusion(operators), 5, **options)):
        x = operators.sweep(z, gammas[k])
        close(iterate.z, z)
        close(iterate.x, x)
        z = operators.relocate(kind, z - 0.8 * scheme.M.T @ x, gammas[k], gammas[k + 1])


@over_seeds
def test_the_printed_equations_give_the_backends_iterates(rng):
    scheme = random_scheme(rng)
    operators = Operators(scheme, rng)
    gammas = valid_steps(operators, rng, 6)
    names = {"J": operators.resolvent, "sqrt": math.sqrt, "theta": 0.8}
    names |= {f"A{i + 1}": i for i in range(scheme.n)}
    names |= {f"B{j + 1}": partial(operators.gradient, j) for j in range(scheme.p)}
    names |= {f"z{e + 1}_next": np.zeros(2) for e in range(scheme.m)}
    seen = iterates(affine_inclusion(operators), 5, graph=scheme, stepsize=gammas, relaxation=0.8)
    for k, iterate in enumerate(seen):
        names |= {f"z{e + 1}": names[f"z{e + 1}_next"] for e in range(scheme.m)}
        names |= {"gamma": gammas[k], "gamma_next": gammas[k + 1]}
        exec(scheme.equations(), names)
        close(iterate.z, [names[f"z{e + 1}"] for e in range(scheme.m)])
        close(iterate.x, [names[f"x{i + 1}"] for i in range(scheme.n)])


@pytest.mark.parametrize("kind", KINDS)
@over_seeds
def test_the_default_rule_finds_the_zero(kind, rng):
    operators = Operators(random_scheme(rng), rng)
    result = affine_inclusion(operators).solve(
        graph=operators.scheme, relocator=kind, tol=1e-9, max_iters=5000
    )
    assert result.status == "optimal"
    assert_allclose(result.x, operators.fixed_point(1.0)[0], rtol=1e-6, atol=1e-7)
