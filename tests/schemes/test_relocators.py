import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

from splitmodel.schemes.scheme import Scheme
from tests.schemes.reference import KINDS, Operators, over_seeds, random_scheme


@pytest.mark.parametrize(
    ("tree", "c"), [("sequential", [3, 4, 3]), ("inward_star", [3, 1, -1]), ("outward_star", [-1, 1, 3])]
)
def test_c_on_four_nodes(tree, c):
    assert Scheme.from_graph(tree, 4).relocator.tolist() == [1, 1, 1]
    assert Scheme.from_graph("complete", 4, subgraph=tree).relocator.tolist() == c


@pytest.mark.parametrize("tree", ["sequential", "inward_star", "outward_star"])
@over_seeds
def test_the_papers_closed_forms(tree, rng):
    n = int(rng.integers(2, 9))
    graph = Scheme.from_graph(tree, n).graph.copy()
    graph.add_edges_from(sorted(rng.choice(n, 2, replace=False).tolist()) for _ in range(n))
    surplus = np.array([graph.degree(i) - 2 * graph.in_degree(i) for i in range(n)])
    c = {"inward_star": surplus[:-1], "outward_star": -surplus[1:], "sequential": surplus.cumsum()[:-1]}[tree]
    scheme = Scheme.from_graph(graph, subgraph=tree)
    assert_allclose(scheme.relocator, c, atol=1e-12)
    assert_allclose(scheme.relocation_matrix("graph"), np.linalg.pinv(scheme.M) * surplus, atol=1e-12)
    arcs_at_first = scheme.subgraph.degree(0)
    expected = 3 + 2 * norm(c) * arcs_at_first**0.5 / graph.degree(0)
    assert scheme.relocator_lipschitz("cheap", 1, 3) == pytest.approx(expected)


@pytest.mark.parametrize("kind", KINDS)
@over_seeds
def test_fixed_points_map_to_fixed_points_as_a_semigroup(kind, rng):
    operators = Operators(random_scheme(rng), rng)
    gamma, delta, epsilon = rng.uniform(0.1, 3, 3)
    zero, z = operators.fixed_point(gamma)
    moved = operators.relocate(kind, z, gamma, delta)
    assert_allclose(operators.sweep(moved, delta) - zero, 0, atol=1e-8)
    direct = operators.relocate(kind, z, gamma, epsilon)
    assert_allclose(operators.relocate(kind, moved, delta, epsilon), direct, atol=1e-8)


@over_seeds
def test_the_cheap_relocator_keeps_the_first_resolvent(rng):
    operators = Operators(random_scheme(rng), rng)
    z, (gamma, delta) = rng.normal(size=(operators.scheme.m, 2)), rng.uniform(0.1, 3, 2)
    moved = operators.relocate("cheap", z, gamma, delta)
    assert_allclose(operators.sweep(moved, delta)[0], operators.sweep(z, gamma)[0], atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@over_seeds
def test_lipschitz_constants_bound_sampled_pairs(kind, rng):
    scheme = random_scheme(rng)
    operators, (gamma, delta) = Operators(scheme, rng), 10 ** rng.uniform(-2, 1, 2)
    constant = scheme.relocator_lipschitz(kind, gamma, delta, betas=operators.betas)
    # Q is affine here, so pairs along a basis give its exact constant.
    base = rng.normal(size=(scheme.m, 2))
    points = [base, *(base + np.eye(base.size).reshape(-1, *base.shape))]
    images = np.array([operators.relocate(kind, z, gamma, delta).ravel() for z in points])
    assert norm(images[1:] - images[0], 2) <= constant * (1 + 1e-9)
    assert scheme.relocator_lipschitz(kind, gamma, gamma, betas=operators.betas) == 1


@over_seeds
def test_mu_makes_the_iteration_conically_averaged(rng):
    scheme = random_scheme(rng)
    operators = Operators(scheme, rng)
    mu = scheme.mu(operators.betas)
    gamma = rng.uniform(0.1, 3.9) / (mu or 1)
    for step, z in rng.normal(size=(5, 2, scheme.m, 2)):
        change = scheme.M.T @ (operators.sweep(z + step, gamma) - operators.sweep(z, gamma))
        assert norm(step - (2 - gamma * mu / 2) * change) <= norm(step) * (1 + 1e-8)


def test_bad_arguments():
    scheme = Scheme.from_graph("ring", 3, smooth=1)
    with pytest.raises(ValueError, match="Did you mean 'cheap'"):
        scheme.relocation_matrix("cheep")
    with pytest.raises(ValueError, match="needs betas"):
        scheme.relocator_lipschitz("general", 1, 2)
    with pytest.raises(ValueError, match="positive"):
        scheme.relocator_lipschitz("cheap", 0, 2)
