"""Seeded random models with a known answer, each to be solved in units of its own.

A model is written once, over x. For splitmodel, x is then replaced by `scales ∘ u`, each constraint row
is multiplied by a scale, and the objective is scaled and shifted. Clarabel sees the unscaled model.
"""

from dataclasses import dataclass

import numpy as np

KINDS = ("feasible", "degenerate", "infeasible", "unbounded")
COSTS = ("linear", "quadratic", "lasso", "robust", "hinge", "logistic", "minimax", "norms", "exponential")


@dataclass(frozen=True)
class Units:
    variables: object = 1.0
    decades: float = 0.0  # constraint rows are scaled by up to this many powers of ten, either way
    objective: float = 1.0
    constant: float = 0.0


class RandomModel:
    costs = COSTS

    def __init__(self, seed):
        self.seed = seed
        rng = np.random.default_rng(seed)
        self.kind = rng.choice(KINDS, p=[0.45, 0.25, 0.15, 0.15])
        self.cost = rng.choice(self.costs)
        self.size = int(rng.integers(2, 30))
        decades = rng.choice([0.0, 3.0, 9.0], p=[0.3, 0.3, 0.4])
        objective = 10 ** rng.uniform(-decades, decades)
        self.units = Units(
            variables=10 ** rng.uniform(-decades, decades, self.size if rng.random() < 0.7 else None),
            decades=decades,
            objective=objective,
            constant=objective * 1e9 * (rng.random() < 0.2),
        )

    def __str__(self):
        return (
            f"seed {self.seed}: {self.kind} {self.cost}, {self.size} unknowns, {self.units.decades:g} decades"
        )

    def build(self, cp, units):
        """The problem, and the expressions of its unscaled objective and constraints."""
        rng, scales = (np.random.default_rng([self.seed, stream]) for stream in (1, 2))
        x = cp.multiply(units.variables, cp.Variable(self.size))
        inside = rng.normal(size=self.size)
        has_ray = self.kind == "unbounded" or (self.kind == "infeasible" and rng.random() < 0.3)
        ray = rng.normal(size=self.size) * has_ray
        cost = self._objective(cp, rng, x, inside, ray)
        sides = self._constraints(cp, rng, x, inside, ray)
        constraints = []
        for left, relation, right in sides:
            scale = 10 ** scales.uniform(-units.decades, units.decades, np.shape(right))
            left, right = cp.multiply(scale, left), scale * right
            constraints.append(left == right if relation == "==" else left <= right)
        return cp.Problem(cp.Minimize(units.objective * cost + units.constant), constraints), cost, sides

    def _smooth(self, cp):
        """What is done to the smooth term."""
        return lambda term: term

    def _matrix(self, rng, rows, ray):
        """Random rows, orthogonal to the ray. A degenerate model repeats some rows and a column."""
        matrix = rng.normal(size=(rows, self.size)) * (rng.random((rows, self.size)) < rng.choice([0.4, 1.0]))
        if self.kind == "degenerate":
            matrix[rows // 2 :] = matrix[: rows - rows // 2] if rng.random() < 0.5 else matrix[rows // 2 :]
            matrix[:, -1] = matrix[:, 0] if rng.random() < 0.5 else 0.0
        if ray.any():
            matrix = rng.normal(size=matrix.shape)
            matrix -= np.outer(matrix @ ray, ray) / (ray @ ray)
        return matrix

    def _objective(self, cp, rng, x, inside, ray):
        rows = int(rng.integers(2, 3 * self.size))
        A = self._matrix(rng, rows, ray)
        error = A @ x - (A @ inside + rng.normal(size=rows))
        signs, weight = rng.choice([-1.0, 1.0], rows), 10 ** rng.uniform(-2, 0.5)
        smooth = self._smooth(cp)
        cost = {
            "linear": lambda: rng.normal(size=rows) @ error,
            "quadratic": lambda: smooth(cp.sum_squares(error)) + rng.normal(size=rows) @ error,
            "lasso": lambda: smooth(cp.sum_squares(error)) + weight * cp.norm1(x),
            "robust": lambda: cp.norm1(error) if rng.random() < 0.5 else smooth(cp.sum(cp.huber(error, 0.5))),
            "hinge": lambda: cp.sum(cp.pos(1 - cp.multiply(signs, A @ x))) + weight * cp.norm1(x),
            "logistic": lambda: smooth(cp.sum(cp.logistic(cp.multiply(signs, A @ x)))) + weight * cp.norm1(x),
            "minimax": lambda: cp.norm_inf(error),
            "norms": lambda: cp.norm2(error) + weight * cp.norm2(x[: self.size // 2 + 1]),
            "exponential": lambda: smooth(cp.sum(cp.exp(error / 2))) + weight * cp.norm1(x),
        }[self.cost]()
        # The penalties on x grow along the ray by at most weight · ‖ray‖₁.
        return cost - (1 + 2 * weight * np.abs(ray).sum()) * (ray / (ray @ ray)) @ x if ray.any() else cost

    def _constraints(self, cp, rng, x, inside, ray):
        sides = []
        slack = 0.0 if self.kind == "degenerate" else 1.0
        if self.cost == "linear" or rng.random() < 0.5:
            rising, falling = np.flatnonzero(ray >= 0), np.flatnonzero(ray <= 0)
            for sign, kept in ((-1, rising), (1, falling)):
                if len(kept):
                    room = rng.exponential(size=len(kept)) * (rng.random(len(kept)) < 0.5 + slack)
                    sides.append((sign * x[kept], "<=", sign * inside[kept] + room))
        if rng.random() < 0.5:
            E = self._matrix(rng, int(rng.integers(1, self.size // 2 + 1)), ray)
            sides.append((E @ x, "==", E @ inside))
        if rng.random() < 0.3:
            F = self._matrix(rng, int(rng.integers(2, self.size + 2)), ray)
            size = cp.norm2(F @ (x - inside)) if rng.random() < 0.6 else cp.sum_squares(F @ (x - inside))
            sides.append((size, "<=", rng.uniform(0.5, 3)))
        if self.kind == "infeasible" or rng.random() < 0.6:
            G = self._matrix(rng, int(rng.integers(1, 2 * self.size)), ray)
            G -= np.outer(rng.random(len(G)), ray) * (self.kind == "unbounded")
            h = G @ inside + rng.exponential(size=len(G)) * (rng.random(len(G)) < 0.5 + slack)
            if self.kind == "infeasible":
                # One more row contradicts a positive combination of the others.
                mix = rng.random(len(G)) * (rng.random(len(G)) < 0.5) + np.eye(len(G))[0]
                G, h = np.vstack([G, -mix @ G]), np.append(h, -mix @ h - 10 ** rng.uniform(-2, 1))
            sides.append((G @ x, "<=", h))
        return sides


class GradientModel(RandomModel):
    """Its smooth term is used by its gradient, as it would be in a large model."""

    costs = ("quadratic", "lasso", "robust", "logistic", "exponential")

    def _smooth(self, cp):
        return getattr(cp, "as_smooth", lambda term: term)


class RegressionModel(GradientModel):
    """Correlated columns, with bounds and at most one other row: the kind that is polished."""

    def __init__(self, seed):
        super().__init__(seed)
        self.kind = "degenerate" if self.kind == "degenerate" else "feasible"

    def _matrix(self, rng, rows, ray):
        matrix, correlation = super()._matrix(rng, rows, ray), rng.choice([0.0, 0.7, 0.95, 0.999])
        for j in range(1, self.size):
            matrix[:, j] = correlation * matrix[:, j - 1] + np.sqrt(1 - correlation**2) * matrix[:, j]
        return matrix

    def _constraints(self, cp, rng, x, inside, ray):
        normal, room = rng.normal(size=self.size), rng.exponential(size=(2, self.size))
        row = normal @ x, str(rng.choice(["==", "<="])), normal @ inside
        sides = [(-x, "<=", room[0] - inside), (x, "<=", room[1] + inside), row]
        return [side for side in sides if rng.random() < 0.5]


FAMILIES = {"mixed": RandomModel, "gradients": GradientModel, "regressions": RegressionModel}
