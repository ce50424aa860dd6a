from fractions import Fraction

import pytest
import sympy

from splitmodel.schemes.scheme import Scheme
from tests.schemes.reference import NAMES, over_seeds, random_graphs, weighted

HALF, TINY = Fraction(1, 2), Fraction(1, 10**15)


def unproved(scheme):
    claims = enumerate(scheme.certify().claims, 1)
    return {number: claim.verdict for number, claim in claims if claim.verdict != "proved"}


@pytest.mark.parametrize("name", NAMES)
def test_named_graphs_are_proved(name):
    certificate = Scheme.from_graph(name, 7, smooth=2, routing="spread").certify()
    assert certificate and certificate.exact
    assert str(certificate).count(" proved  ") == 7


@over_seeds
def test_float_weights_are_proved(rng):
    graph, subgraph = random_graphs(rng)
    assert Scheme.from_graph(graph, subgraph=subgraph, smooth=2, routing="spread").certify().exact


def test_roots_stay_exact():
    assert "c = (sqrt(2), sqrt(3)/3)" in str(
        Scheme.from_graph(weighted((0, 1, 2), (1, 2, Fraction(1, 3)))).certify()
    )
    assert Scheme.from_graph(weighted((0, 1, sympy.sqrt(2)), (1, 2, sympy.pi))).certify().exact


def test_matrices_that_come_from_no_graph():
    root = sympy.sqrt(2) / 8
    M = [[root, 0], [root, HALF / 2], [-2 * root, -HALF / 2]]
    N = [[0, 0, 0], [2, 0, 0], [-HALF / 2, 2, 0]]
    certificate = Scheme([Fraction(7, 8), 2, Fraction(7, 8)], M, N).certify()
    assert certificate.exact
    assert "rank 2" in certificate.claims[3].evidence


def test_rounded_floats_are_owned_up_to():
    scheme = Scheme([1, 1], [[2**0.5], [-(2**0.5)]], [[0, 0], [2, 0]])
    assert scheme.certify() and not scheme.certify().exact
    assert unproved(scheme) == {4: "holds to rounding"}
    assert unproved(Scheme.from_graph("ring", 3, routing=[(0, {1: 0.3, 2: 0.7})])) == {2: "holds to rounding"}


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        ({"M": [[HALF], [TINY - HALF]]}, {1, 4, 7}),
        ({"P": [[0], [1 + TINY]]}, {2}),
        ({"R": [[1 - TINY, 0]]}, {3}),
        ({"M": [[1 + TINY], [-1 - TINY]]}, {4}),
        ({"D": [HALF, HALF + TINY]}, {5, 7}),
    ],
)
def test_exact_near_misses_fail(change, failing):
    exact = {"D": [HALF, HALF], "M": [[1], [-1]], "N": [[0, 0], [1, 0]], "P": [[0], [1]], "R": [[1, 0]]}
    scheme = Scheme(**exact | change)
    assert not scheme.certify()
    assert unproved(scheme) == dict.fromkeys(failing, "fails")
