"""Every function, beside its spelling in CVXPY. A row gives (objective, constraints) for one group."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import scipy.sparse

from splitmodel.functions.box import Box
from splitmodel.functions.calculus import Sum, SumOfNorms
from splitmodel.functions.cones import ExpCone
from splitmodel.functions.entropy import KLDiv, RelEntr
from splitmodel.functions.epigraph import Epigraph, Sublevel
from splitmodel.functions.exponential import Exp, Logistic, NegEntropy, NegLog
from splitmodel.functions.geo_mean import NegGeoMean
from splitmodel.functions.kinks import Kinks
from splitmodel.functions.log_sum_exp import LogSumExp
from splitmodel.functions.norms import Norm2, NormInf
from splitmodel.functions.order import Max, SumLargest
from splitmodel.functions.parabolas import ABS, POS, SQUARE, Parabolas, huber
from splitmodel.functions.piecewise import Abs, Huber, Pos, Slopes, Square, SquaredPos, Tube
from splitmodel.functions.pnorm import PNorm
from splitmodel.functions.power import Power
from splitmodel.functions.quadratic import Quadratic
from splitmodel.functions.radial import Radial
from splitmodel.functions.rotated import QuadOverLin
from splitmodel.functions.spectral import LambdaMax, NegLogDet, NuclearNorm, PSDCone, SigmaMax

P = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])


def matrix(x, rows, cols):
    return cp.reshape(x, (rows, cols), order="C")


def line(slope, level):
    return Parabolas.line(Fraction(slope), Fraction(level))


def symmetric(x, n):
    return (matrix(x, n, n) + matrix(x, n, n).T) / 2


FINITE = [
    (Abs(), cp.abs),
    (Pos(), cp.pos),
    (SquaredPos(), lambda x: cp.square(cp.pos(x))),
    (Square(), cp.square),
    (Huber(0.7), lambda x: cp.huber(x, 0.7)),
    (Slopes(-0.5, 2.0), lambda x: cp.maximum(-0.5 * x, 2 * x)),
    (Tube(0.4), lambda x: cp.pos(x - 1) + 0.4 * cp.pos(-x - 1)),
    (Exp(), cp.exp),
    (Logistic(), cp.logistic),
    (NegLog(), lambda x: -cp.log(x)),
    (NegEntropy(), lambda x: -cp.entr(x)),
    (Power(4, whole_line=True), lambda x: x**4),
    (Power(1.25, whole_line=True), lambda x: cp.abs(x) ** 1.25),
    (Power(3), lambda x: x**3),
    (Power(1.5), lambda x: x**1.5),
    (Power(0.5), lambda x: -cp.sqrt(x)),
    (Power(0.2), lambda x: -(x**0.2)),
    (Power(0.8), lambda x: -(x**0.8)),
    (Power(-1), cp.inv_pos),
    (Power(-2.5), lambda x: x**-2.5),
    (RelEntr(), lambda x: cp.rel_entr(x[0], x[1])),
    (KLDiv(), lambda x: cp.kl_div(x[0], x[1])),
    (Norm2(3), cp.norm2),
    (SumOfNorms(2, 3), lambda x: cp.sum(cp.norm(matrix(x, 2, 3), 2, axis=0))),
    (NormInf(4), cp.norm_inf),
    (PNorm(3, 3), lambda x: cp.pnorm(x, 3)),
    (PNorm(3, 1.25), lambda x: cp.pnorm(x, 1.25)),
    (PNorm(3, 0.5), lambda x: -cp.pnorm(x, 0.5)),
    (PNorm(3, -1), lambda x: -cp.pnorm(x, -1)),
    (Max(4), cp.max),
    (SumLargest(5, 2), lambda x: cp.sum_largest(x, 2)),
    (SumLargest(4, 2.5), lambda x: (cp.sum_largest(x, 2) + cp.sum_largest(x, 3)) / 2),
    (LogSumExp(4), cp.log_sum_exp),
    (NegGeoMean((0.5, 0.25, 0.25)), lambda x: -cp.geo_mean(x, [2, 1, 1])),
    (Quadratic(P), lambda x: cp.quad_form(x, P)),
    (Quadratic(scipy.sparse.csr_array(P)), lambda x: cp.quad_form(x, P)),
    (QuadOverLin(3), lambda x: cp.quad_over_lin(x[:2], x[2])),
    (NuclearNorm(2, 3), lambda x: cp.normNuc(matrix(x, 2, 3))),
    (SigmaMax(3, 2), lambda x: cp.sigma_max(matrix(x, 3, 2))),
    (LambdaMax(3), lambda x: cp.lambda_max(symmetric(x, 3))),
    (NegLogDet(2), lambda x: -cp.log_det(symmetric(x, 2))),
    (Sum(Abs(), 4), cp.norm1),
    (Sum(Pos(), 4), cp.pos),
    (Sum(Square(), 3), cp.sum_squares),
    (Sum(Huber(1.0), 3), cp.huber),
    (Sum(Logistic(), 3), cp.logistic),
    (Sum(Exp(), 3), cp.exp),
    (Sum(NegEntropy(), 3), lambda x: -cp.entr(x)),
]
ONLY_COSTS = [
    (
        Kinks(*np.array([[0.5, -1, 0.5], [-1, 0, -0.2], [1, 2, 0]])[:, :, None]),
        lambda x: cp.abs(x - 0.5) + 2 * cp.pos(x + 1) + 0.2 * cp.neg(x - 0.5),
    ),
    (POS.inside(huber(Fraction(1, 2))).spline(), lambda x: cp.huber(cp.pos(x), 0.5)),
    (ABS.maximum(SQUARE).spline(), lambda x: cp.maximum(cp.abs(x), x**2)),
    (POS.maximum(SQUARE.plus(line(0, -1))).spline(), lambda x: cp.maximum(0, x, x**2 - 1)),
    (POS.inside(SQUARE).plus(line(1, 0)).spline(), lambda x: cp.pos(x) ** 2 + x),
    (ABS.maximum(line(3, -1)).spline(), lambda x: cp.maximum(-x, x, 3 * x - 1)),
    (Radial(Huber(0.7), 3), lambda x: cp.huber(cp.norm2(x), 0.7)),
    (Radial(Power(1.5, whole_line=True), 2), lambda x: cp.norm2(x) ** 1.5),
    (Radial(Pos(), 3, np.array([0.8])), lambda x: cp.pos(cp.norm2(x) - 0.8)),
    (Radial(SquaredPos(), 3, np.array([0.8])), lambda x: cp.square(cp.pos(cp.norm2(x) - 0.8))),
]


def level_for(function):
    return max(function.minimum + 0.25, -0.6)


def rows():
    for f, spell in FINITE + ONLY_COSTS:
        yield f, lambda x, spell=spell: (cp.sum(spell(x)), [])
    for f, spell in FINITE:
        yield Epigraph(f), lambda x, spell=spell: (0, [cp.sum(spell(x[:-1])) <= x[-1]])
        yield Sublevel(f, level_for(f)), lambda x, f=f, spell=spell: (0, [cp.sum(spell(x)) <= level_for(f)])
    yield Box(-0.5, 1.0), lambda x: (0, [x >= -0.5, x <= 1])
    yield Box(0.0, np.inf), lambda x: (0, [x >= 0])
    yield Box(-np.inf, 0.3), lambda x: (0, [x <= 0.3])
    yield ExpCone(), lambda x: (0, [cp.constraints.ExpCone(x[0], x[1], x[2])])
    yield PSDCone(3), lambda x: (0, [symmetric(x, 3) >> 0])


def label(function):
    if isinstance(function, Epigraph | Sublevel):
        return f"{type(function).__name__}({label(function.function)})"
    return (
        f"Quadratic({type(function.matrix).__name__})" if isinstance(function, Quadratic) else repr(function)
    )


SPELLING = dict(rows())
ALL = list(SPELLING)
VALUED = [f for f, _ in FINITE]
