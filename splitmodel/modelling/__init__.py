"""What the user writes: leaves, affine operations, atoms, constraints and curvature."""

from splitmodel.modelling import operators as operators
from splitmodel.modelling.affine.arithmetic import multiply
from splitmodel.modelling.affine.products import conv, convolve, kron, matmul, outer, scalar_product, vdot
from splitmodel.modelling.affine.rearrange import (
    bmat,
    broadcast_to,
    concatenate,
    diag,
    hstack,
    reshape,
    transpose,
    upper_tri,
    vec,
    vstack,
)
from splitmodel.modelling.affine.sums import cumsum, diff, mean, sum, trace
from splitmodel.modelling.atoms.exponential import entr, exp, kl_div, log, log1p, logistic, rel_entr
from splitmodel.modelling.atoms.named_norms import mixed_norm, norm, norm1, norm2, norm_inf, pnorm, tv
from splitmodel.modelling.atoms.order import geo_mean, log_sum_exp, max, min, sum_largest, sum_smallest
from splitmodel.modelling.atoms.piecewise import abs, huber, maximum, minimum, neg, pos
from splitmodel.modelling.atoms.power import inv_pos, power, sqrt, square
from splitmodel.modelling.atoms.quadratic import psd_wrap, quad_form, quad_over_lin, sum_squares
from splitmodel.modelling.atoms.spectral import lambda_max, lambda_min, log_det, normNuc, sigma_max
from splitmodel.modelling.atoms.user import check_term, prox_term, smooth_term, sympy_term
from splitmodel.modelling.cones import SOC, ExpCone
from splitmodel.modelling.constraints import Constraint
from splitmodel.modelling.expression import Expression
from splitmodel.modelling.leaf import Constant, Parameter, Variable
from splitmodel.modelling.objective import Maximize, Minimize
from splitmodel.modelling.roles import as_prox, as_smooth

__all__ = [
    "SOC",
    "Constant",
    "Constraint",
    "ExpCone",
    "Expression",
    "Maximize",
    "Minimize",
    "Parameter",
    "Variable",
    "abs",
    "as_prox",
    "as_smooth",
    "bmat",
    "broadcast_to",
    "check_term",
    "concatenate",
    "conv",
    "convolve",
    "cumsum",
    "diag",
    "diff",
    "entr",
    "exp",
    "geo_mean",
    "hstack",
    "huber",
    "inv_pos",
    "kl_div",
    "kron",
    "lambda_max",
    "lambda_min",
    "log",
    "log1p",
    "log_det",
    "log_sum_exp",
    "logistic",
    "matmul",
    "max",
    "maximum",
    "mean",
    "min",
    "minimum",
    "mixed_norm",
    "multiply",
    "neg",
    "norm",
    "norm1",
    "norm2",
    "normNuc",
    "norm_inf",
    "outer",
    "pnorm",
    "pos",
    "power",
    "prox_term",
    "psd_wrap",
    "quad_form",
    "quad_over_lin",
    "rel_entr",
    "reshape",
    "scalar_product",
    "sigma_max",
    "smooth_term",
    "sqrt",
    "square",
    "sum",
    "sum_largest",
    "sum_smallest",
    "sum_squares",
    "sympy_term",
    "trace",
    "transpose",
    "tv",
    "upper_tri",
    "vdot",
    "vec",
    "vstack",
]
