import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

from splitmodel.functions.checking import check_function, prox_is_consistent
from splitmodel.functions.epigraph import Epigraph
from splitmodel.functions.exponential import Exp, Logistic, NegEntropy, NegLog
from splitmodel.functions.piecewise import Abs, Huber, Pos
from splitmodel.functions.power import Power
from splitmodel.functions.symbolic import Symbolic

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
x = sp.Symbol("x")


@pytest.mark.parametrize(
    "expression, domain, twin",
    [
        (sp.Abs(x), None, Abs()),
        (sp.Max(x, 0), None, Pos()),
        (sp.Piecewise((x**2, sp.Abs(x) <= 1), (2 * sp.Abs(x) - 1, True)), None, Huber(1.0)),
        (sp.exp(x), None, Exp()),
        (sp.log(1 + sp.exp(x)), None, Logistic()),
        (-sp.log(x), None, NegLog()),
        (x * sp.log(x), None, NegEntropy()),
        (x**4, None, Power(4, whole_line=True)),
        (sp.Abs(x) ** 1.5, None, Power(1.5, whole_line=True)),
        (-sp.sqrt(x), None, Power(0.5)),
        (x**3, (0, np.inf), Power(3)),
        (1 / x, (0, None), Power(-1)),
    ],
    ids=str,
)
def test_against_the_function_written_by_hand(expression, domain, twin):
    f = pickle.loads(pickle.dumps(Symbolic(expression, domain=domain)))
    rng = np.random.default_rng(0)
    v = rng.standard_normal((1, 40)) * 10 ** np.append(rng.uniform(-12, 12, 20), np.zeros(20))
    v[0, -1] = 0
    step = 10 ** np.append(rng.uniform(-18, 18, 20), rng.uniform(-1, 1, 20))
    p, exact = f.prox(v, step), twin.prox(v, step)
    assert (np.abs(p - exact) <= 1e-13 * (np.abs(v) + np.abs(exact))).all()
    assert np.isfinite(f.value(p)).all()
    np.testing.assert_allclose(f.value(v), twin.value(v), rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(f.gradient(exact[:, 20:]), twin.gradient(exact[:, 20:]), rtol=1e-13)
    np.testing.assert_array_equal(f.recession().prox(v, step), twin.recession().prox(v, step))
    assert (f.smooth, f.full_domain, f.curvature) == (twin.smooth, twin.full_domain, twin.curvature)
    assert prox_is_consistent(f, v[:, 20:], step[20:])


@pytest.mark.parametrize(
    "expression, bound",
    [
        (sp.log(sp.cosh(x)), 1),
        (sp.sqrt(1 + 4 * x**2), 4),
        (sp.log(1 + sp.exp(-0.5 * x)), 1 / 16),
        (sp.cosh(x), None),
    ],
    ids=str,
)
def test_curvature(expression, bound):
    assert Symbolic(expression).curvature == pytest.approx(bound)


def test_kinks_and_ends_are_hit_exactly():
    f = Symbolic(sp.Max(1 - x, 0, 2 * x - 4) + sp.Abs(x), domain=(-1, 3))
    v = np.array([[-9.0, -1.0, 1.5, 4.0, 9.0]])
    np.testing.assert_array_equal(f.prox(v, 1.0), [[-1, 0, 1, 2, 3]])
    np.testing.assert_array_equal(
        f.nearest_subgradient(f.prox(v, 1.0), v - f.prox(v, 1.0)), [[-8, -1, 0.5, 2, 6]]
    )


def test_kinks_with_no_closed_form_are_found():
    f, v = Symbolic(sp.Max(x**2, sp.exp(x), 1 - 3 * x)), np.linspace(-9, 9, 200)
    np.testing.assert_allclose(f.value(v[None]), np.max([v**2, np.exp(v), 1 - 3 * v], axis=0), rtol=1e-14)
    kink = Symbolic(sp.Max(x**2, sp.exp(x))).prox(np.array([[-1.0]]), 1.0)
    np.testing.assert_allclose(kink**2, np.exp(kink), rtol=1e-15)


def test_a_barrier_is_never_touched():
    f = Symbolic(-sp.log(1 - x**2))
    assert np.isfinite(f.value(f.prox(np.array([[-1e12, 1e12, 1.0]]), 1e-18))).all()
    assert check_function(f)


def test_epigraph():
    v = np.random.default_rng(0).standard_normal((2, 9))
    np.testing.assert_allclose(
        Epigraph(Symbolic(sp.exp(x))).prox(v, 1.0), Epigraph(Exp()).prox(v, 1.0), atol=1e-13
    )


@pytest.mark.parametrize(
    "expression",
    [
        x**3,
        sp.sin(x),
        sp.loggamma(x),
        sp.log(x),
        1 / x**2,
        sp.Min(x, 0),
        sp.sqrt(sp.Abs(x)),
        sp.log(1 + x**2),
        (x - 1234) ** 4 - (x - 1234) ** 2 / 1000,
        sp.Piecewise((0, x < 0), (1, True)),
    ],
    ids=str,
)
def test_nonconvex_is_refused(expression):
    with pytest.raises(ValueError, match="not convex"):
        Symbolic(expression)


def test_other_mistakes_are_named():
    with pytest.raises(ValueError, match="one symbol, but has x, y"):
        Symbolic(x**2 + sp.Symbol("y"))
    with pytest.raises(TypeError, match="sympy expression, not str"):
        Symbolic("x**2")
    with pytest.raises(ValueError, match="must be an interval"):
        Symbolic(x**2, domain=(1, 0))
    with pytest.raises(ValueError, match="undefined at"):
        Symbolic(-sp.log(x), domain=(-1, 1))


def test_sympy_is_not_imported_until_it_is_needed():
    code = "import sys, splitmodel.functions.symbolic; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
