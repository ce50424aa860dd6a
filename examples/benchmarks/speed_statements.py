"""The algebra that a user of copt or PyProximal works out by hand, where they ship no operator."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh

FOREVER = 100_000  # iterations; the callback stops a run


def top_eigenvalue(apply, size):
    """A cheap Lanczos estimate from a fixed start, padded to be an upper bound."""
    operator, start = (
        LinearOperator((size, size), apply, dtype=float),
        np.random.default_rng(0).normal(size=size),
    )
    return 1.02 * eigsh(operator, 1, v0=start, ncv=min(size, 10), tol=0.02, return_eigenvectors=False)[0]


def squared_norm(A):
    return top_eigenvalue(lambda v: A.T @ (A @ v), A.shape[1])


def least_squares(A, b, ridge=0.0):
    """x ↦ the value and gradient of ½‖Ax − b‖² + ½ ridge ‖x‖², and a function for the Lipschitz constant."""
    if len(b) < A.shape[1]:

        def direct(x):
            residual = A @ x - b
            return 0.5 * (residual @ residual + ridge * x @ x), A.T @ residual + ridge * x

        return direct, lambda: squared_norm(A) + ridge
    return quadratic(A.T @ A + ridge * np.eye(A.shape[1]), A.T @ b)


def quadratic(Q, q):
    """The same pair for ½ xᵀQx − qᵀx."""

    def both(x):
        product = Q @ x
        return x @ (0.5 * product - q), product - q

    return both, lambda: top_eigenvalue(Q.dot, len(q))


def image_differences(shape):
    """The two differences of CVXPY's `tv`, stacked. The squared norm is below 8."""
    (down, rows), (across, cols) = (
        (sp.eye(n - 1, n, k=1) - sp.eye(n - 1, n), sp.eye(n - 1, n)) for n in shape
    )
    return sp.vstack([sp.kron(down, cols), sp.kron(rows, across)], format="csr")


def unit_columns(A):
    """Without this change of units, a primal-dual method gets nowhere on raw data."""
    norms = np.linalg.norm(A, axis=0)
    norms[norms == 0] = 1.0
    return A / norms, norms


def svm_margins(data):
    """The margins' matrix on centred, scaled features; the ℓ1 weights; the map back to the model's point."""
    means = data.A.mean(axis=0)
    K, norms = unit_columns(data.labels[:, None] * np.column_stack([data.A - means, np.ones(len(data.A))]))

    def restore(x):
        x = x / norms
        return np.append(x[:-1], x[-1] - means @ x[:-1])

    return K, np.append(np.full(len(means), 0.01), 0.0) / norms, restore


def mean_hinge_prox(v, step):
    return v + np.clip(1 - v, 0, step / len(v))


def budget_projection(w, step):
    return w + (1 - w.sum()) / len(w)
