"""Seeded random DCP models. Each is strictly feasible at a known point, and has one solution."""

import numpy as np
import scipy.sparse as sp

AFFINE, CONVEX, CONCAVE = 0, 1, -1


class Grower:
    """Grows the same tree in either library, as no choice depends on what the library infers."""

    def __init__(self, cp, seed):
        self.cp, self.rng = cp, np.random.default_rng(seed)
        self.variables = [cp.Variable(4, name="x"), cp.Variable((2, 3), name="Y")]
        for variable in self.variables:
            variable.value = self.data(*variable.shape) / 2

    def data(self, *shape):
        return self.rng.standard_normal(shape).round(2)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]()

    def affine(self, n):
        cp, (x, Y) = self.cp, self.variables
        return self.pick(
            lambda: x[self.rng.choice(4, n, replace=n > 4)],
            lambda: self.data(n, 4) @ x / 2 + self.data(n),
            lambda: sp.csr_array(self.data(n, 6) * (self.data(n, 6) > 0)) @ cp.vec(Y, order="F"),
            lambda: cp.hstack([cp.sum(Y, axis=0), cp.diff(x), Y[1]])[:n] - self.data(n),
            lambda: self.data(n, 2) @ Y @ self.data(3) / 2 - x[self.rng.integers(4)],
            lambda: cp.multiply(self.data(n), cp.hstack([x[::-1], Y[0], Y.T[:, 1]])[-n:]),
        )

    def near(self, e, centre=0.0):
        """Shifted to about `centre` at the known point, which keeps it in domains and of modest size."""
        return e - (np.round(e.value + 1e-7, 1) - centre)

    def vector(self, n, bend, depth):
        if bend == AFFINE or depth == 0:
            return self.affine(n)
        cp = self.cp

        def grow(bend, size=n):
            return self.vector(size, bend, depth - 1 - self.rng.integers(2) * (depth > 1))

        def slices(bend):
            return (
                cp.reshape(grow(bend, 2 * n), (2, n), order="C")
                if n <= 4
                else cp.vstack([grow(bend), grow(bend)])
            )

        shared = [
            lambda: grow(bend) + grow(bend),
            lambda: grow(AFFINE) - 0.7 * grow(-bend),
            lambda: np.abs(self.data(n, 3)) @ grow(bend, 3) / 2,
            lambda: cp.hstack([self.scalar(bend, depth), grow(bend)])[:n],
        ]
        if bend == CONCAVE:
            return self.pick(
                *shared,
                lambda: cp.minimum(grow(CONCAVE), grow(CONCAVE)),
                lambda: cp.sqrt(self.near(grow(CONCAVE), 1)),
                lambda: cp.log(self.near(grow(CONCAVE), 1)),
                lambda: cp.log1p(self.near(grow(CONCAVE))),
                lambda: cp.entr(self.near(grow(AFFINE), 1)),
                lambda: cp.power(self.near(grow(CONCAVE), 1), 0.25),
                lambda: cp.min(slices(CONCAVE), axis=0),
            )
        return self.pick(
            *shared,
            lambda: cp.abs(grow(AFFINE)),
            lambda: cp.pos(self.near(grow(CONVEX), 0.3)),
            lambda: cp.neg(self.near(grow(CONCAVE))),
            lambda: cp.maximum(grow(CONVEX), grow(CONVEX)),
            lambda: cp.square(cp.pos(self.near(grow(CONVEX), 0.5))),
            lambda: cp.power(cp.abs(grow(AFFINE)), 1.5),
            lambda: cp.huber(grow(AFFINE), 0.5),
            lambda: cp.exp(self.near(grow(CONVEX))),
            lambda: cp.logistic(self.near(grow(CONVEX))),
            lambda: cp.inv_pos(self.near(grow(CONCAVE), 1.5)),
            lambda: cp.kl_div(self.near(grow(AFFINE), 1), self.near(grow(AFFINE), 2)),
            lambda: cp.rel_entr(self.near(grow(AFFINE), 1), self.near(grow(CONCAVE), 1)),
            lambda: cp.norm(slices(AFFINE), 2, axis=0),
            lambda: cp.log_sum_exp(slices(CONVEX), axis=0),
        )

    def scalar(self, bend, depth):
        cp, n = self.cp, int(self.rng.integers(2, 5))

        def grow(bend):
            return self.vector(n, bend, depth - 1)

        def size():
            return grow(AFFINE) if self.rng.random() < 0.6 else cp.pos(self.near(grow(CONVEX), 0.5))

        def matrix(symmetric):
            M = cp.reshape(self.affine(4), (2, 2), order="F")
            return (M + M.T) / 2 if symmetric else M

        def definite():
            M = matrix(symmetric=True)
            return M + (np.round(np.abs(M.value).sum() + 1e-7, 1) + 0.5) * np.eye(2)

        if bend == CONCAVE:
            return self.pick(
                lambda: cp.sum(self.vector(n, CONCAVE, depth)),
                lambda: cp.min(grow(CONCAVE)),
                lambda: cp.sum_smallest(grow(CONCAVE), 2),
                lambda: cp.geo_mean(self.near(grow(CONCAVE), 1)),
                lambda: cp.pnorm(self.near(grow(CONCAVE), 1), -1),
                lambda: cp.lambda_min(matrix(symmetric=True)),
                lambda: cp.log_det(definite()),
            )
        return self.pick(
            lambda: cp.sum(self.vector(n, CONVEX, depth)),
            lambda: np.abs(self.data(n)) @ self.vector(n, CONVEX, depth),
            lambda: -self.scalar(CONCAVE, depth),
            lambda: cp.norm(size(), (1, 2, 3, "inf")[self.rng.integers(4)]),
            lambda: cp.sum_squares(size()),
            lambda: cp.quad_form(grow(AFFINE), np.eye(n) + 0.5),
            lambda: cp.quad_over_lin(size(), self.near(self.scalar(CONCAVE, 1), 2)),
            lambda: cp.max(grow(CONVEX)),
            lambda: cp.sum_largest(grow(CONVEX), 2),
            lambda: cp.log_sum_exp(grow(CONVEX)),
            lambda: cp.tv(grow(AFFINE)),
            lambda: (cp.normNuc, cp.sigma_max)[self.rng.integers(2)](matrix(symmetric=False)),
        )

    def constraint(self, depth):
        return self.pick(
            lambda: self.near(self.scalar(CONVEX, depth)) <= 0.3,
            lambda: self.near(self.vector(2, CONCAVE, depth)) >= -0.3,
            lambda: self.near(self.vector(2, CONVEX, depth)) <= self.near(self.vector(2, CONCAVE, 1), 0.4),
            lambda: self.near(self.affine(3)) <= 0.2,
            lambda: (row := self.data(4)) @ self.variables[0] == row @ self.variables[0].value,
        )


def random_model(cp, seed, depth=2):
    grower = Grower(cp, seed)
    cost = sum(grower.scalar(CONVEX, depth) for _ in range(1 + seed % 3))
    cost += sum(cp.sum_squares(variable - grower.data(*variable.shape)) for variable in grower.variables)
    constraints = [grower.constraint(depth) for _ in range(seed // 3 % 3)]
    for variable in grower.variables:
        variable.value = None
    return cp.Problem(cp.Maximize(-cost) if seed % 5 == 0 else cp.Minimize(cost), constraints)
