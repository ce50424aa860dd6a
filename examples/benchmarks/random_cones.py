"""Seeded random semidefinite, second-order and exponential cone programs, on badly scaled data."""

import numpy as np
from random_structures import StructuredModel, penalty


def _scales(rng, size):
    return 10 ** (rng.choice([0.0, 0.5, 1.0, 1.5]) * rng.uniform(-1, 1, size))


def _samples(rng, count, size):
    common = rng.normal(size=(count, 1)) * rng.uniform(0, 2)
    return (rng.normal(size=(count, size)) + common) * _scales(rng, size)


class MatrixModel(StructuredModel):
    shapes = ("inequalities", "standard", "eigenvalue", "likelihood", "design", "stability", "repair")

    def _parts(self, cp, rng):
        return getattr(self, "_" + self.shape)(cp, rng, int(rng.integers(2, 13)))

    def _pencil(self, cp, rng, side, x):
        """A symmetric matrix that is affine in x, and the units of its entries."""
        scales, parts = _scales(rng, side), rng.normal(size=(side, side, x.size))
        units = np.outer(scales, scales)
        parts = (parts + parts.transpose(1, 0, 2)) * units[:, :, None] * (rng.random(x.size) < 0.8)
        return cp.reshape(parts.reshape(-1, x.size) @ x, (side, side), order="C"), units

    def _inequalities(self, cp, rng, side):
        x, sides = cp.Variable(int(rng.integers(2, 30))), []
        for _ in range(rng.integers(1, 5)):
            matrix, units = self._pencil(cp, rng, side, x)
            sides.append((matrix + units * np.eye(side), ">>", 0.0))
        cost = rng.normal(size=x.size) @ x + 10 ** rng.uniform(-2, 0) * penalty(cp, rng, x)
        return cost, [*sides, (cp.abs(x), "<=", 10 ** rng.uniform(-1, 1))]

    def _standard(self, cp, rng, side):
        X, vectors = cp.Variable((side, side), symmetric=True), _samples(rng, 3 * side, side)
        root = rng.normal(size=(side, int(rng.integers(1, side + 1)))) / vectors.std(axis=0)[:, None]
        seen = vectors[: rng.integers(1, 3 * side)]
        sizes = np.square(seen @ root).sum(axis=1)
        fit = cp.sum(cp.multiply(seen @ X, seen), axis=1) / sizes
        cost = cp.trace(np.cov(vectors.T) @ X)
        if rng.random() < 0.5:
            return cost, [(X, ">>", 0.0), (fit, "==", 1.0)]
        return 0.1 * cost + penalty(cp, rng, fit - rng.uniform(0.5, 1.5, len(seen))), [(X, ">>", 0.0)]

    def _eigenvalue(self, cp, rng, side):
        x = cp.Variable(int(rng.integers(2, 30)))
        matrix, units = self._pencil(cp, rng, side, x)
        fixed = rng.normal(size=(side, side))
        matrix, size = matrix + (fixed + fixed.T) * units, penalty(cp, rng, x)
        if rng.random() < 0.5:
            return cp.lambda_max(matrix) + 0.1 * size, [(cp.abs(x), "<=", 1.0)]
        level = np.linalg.eigvalsh((fixed + fixed.T) * units)[-1] + 0.1
        return size + 3 * rng.normal(size=x.size) @ x, [
            (cp.lambda_max(matrix), "<=", level),
            (cp.abs(x), "<=", 1.0),
        ]

    def _likelihood(self, cp, rng, side):
        covariance = np.cov(_samples(rng, int(side * rng.uniform(1.5, 5)) + 2, side).T)
        K = cp.Variable((side, side), symmetric=True)
        cost = cp.trace(covariance @ K) - cp.log_det(K) + 10 ** rng.uniform(-2, 0) * penalty(cp, rng, K)
        return cost, [(K[0, -1], "==", 0.0)] if rng.random() < 0.5 else []

    def _design(self, cp, rng, side):
        vectors = _samples(rng, int(side * rng.uniform(2, 10)), side)
        shares = cp.Variable(len(vectors))
        information = vectors.T @ cp.diag(shares) @ vectors
        sides = [(-shares, "<=", 0.0), (cp.sum(shares), "==", 1.0), (shares, "<=", 5 / len(vectors))]
        if rng.random() < 0.5:
            return -cp.log_det(information), sides
        return -cp.lambda_min(information) / vectors.var(axis=0).min(), sides

    def _stability(self, cp, rng, side):
        scales, A = np.sqrt(_scales(rng, side)), rng.normal(size=(side, side)) / np.sqrt(side)
        A -= (np.linalg.eigvalsh(A + A.T)[-1] / 2 + 0.3) * np.eye(side)
        P = cp.Variable((side, side), symmetric=True)
        sides = [(P - np.eye(side), ">>", 0.0)]
        for _ in range(rng.integers(1, 4)):
            plant = (A + rng.uniform(-0.2, 0.2, A.shape) / side) * scales[:, None] / scales
            # Half of this product is not symmetric, and only its symmetric part counts.
            decay = -2 * P @ plant if rng.random() < 0.3 else -P @ plant - plant.T @ P
            sides.append((decay - np.eye(side), ">>", 0.0))
        return cp.trace(P) if rng.random() < 0.7 else cp.lambda_max(P), sides

    def _repair(self, cp, rng, side):
        covariance, noise = np.cov(_samples(rng, 2 * side, side).T), rng.normal(size=(side, side))
        spreads = np.sqrt(covariance.diagonal())
        X, units = cp.Variable((side, side), symmetric=True), np.outer(spreads, spreads)
        error = X - covariance - 0.3 * (noise + noise.T) * units
        cost = penalty(cp, rng, error / units if rng.random() < 0.5 else error)
        return cost, [(X, ">>", 0.0), (cp.diag(X) / spreads**2, "==", 1.0)]


class ConeModel(StructuredModel):
    shapes = ("robust", "minimax", "distances", "path", "risk")

    def _parts(self, cp, rng):
        return getattr(self, "_" + self.shape)(cp, rng, int(rng.integers(3, 40)))

    def _images(self, cp, rng, x, count):
        """A matrix that is affine in x, with a column for each cone."""
        width = int(rng.integers(2, 6))
        if rng.random() < 0.5:
            matrix = _samples(rng, width * count, x.size)
        else:
            matrix = np.cos(np.outer(rng.uniform(0, 2.5, width * count), np.arange(x.size)))
        shift = rng.normal(size=width * count)
        return cp.reshape(matrix @ x + shift, (width, count), order="C"), shift.reshape(width, count)

    def _robust(self, cp, rng, size):
        x, count = cp.Variable(size), int(size * rng.uniform(0.5, 4)) + 1
        images, shift = self._images(cp, rng, x, count)
        limits = np.linalg.norm(shift, axis=0) + 10 ** rng.uniform(-2, 0, count)
        rows = cp.norm(images, 2, axis=0) + (rng.random() < 0.7) * rng.normal(size=(count, size)) @ x
        cost = rng.normal(size=size) @ x + 10 ** rng.uniform(-2, 0) * penalty(cp, rng, x)
        return cost, [(rows, "<=", limits), (cp.abs(x), "<=", 10.0)]

    def _minimax(self, cp, rng, size):
        x = cp.Variable(size)
        images = self._images(cp, rng, x, int(size * rng.uniform(1, 8)))[0]
        return cp.max(cp.norm(images, 2, axis=0)), [(cp.norm2(x), "<=", 10 ** rng.uniform(-1, 2))]

    def _distances(self, cp, rng, size):
        x = cp.Variable(size)
        images = self._images(cp, rng, x, int(size * rng.uniform(0.3, 3)) + 1)[0]
        cost = cp.sum(cp.norm(images, 2, axis=0)) + 10 ** rng.uniform(-2, 0) * penalty(cp, rng, x)
        return cost, [(-x, "<=", 0.0)] if rng.random() < 0.3 else []

    def _path(self, cp, rng, size):
        steps, order = 6 * size, int(rng.integers(1, 4))
        track = np.cumsum(np.cumsum(rng.normal(size=(steps, 2)), axis=0), axis=0) / steps
        X = cp.Variable((steps, 2))
        bends = cp.norm(cp.diff(X, order), 2, axis=1)
        usual = np.linalg.norm(np.diff(track, order, axis=0), axis=1).mean()
        error = X - track - 0.3 * rng.normal(size=track.shape)
        if rng.random() < 0.5:
            return penalty(cp, rng, error), [(bends / usual, "<=", rng.uniform(0.3, 2))]
        return cp.sum(bends) / usual, [(cp.norm(error, 2, axis=1), "<=", rng.uniform(0.3, 1))]

    def _risk(self, cp, rng, size):
        x, sides = cp.Variable(size), []
        for _ in range(rng.integers(1, 5)):
            returns = _samples(rng, int(size * rng.uniform(0.5, 3)) + 1, size)
            sides.append((cp.norm2(returns @ x) / np.linalg.norm(returns.mean(axis=1)), "<=", 1.1))
        cost = rng.normal(size=size) @ x + 10 ** rng.uniform(-2, 0) * penalty(cp, rng, x)
        return cost, [*sides, (cp.sum(x), "==", 1.0), (-x, "<=", rng.choice([0.0, 1.0]))]


class ExponentialModel(StructuredModel):
    shapes = ("classes", "posynomials", "divergence", "welfare")

    def _parts(self, cp, rng):
        return getattr(self, "_" + self.shape)(cp, rng, int(rng.integers(2, 20)))

    def _classes(self, cp, rng, size):
        features, classes = _samples(rng, int(size * rng.uniform(2, 12)), size), int(rng.integers(2, 7))
        scores = features / features.std(axis=0) @ rng.normal(size=(size, classes))
        labels = np.eye(classes)[(scores + rng.gumbel(size=scores.shape)).argmax(axis=1)]
        W = cp.Variable((size, classes))
        loss = cp.sum(cp.log_sum_exp(features @ W, axis=1)) - cp.sum(cp.multiply(labels, features @ W))
        return loss + 10 ** rng.uniform(-1, 1) * penalty(cp, rng, W), []

    def _posynomials(self, cp, rng, size):
        x, sides = cp.Variable(size), []
        for _ in range(rng.integers(2, 8)):
            logs = 3 * rng.normal(size=rng.integers(2, 12))
            powers = rng.normal(size=(len(logs), size)) * (rng.random((len(logs), size)) < 0.4)
            sides.append((cp.log_sum_exp(powers @ x + logs), "<=", np.logaddexp.reduce(logs) + rng.random()))
        cost = sides[0][0] if rng.random() < 0.5 else cp.maximum(sides[0][0], sides[1][0])
        return cost + 10 ** rng.uniform(-2, -1) * penalty(cp, rng, x), sides[1:]

    def _divergence(self, cp, rng, size):
        x, y, units = cp.Variable(2 * size), cp.Variable(2 * size), _scales(rng, 2 * size)
        other = y if rng.random() < 0.5 else x + cp.multiply(units, y)
        apart = cp.sum((cp.kl_div if rng.random() < 0.5 else cp.rel_entr)(x, other))
        sides = [(cp.sum(x), "==", 1.0), (cp.sum(y), "<=", 1.0), (-y, "<=", 0.0)]
        gain = rng.normal(size=2 * size) @ x + rng.normal(size=2 * size) @ y
        if rng.random() < 0.6:
            return apart + gain, sides
        return gain, [*sides, (apart, "<=", rng.uniform(0.05, 0.5))]

    def _welfare(self, cp, rng, size):
        x, uses = cp.Variable(2 * size), np.abs(_samples(rng, size, 2 * size))
        # CVXPY's form of the mean is exact for a power of two.
        mean = cp.geo_mean(np.abs(_samples(rng, 2 ** int(rng.integers(1, 4)), 2 * size)) @ x)
        sides = [(uses / uses.sum(axis=1)[:, None] @ x, "<=", 1.0), (-x, "<=", 0.0)]
        if rng.random() < 0.5:
            return -mean, sides
        return penalty(cp, rng, x - 2), [*sides, (-mean, "<=", -_at_ones(mean, x))]


class CurvedModel(StructuredModel):
    """Many smooth or ℓ1 constraints at once, all of which the point of ones meets."""

    shapes = ("entries", "totals", "worst")

    def _parts(self, cp, rng):
        x = cp.Variable(int(rng.integers(3, 30)))
        cost = rng.normal(size=x.size) @ x + 10 ** rng.uniform(-3, 0) * penalty(cp, rng, x)
        kind, box = rng.choice(list(_CURVES)), (cp.abs(x), "<=", 10 ** rng.uniform(0.1, 1.5))

        def curves(count):
            matrix = _samples(rng, 2 * count, x.size) * (
                rng.random((2 * count, x.size)) < rng.choice([0.2, 1])
            )
            rows = matrix @ x + (rng.uniform(0.2, 2, 2 * count) - matrix.sum(axis=1))
            return _CURVES[kind](cp, rows[:count], rows[count:])

        if self.shape == "entries":
            heights = curves(int(x.size * rng.uniform(1, 8)))
        else:
            widths = rng.integers(8, 30, rng.integers(2, 10))
            heights = cp.hstack([cp.sum(curves(w if rng.random() < 0.3 else widths[0])) for w in widths])
        heights = cp.multiply(_scales(rng, heights.size), heights - _at_ones(heights, x))
        if self.shape == "worst":
            return cp.max(heights) + 0.01 * cost, [box]
        slopes = rng.normal(size=(heights.size, x.size)) * 10 ** rng.uniform(-2, 0)
        return cost, [(heights + slopes @ (x - 1), "<=", 10 ** rng.uniform(-1, 1)), box]


_CURVES = {
    "abs": lambda cp, e, other: cp.abs(e - 1),
    "pos": lambda cp, e, other: cp.pos(e - 1),
    "square": lambda cp, e, other: cp.square(e),
    "huber": lambda cp, e, other: cp.huber(e - 1, 0.3),
    "exp": lambda cp, e, other: cp.exp(e),
    "logistic": lambda cp, e, other: cp.logistic(e),
    "log": lambda cp, e, other: -cp.log(e),
    "entr": lambda cp, e, other: -cp.entr(e),
    "sqrt": lambda cp, e, other: -cp.sqrt(e),
    "inv_pos": lambda cp, e, other: cp.inv_pos(e),
    "cube": lambda cp, e, other: cp.power(e, 3),
    "kl_div": lambda cp, e, other: cp.kl_div(e, other),
    "rel_entr": lambda cp, e, other: cp.rel_entr(e, other),
    "two": lambda cp, e, other: cp.exp(e) + cp.square(other),
}


def _at_ones(expression, x):
    x.value = np.ones(x.size)
    value, x.value = expression.value, None
    return value


FAMILIES = {
    "matrices": MatrixModel,
    "cones": ConeModel,
    "exponentials": ExponentialModel,
    "curves": CurvedModel,
}
