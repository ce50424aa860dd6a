"""Small inclusions and a recorder for their iterates."""

import numpy as np

import splitmodel as sm

SIZE = 6
_rng = np.random.default_rng(0)
DATA, TARGET = _rng.normal(size=(9, SIZE)), 3 * _rng.normal(size=9)
BETA = np.linalg.norm(DATA, 2) ** 2
START = _rng.normal(size=SIZE)


def shrink(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - 0.8 * t, 0)


def clip(v, t):
    return np.clip(v, -0.7, 0.7)


def identity(v, t):
    return v


def pull(centre, weight=1.0):
    """The resolvent of weight · (x − centre)."""
    return lambda v, t: (v + t * weight * centre) / (1 + t * weight)


def gradient(x):
    return DATA.T @ (DATA @ x - TARGET)


def lasso(beta=BETA):
    return sm.Inclusion([shrink, clip], [(gradient, beta)], shape=SIZE)


def lasso_solution():
    x = np.zeros(SIZE)
    for _ in range(3000):
        x = clip(shrink(x - gradient(x) / BETA, 1 / BETA), 0)
    return x


SOLUTION = lasso_solution()


def affine_inclusion(operators):
    """The Inclusion of a `tests.schemes.reference.Operators`."""
    scheme = operators.scheme
    return sm.Inclusion(
        [lambda v, t, i=i: operators.resolvent(i, t, v) for i in range(scheme.n)],
        [(lambda x, j=j: operators.gradient(j, x), operators.betas[j]) for j in range(scheme.p)],
        shape=2,
    )


def iterates(inclusion, count, **options):
    seen = []
    inclusion.solve(tol=0, max_iters=count, callback=seen.append, **{"warm_start": False, **options})
    assert [iterate.k for iterate in seen] == list(range(count))
    return seen
