"""Plain lasso and ℓ1 logistic regression, in the form of `models.py` and with no intercept.

Matrices are stored by column, which is what coordinate descent prefers.
"""

import numpy as np
import scipy.sparse as sp


def dense_features(rows, cols, rng):
    """Neighbouring columns are correlated."""
    A = np.asfortranarray(rng.normal(size=(int(rows), int(cols))))
    for j in range(1, A.shape[1]):
        A[:, j] = 0.6 * A[:, j - 1] + 0.8 * A[:, j]
    return A


def sparse_features(rows, cols, nonzeros, rng):
    rows, cols, nonzeros = int(rows), int(cols), int(nonzeros)
    places = tuple(rng.integers(count, size=nonzeros, dtype=np.int32) for count in (rows, cols))
    return sp.csc_matrix((rng.normal(size=nonzeros), places), shape=(rows, cols))


def responses(A, rng):
    cols = A.shape[1]
    truth = np.zeros(cols)
    truth[rng.choice(cols, max(2, cols // 50), replace=False)] = rng.normal(size=max(2, cols // 50))
    signal = A @ truth
    return signal + 0.3 * signal.std() * rng.normal(size=len(signal))


def lasso(A, rng):
    b = responses(A, rng)
    weight = np.abs(A.T @ b).max() / 20

    def build(cp):
        x = cp.Variable(A.shape[1])
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))

    return build


def logistic(A, rng):
    labels = np.where(responses(A, rng) > 0, 1.0, -1.0)
    weight = np.abs(A.T @ labels).max() / 2 / 20

    def build(cp):
        x = cp.Variable(A.shape[1])
        return cp.Problem(
            cp.Minimize(cp.sum(cp.logistic(-cp.multiply(labels, A @ x))) + weight * cp.norm1(x))
        )

    return build


def wide_lasso(scale=1.0):
    rng = np.random.default_rng(0)
    return lasso(dense_features(1000 * scale, 5000 * scale, rng), rng)


def tall_lasso(scale=1.0):
    rng = np.random.default_rng(0)
    return lasso(dense_features(10_000 * scale, 500 * scale, rng), rng)


def sparse_lasso(scale=1.0):
    rng = np.random.default_rng(0)
    return lasso(sparse_features(20_000 * scale, 50_000 * scale, 1e6 * scale, rng), rng)


def dense_logistic(scale=1.0):
    rng = np.random.default_rng(0)
    return logistic(dense_features(2000 * scale, 2000 * scale, rng), rng)


def sparse_logistic(scale=1.0):
    rng = np.random.default_rng(0)
    return logistic(sparse_features(20_000 * scale, 50_000 * scale, 1e6 * scale, rng), rng)


def million_feature_logistic(scale=1.0):
    rng = np.random.default_rng(0)
    return logistic(sparse_features(1e5 * scale, 1e6 * scale, 1e7 * scale, rng), rng)


MODELS = [wide_lasso, tall_lasso, sparse_lasso, dense_logistic, sparse_logistic]
