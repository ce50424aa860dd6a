import math
from functools import partial

from numpy.testing import assert_allclose

from splitmodel.schemes.scheme import Scheme
from tests.schemes.reference import Operators, over_seeds, random_scheme, weighted


def test_two_nodes_print_davis_yin():
    assert str(Scheme.from_graph("sequential", 2, smooth=1)).splitlines()[2:] == [
        "x1 = J(A1, gamma, z1)",
        "b1 = B1(x1)",
        "x2 = J(A2, gamma, -z1 + 2*x1 - gamma*b1)",
        "w1 = z1 - theta*(x1 - x2)",
        "y = J(A1, gamma, w1)",
        "r = gamma_next/gamma",
        "z1_next = r*w1 + (1 - r)*y",
    ]


@over_seeds
def test_the_printed_equations_are_the_iteration(rng):
    scheme = random_scheme(rng)
    operators, z = Operators(scheme, rng), rng.normal(size=(scheme.m, 2))
    names = {"J": operators.resolvent, "sqrt": math.sqrt, "gamma": 0.7, "gamma_next": 0.4, "theta": 0.9}
    names |= {f"A{i + 1}": i for i in range(scheme.n)}
    names |= {f"B{j + 1}": partial(operators.gradient, j) for j in range(scheme.p)}
    names |= {f"z{e + 1}": row for e, row in enumerate(z)}
    exec(scheme.equations(), names)

    x = operators.sweep(z, 0.7)
    following = operators.relocate("cheap", z - 0.9 * scheme.M.T @ x, 0.7, 0.4)
    assert_allclose([names[f"x{i + 1}"] for i in range(scheme.n)], x, atol=1e-10)
    assert_allclose([names[f"z{e + 1}_next"] for e in range(scheme.m)], following, atol=1e-10)


def test_latex():
    scheme = Scheme.from_graph(weighted((0, 1, 2), (1, 2, 1.5e-7)))
    text = scheme.latex()
    assert r"x_{1} &= J_{\frac{1}{2} \gamma A_{1}}\left(\sqrt{\frac{1}{2}} z_{1}\right) \\" in text
    assert r"3 \cdot 10^{-7} x_{2}" in text
    assert text.count("{") == text.count("}") and text.count(r"\left") == text.count(r"\right")
    assert scheme._repr_latex_() == f"$$\n{text}\n$$"
    assert Scheme.from_graph("complete", 30)._repr_latex_() is None
