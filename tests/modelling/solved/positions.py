"""Every place where a Parameter may stand."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tests.modelling.solved.oracle import normal

A, TARGET = normal(0, 3, 4), 2 * normal(1, 4)


class Position(NamedTuple):
    use: Callable  # gives a term or a constraint
    shape: tuple = ()
    kind: str = "any"  # or "nonneg", "PSD", "sparse"

    def parameter(self, cp):
        return cp.Parameter(self.shape, **({self.kind: True} if self.kind in ("nonneg", "PSD") else {}))

    def value(self, seed):
        noise = normal(seed, *self.shape)
        if self.kind == "sparse":
            return sp.csr_array(noise * (noise > -0.3))
        return {"any": noise, "nonneg": 0.2 + np.abs(noise), "PSD": np.dot(noise, noise.T)}[self.kind]

    def model(self, cp, data):
        x = cp.Variable(4)
        ridge, part = cp.sum_squares(x - TARGET), self.use(cp, x, data)
        if isinstance(part, cp.Expression):
            return cp.Problem(cp.Minimize(ridge + part))
        return cp.Problem(cp.Minimize(ridge), [part])


POSITIONS = {
    "constant term": Position(lambda cp, x, p: 3 * p),
    "linear cost": Position(lambda cp, x, p: p @ x, (4,)),
    "weight": Position(lambda cp, x, p: p * cp.norm1(x), kind="nonneg"),
    "weights": Position(lambda cp, x, p: p @ cp.abs(A @ x), (3,), "nonneg"),
    "weight of a quadratic": Position(lambda cp, x, p: p * cp.sum_squares(A @ x), kind="nonneg"),
    "product of parameters": Position(lambda cp, x, p: p[0] * cp.exp(p[1]) * cp.norm2(x), (2,), "nonneg"),
    "divisor": Position(lambda cp, x, p: cp.norm_inf(x / p), (4,), "nonneg"),
    "offset": Position(lambda cp, x, p: cp.sum_squares(A @ x - p), (3,)),
    "entrywise factor": Position(lambda cp, x, p: cp.norm1(cp.multiply(p, x)), (4,)),
    "matrix of least squares": Position(lambda cp, x, p: cp.sum_squares(p @ x - 1), (3, 4)),
    "matrix in a smooth term": Position(lambda cp, x, p: cp.sum(cp.logistic(x @ p)), (4, 3)),
    "lifted matrix": Position(lambda cp, x, p: cp.norm1(p @ x - 1), (3, 4)),
    "sparse matrix": Position(lambda cp, x, p: cp.norm2(p @ x - 1), (3, 4), "sparse"),
    "taps": Position(lambda cp, x, p: cp.norm1(cp.convolve(p, x)), (2,)),
    "matrix of quad_form": Position(lambda cp, x, p: cp.quad_form(x, p), (4, 4), "PSD"),
    "huber's M": Position(lambda cp, x, p: cp.sum(cp.huber(A @ x, p)), kind="nonneg"),
    "denominator": Position(lambda cp, x, p: cp.quad_over_lin(x, p), kind="nonneg"),
    "piece of a maximum": Position(lambda cp, x, p: cp.sum(cp.maximum(x, p, -2 * x)), (4,)),
    "data of kl_div": Position(lambda cp, x, p: cp.sum(cp.kl_div(x + 3, p)), (4,), "nonneg"),
    "inside a nested atom": Position(lambda cp, x, p: cp.exp(p * cp.norm2(x) / 9), kind="nonneg"),
    "bound": Position(lambda cp, x, p: x <= p, (4,)),
    "right side of an equality": Position(lambda cp, x, p: A @ x == p, (3,)),
    "matrix of an equality": Position(lambda cp, x, p: p @ x == 1, (2, 4)),
    "normal of a half-space": Position(lambda cp, x, p: p @ x >= 9, (4,)),
    "radius": Position(lambda cp, x, p: cp.norm2(x) <= p, kind="nonneg"),
    "factor of a bounded atom": Position(lambda cp, x, p: p * cp.norm1(x) <= 0.5, kind="nonneg"),
    "cone": Position(lambda cp, x, p: cp.SOC(x[0], x[1:] - p), (3,)),
    "matrix inequality": Position(lambda cp, x, p: cp.diag(x) >> p, (4, 4), "PSD"),
}
