"""The table of atoms, and the five models that are made from each row."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import splitmodel as sm
from tests.modelling.solved.oracle import normal

MATRIX, SQUARE = (3, 4), (3, 3)
LEVELS = np.array([0.5, 1.0, 2.0, 0.3, 1.5, 0.8])
GRAM = normal(0, 6, 4) @ normal(0, 6, 4).T / 4


class Row(NamedTuple):
    atom: Callable  # of the library and the argument
    shape: tuple = (6,)
    domain: str = "any"  # or "positive", "symmetric", "definite"


TABLE = {
    "abs": Row(lambda cp, e: cp.abs(e)),
    "pos": Row(lambda cp, e: cp.pos(e)),
    "neg": Row(lambda cp, e: cp.neg(e)),
    "maximum": Row(lambda cp, e: cp.maximum(e[:3], e[3:], -0.5)),
    "maximum of two": Row(lambda cp, e: cp.maximum(e, LEVELS - 1)),
    "minimum": Row(lambda cp, e: cp.minimum(e[:3], e[3:])),
    "square": Row(lambda cp, e: cp.square(e)),
    "power 4": Row(lambda cp, e: e**4),
    "power 3": Row(lambda cp, e: cp.power(e, 3), domain="positive"),
    "power 1.5": Row(lambda cp, e: cp.power(cp.abs(e), 1.5)),
    "power 0.3": Row(lambda cp, e: e**0.3, domain="positive"),
    "power -2": Row(lambda cp, e: e**-2, domain="positive"),
    "sqrt": Row(lambda cp, e: cp.sqrt(e), domain="positive"),
    "inv_pos": Row(lambda cp, e: cp.inv_pos(e), domain="positive"),
    "huber": Row(lambda cp, e: cp.huber(e, 0.4)),
    "exp": Row(lambda cp, e: cp.exp(e)),
    "log": Row(lambda cp, e: cp.log(e), domain="positive"),
    "log1p": Row(lambda cp, e: cp.log1p(e), domain="positive"),
    "logistic": Row(lambda cp, e: cp.logistic(e)),
    "entr": Row(lambda cp, e: cp.entr(e), domain="positive"),
    "kl_div": Row(lambda cp, e: cp.kl_div(e[:3], e[3:]), domain="positive"),
    "kl_div from data": Row(lambda cp, e: cp.kl_div(LEVELS, e), domain="positive"),
    "rel_entr": Row(lambda cp, e: cp.rel_entr(e[:3], e[3:]), domain="positive"),
    "rel_entr to data": Row(lambda cp, e: cp.rel_entr(e, LEVELS), domain="positive"),
    "norm1": Row(lambda cp, e: cp.norm1(e)),
    "norm1 of columns": Row(lambda cp, e: cp.norm1(e, axis=0), MATRIX),
    "norm2": Row(lambda cp, e: cp.norm2(e)),
    "norm of rows": Row(lambda cp, e: cp.norm(e, 2, axis=1), MATRIX),
    "norm_inf": Row(lambda cp, e: cp.norm_inf(e)),
    "norm_inf of columns": Row(lambda cp, e: cp.norm_inf(e, axis=0, keepdims=True), MATRIX),
    "norm fro": Row(lambda cp, e: cp.norm(e, "fro"), MATRIX),
    "norm induced by 1": Row(lambda cp, e: cp.norm(e, 1), MATRIX),
    "norm induced by inf": Row(lambda cp, e: cp.norm(e, "inf"), MATRIX),
    "pnorm 3": Row(lambda cp, e: cp.pnorm(e, 3)),
    "pnorm 1.5": Row(lambda cp, e: cp.pnorm(e, 1.5)),
    "pnorm 0.5": Row(lambda cp, e: cp.pnorm(e, 0.5) / 6, domain="positive"),
    "pnorm -1": Row(lambda cp, e: 6 * cp.pnorm(e, -1), domain="positive"),
    "mixed_norm": Row(lambda cp, e: cp.mixed_norm(e, 2, 1), MATRIX),
    "mixed_norm 1 2": Row(lambda cp, e: cp.mixed_norm(e, 1, 2), MATRIX),
    "sum_squares": Row(lambda cp, e: cp.sum_squares(e)),
    "quad_form": Row(lambda cp, e: cp.quad_form(e, GRAM)),
    "quad_form concave": Row(lambda cp, e: cp.quad_form(e, -GRAM - np.eye(6))),
    "quad_over_lin": Row(lambda cp, e: cp.quad_over_lin(e[:5] - 1, e[5]), domain="positive"),
    "max": Row(lambda cp, e: cp.max(e)),
    "max of rows": Row(lambda cp, e: cp.max(e, axis=1), MATRIX),
    "min": Row(lambda cp, e: cp.min(e)),
    "min of columns": Row(lambda cp, e: cp.min(e, axis=0), MATRIX),
    "sum_largest": Row(lambda cp, e: cp.sum_largest(e, 3)),
    "sum_smallest": Row(lambda cp, e: cp.sum_smallest(e, 2), MATRIX),
    "log_sum_exp": Row(lambda cp, e: cp.log_sum_exp(e)),
    "log_sum_exp of rows": Row(lambda cp, e: cp.log_sum_exp(e, axis=1), MATRIX),
    "geo_mean": Row(lambda cp, e: cp.geo_mean(e), domain="positive"),
    "geo_mean weighted": Row(lambda cp, e: cp.geo_mean(e, [1, 2, 0, 1, 3, 1]), domain="positive"),
    "tv": Row(lambda cp, e: cp.tv(e)),
    "tv of an image": Row(lambda cp, e: cp.tv(e), MATRIX),
    "normNuc": Row(lambda cp, e: cp.normNuc(e), MATRIX),
    "sigma_max": Row(lambda cp, e: cp.sigma_max(e), MATRIX),
    "lambda_max": Row(lambda cp, e: cp.lambda_max(e), SQUARE, "symmetric"),
    "lambda_min": Row(lambda cp, e: cp.lambda_min(e), SQUARE, "symmetric"),
    "log_det": Row(lambda cp, e: cp.log_det(e), SQUARE, "definite"),
}

MODES = ("objective", "constraint", "dense map", "sparse map", "nested")


def point(row, seed):
    """An argument inside the atom's domain."""
    noise = normal(seed, *row.shape)
    if row.domain == "positive":
        return np.exp(0.6 * noise)
    if row.domain == "definite":
        return noise @ noise.T / 3 + 0.3 * np.eye(3)
    return (noise + noise.T) / 2 if row.domain == "symmetric" else noise


def model(cp, row, mode):
    """The atom, with a ridge that makes the solution unique and pulls against it."""
    symmetric = row.domain in ("symmetric", "definite")
    sign = 1 if row.atom(sm, sm.Variable(row.shape)).is_convex() else -1
    low, high = sorted(
        (point(row, 1), point(row, 2)), key=lambda v: sign * np.sum(row.atom(sm, sm.Constant(v)).value)
    )
    level = sign * row.atom(sm, sm.Constant(low)).value + 0.05
    weights = np.random.default_rng(3).uniform(0.3, 1.0, np.shape(level))

    def term(e):
        return cp.sum(cp.multiply(sign * weights, row.atom(cp, e)))

    if mode.endswith("map"):
        x, size = cp.Variable(5), math.prod(row.shape)
        A = normal(4, size, 5) / 2
        if mode == "sparse map":
            A = sp.csr_array(A * (np.add.outer(np.arange(size), np.arange(5)) % 5 < 2))
        e = cp.reshape(A @ x, row.shape, order="C")
        e = ((e + e.T) / 2 if symmetric else e) + high
        return cp.Problem(cp.Minimize(term(e) + cp.sum_squares(x - normal(5, 5))), [cp.sum(x) == 0.1])

    x = cp.Variable(row.shape, symmetric=symmetric)
    ridge, excess = cp.sum_squares(x - high), sign * row.atom(cp, x) - level
    if mode == "objective":
        return cp.Problem(cp.Minimize(term(x) + ridge))
    if mode == "nested":
        return cp.Problem(cp.Minimize(cp.sum(cp.logistic(excess)) + ridge), [cp.sum(x) == low.sum()])
    atom = row.atom(cp, x)
    return cp.Problem(cp.Minimize(ridge), [atom <= level if sign > 0 else atom >= -level])
