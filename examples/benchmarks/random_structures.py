"""Seeded random models with what `random_models.py` lacks: long chains of rows, entries that are all but
zero, and matrix-free operators. All are feasible by construction, and are solved in their own units."""

import operator

import numpy as np
from scipy.linalg import expm
from scipy.sparse.linalg import aslinearoperator

_RELATIONS = {"==": operator.eq, "<=": operator.le, ">>": operator.rshift}


class StructuredModel:
    kind, units = "feasible", None

    def __init__(self, seed):
        self.seed = seed
        self.shape = str(np.random.default_rng(seed).choice(self.shapes))

    def __str__(self):
        return f"seed {self.seed}: {self.shape}"

    def build(self, cp, units):
        """The problem, and the expressions of its objective and constraints."""
        cost, sides = self._parts(cp, np.random.default_rng([self.seed, 1]))
        return cp.Problem(cp.Minimize(cost), [_constraint(cp, *side) for side in sides]), cost, sides


def _constraint(cp, left, relation, right):
    if relation == "in ExpCone":  # with the units of its rows on the right
        return cp.ExpCone(*(right * left[row] for row in range(3)))
    return _RELATIONS[relation](left, right)


def penalty(cp, rng, v):
    choices = (cp.sum_squares, cp.norm1, cp.norm2, cp.norm_inf, lambda e: cp.sum(cp.huber(e, 0.5)))
    return choices[rng.integers(len(choices))](cp.vec(v, order="C"))


class ControlModel(StructuredModel):
    """A linear system, steered within limits that a simulated run respects."""

    shapes = ("stable", "unstable", "integrators", "sampled", "discounted")

    def _transition(self, rng, states):
        A = rng.normal(size=(states, states))
        if self.shape == "integrators":
            return expm(10 ** rng.uniform(-2, 0) * np.eye(states, k=1))
        if self.shape == "sampled":
            return expm(10 ** rng.uniform(-2, 0) * (A - A.T - np.diag(10 ** rng.uniform(-1, 2, states))))
        radius = rng.uniform(1.0, 1.15) if self.shape == "unstable" else rng.uniform(0.3, 1.0)
        return radius * A / np.abs(np.linalg.eigvals(A)).max()

    def _parts(self, cp, rng):
        states, inputs, steps = int(rng.integers(1, 6)), int(rng.integers(1, 4)), int(rng.integers(5, 80))
        A, B = self._transition(rng, states), rng.normal(size=(states, inputs))
        if self.shape == "integrators":
            B[:-1] = 0.0
        pushes, run = rng.uniform(-1, 1, (steps, inputs)), [rng.normal(size=states)]
        for push in pushes:
            run.append(A @ run[-1] + B @ push)
        x, u = cp.Variable((steps + 1, states)), cp.Variable((steps, inputs))
        largest = np.abs(run).max()
        sides = [(x[0], "==", run[0]), ((x[1:] - x[:-1] @ A.T - u @ B.T) / largest, "==", 0.0)]
        limits = [
            (cp.abs(u), "<=", 1.0),
            (cp.abs(x), "<=", 1.1 * largest),
            (x[steps], "==", run[-1]),
            (cp.abs(cp.diff(u)), "<=", np.abs(np.diff(pushes, axis=0)).max()),
        ]
        sides += [side for side in limits if rng.random() < 0.4]
        discount = rng.uniform(0.85, 1.0) if self.shape == "discounted" else 1.0
        weights = discount ** np.arange(steps)[:, None]
        cost = 10 ** rng.uniform(-2, 1) * penalty(cp, rng, cp.multiply(weights, u))
        if rng.random() < 0.8:
            target = rng.normal(size=states) * (rng.random() < 0.5)
            cost += penalty(cp, rng, cp.multiply(weights, x[1:] - np.tile(target, (steps, 1))))
        return cost, sides


class KernelModel(StructuredModel):
    """A signal seen through a kernel whose tails fade to nothing."""

    shapes = ("gaussian", "exponential", "cosine", "random")

    def _kernel(self, rng, rows, size):
        seen, at = np.linspace(0, 1, rows)[:, None], np.linspace(0, 1, size)
        if self.shape == "gaussian":
            return np.exp(-(((seen - at) * size / rng.uniform(0.5, 3)) ** 2))
        if self.shape == "exponential":
            return np.exp(-np.abs(seen - at) * size / rng.uniform(0.3, 5)) * (seen >= at)
        if self.shape == "cosine":
            return np.cos(np.pi * np.arange(rows)[:, None] * at)
        return rng.normal(size=(rows, size)) * 10 ** rng.uniform(-1, 1, size)

    def _apply(self, cp, K, x):
        return K @ x

    def _parts(self, cp, rng):
        size = int(rng.integers(8, 60))
        K = self._kernel(rng, int(rng.integers(size // 2, 2 * size)), size)
        signal = rng.exponential(size=size) * (rng.random(size) < rng.choice([0.2, 1.0]))
        noise = 10 ** rng.uniform(-3, -1) * rng.normal(size=len(K))
        x = cp.Variable(size)
        error = self._apply(cp, K, x) - (K @ signal + noise)
        prior = penalty(cp, rng, cp.diff(x) if rng.random() < 0.4 else x)
        limits = [(-x, "<=", 0.0), (x, "<=", signal.max() + 0.1), (cp.sum(x), "==", signal.sum())]
        sides = [side for side in limits if rng.random() < 0.3]
        fits = [
            (cp.norm2(error), "<=", 1.1 * np.linalg.norm(noise)),
            (cp.abs(error), "<=", 1.1 * np.abs(noise).max()),
            (error, "==", -noise),
        ]
        if rng.random() < 0.4:
            return prior, [*sides, fits[rng.integers(len(fits))]]
        return penalty(cp, rng, error) + 10 ** rng.uniform(-2, 0) * prior, sides


class OperatorModel(KernelModel):
    """splitmodel sees the kernel only by its products."""

    def _apply(self, cp, K, x):
        return cp.matmul(aslinearoperator(K), x) if cp.__name__ == "splitmodel" else K @ x


FAMILIES = {"control": ControlModel, "kernels": KernelModel, "operators": OperatorModel}
