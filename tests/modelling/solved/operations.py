"""Every affine operation, on a 3×4 matrix, and every kind of constraint and variable."""

# ruff: noqa: SIM300 (the side that a matrix stands on is what is tested)

import numpy as np
import scipy.sparse as sp

from tests.modelling.solved.oracle import normal

LEFT, RIGHT, LIKE = normal(1, 5, 3), normal(2, 4, 2), normal(3, 3, 4)
SPARSE = sp.csr_array(LEFT * (LEFT > 0))

AFFINE = {
    "plus and minus": lambda cp, X: 1 - X + LIKE - (-X[::-1]),
    "scalar times and over": lambda cp, X: 3 * X * 0.5 / 4,
    "entrywise over": lambda cp, X: X / (2 + LIKE**2),
    "multiply": lambda cp, X: cp.multiply(LIKE, X),
    "multiply by a sparse matrix": lambda cp, X: cp.multiply(SPARSE[:4].T, X),
    "multiply a scalar by an array": lambda cp, X: X[0, 1] * LIKE,
    "broadcast a row": lambda cp, X: cp.multiply(X[:1], LIKE) - X[1:2],
    "broadcast a vector": lambda cp, X: LIKE - X[2],
    "broadcast both ways": lambda cp, X: X[:, :1] + X[1:2],
    "matrix on the left": lambda cp, X: LEFT @ X,
    "matrix on the right": lambda cp, X: cp.matmul(X, RIGHT),
    "matrices on both sides": lambda cp, X: LEFT @ X @ RIGHT,
    "sparse on the left": lambda cp, X: SPARSE @ X,
    "sparse on the right": lambda cp, X: X.T @ SPARSE.T,
    "vectors on both sides": lambda cp, X: LEFT[0] @ X @ RIGHT[:, 0],
    "an entry": lambda cp, X: X[-1, 2],
    "slices": lambda cp, X: X[1:, ::-2],
    "a new axis": lambda cp, X: X[None, 1],
    "lists of indices": lambda cp, X: X[[0, 2, 2], [1, 3, 3]],
    "a list and a slice": lambda cp, X: X[1:, [3, 0]],
    "a mesh": lambda cp, X: X[np.ix_([2, 0], [1, 2, 3])],
    "a mask": lambda cp, X: X[LIKE > 0],
    "T": lambda cp, X: X.T,
    "sum": lambda cp, X: cp.sum(X),
    "sum of columns": lambda cp, X: cp.sum(X, axis=0),
    "sum with keepdims": lambda cp, X: X - cp.sum(X, axis=1, keepdims=True),
    "mean": lambda cp, X: X - cp.mean(X),
    "mean of rows": lambda cp, X: cp.mean(X, axis=1),
    "cumsum": lambda cp, X: cp.cumsum(X),
    "cumsum of rows": lambda cp, X: cp.cumsum(X, axis=1),
    "diff": lambda cp, X: cp.diff(X),
    "second diff of rows": lambda cp, X: cp.diff(X, 2, axis=1),
    "diag of a matrix": lambda cp, X: cp.diag(X[:, 1:], -1),
    "diag of a vector": lambda cp, X: cp.diag(X[0], 1),
    "trace": lambda cp, X: cp.trace(X @ LIKE.T),
    "upper_tri": lambda cp, X: cp.vec(cp.upper_tri(LIKE.T @ X), order="F"),
    "reshape in C order": lambda cp, X: cp.reshape(X, (2, 6), order="C"),
    "reshape in F order": lambda cp, X: cp.reshape(X, (6, 2), order="F"),
    "vec": lambda cp, X: cp.vec(X, order="F"),
    "hstack": lambda cp, X: cp.hstack([X, LIKE, 2 * X[:, :1]]),
    "hstack of vectors": lambda cp, X: cp.hstack([X[0], 1, X[1, 1]]),
    "vstack": lambda cp, X: cp.vstack([X[0], X[1] - X[2], LIKE[0]]),
    "concatenate": lambda cp, X: cp.concatenate([X, -X[:, :2]], axis=1),
    "bmat": lambda cp, X: cp.bmat([[X, np.eye(3)], [np.ones((4, 4)), X.T]]),
    "vdot": lambda cp, X: cp.vdot(LIKE, X),
    "outer": lambda cp, X: cp.outer(X[0], LEFT[0]) + cp.outer(LIKE[0], X[:, 1]),
    "kron on the left": lambda cp, X: cp.kron(RIGHT[:2], X),
    "kron on the right": lambda cp, X: cp.kron(X, RIGHT[:3]),
    "convolve": lambda cp, X: cp.convolve(LEFT[0], X[1]),
}


def affine_model(cp, name):
    X = cp.Variable((3, 4))
    e = AFFINE[name](cp, X)
    cost = cp.sum(cp.abs(e - normal(4, *e.shape))) / 2 + cp.sum_squares(e) / 10 + cp.sum_squares(X - LIKE)
    return cp.Problem(cp.Minimize(cost), [cp.sum(X) == 1])


CONSTRAINTS = {
    "== data": lambda cp, X: LEFT[:2] @ X == 1,
    "data ==": lambda cp, X: cp.Constant(np.ones(4)) == X[0],
    "== expression": lambda cp, X: X[0] == X[1] + 1,
    "== of a product and a quotient": lambda cp, X: 2 * X[0] == X[1] / 3,
    "<= scalar": lambda cp, X: X <= 0.2,
    ">= array": lambda cp, X: X >= LIKE,
    "<= broadcast": lambda cp, X: X <= LIKE[:1],
    "<= with infinite entries": lambda cp, X: X <= np.where(LIKE > 0, np.inf, LIKE),
    ">= behind a map": lambda cp, X: LEFT[:3] @ X >= 0.5,
    "one row": lambda cp, X: cp.sum(X) >= 9,
    "convex <= concave": lambda cp, X: cp.square(X[0]) + 1 <= cp.sqrt(X[1]),
    "convex <= affine": lambda cp, X: cp.norm(X[:2], axis=0) <= X[2],
    ">>": lambda cp, X: X[:, :3] + X[:, :3].T >> np.eye(3),
    "<<": lambda cp, X: X[:, 1:] + X[:, 1:].T << 0,
    ">> of an asymmetric matrix": lambda cp, X: X[:, :3] >> 0,
    "SOC": lambda cp, X: cp.SOC(X[0, 0], X[1]),
    "SOC of columns": lambda cp, X: cp.SOC(X[0], X[1:]),
    "SOC of rows": lambda cp, X: cp.SOC(X[:, 0] + 1, X[:, 1:] @ LEFT.T, axis=1),
    "SOC with a constant bound": lambda cp, X: cp.SOC(cp.Constant(0.5), X[1]),
    "ExpCone": lambda cp, X: cp.ExpCone(X[0], X[1], X[2]),
    "ExpCone of scalars": lambda cp, X: cp.ExpCone(X[0, 0], cp.Constant(1.0), X[1, 1] - 1),
}


def constraint_model(cp, name, maximise=False):
    X = cp.Variable((3, 4))
    cost = cp.sum_squares(X - normal(5, 3, 4))
    return cp.Problem(cp.Maximize(-cost) if maximise else cp.Minimize(cost), [CONSTRAINTS[name](cp, X)])


ATTRIBUTES = {
    "nonneg": {"nonneg": True},
    "nonpos": {"nonpos": True},
    "bounds": {"bounds": [-0.3, 0.5]},
    "bounds from arrays": {"bounds": [LEFT[:3] - 1, np.where(LEFT[:3] > 0, np.inf, LEFT[:3] + 1)]},
    "one bound": {"bounds": [None, 0.1]},
    "symmetric": {"symmetric": True},
    "PSD": {"PSD": True},
    "NSD": {"NSD": True},
}


def attribute_model(cp, name):
    X = cp.Variable((3, 3), **ATTRIBUTES[name])
    cost = cp.sum_squares(X - normal(6, 3, 3)) + cp.norm1(X @ LEFT[0]) / 4
    return cp.Problem(cp.Minimize(cost), [cp.trace(X) == (-0.6 if name in ("nonpos", "NSD") else 0.2)])
