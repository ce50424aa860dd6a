"""Seeded random regressions on features as people have them: raw, centred, standardised or rounded."""

import numpy as np
from random_structures import StructuredModel

# Each takes the scores and positive targets.
LOSSES = {
    "squares": lambda cp, score, y: cp.sum_squares(score - y),
    "tilted": lambda cp, score, y: cp.sum(0.5 * cp.abs(score - y) + 0.25 * (score - y)),
    "quantile": lambda cp, score, y: cp.sum(cp.maximum(0.9 * (score - y), -0.1 * (score - y))),
    "tube": lambda cp, score, y: cp.sum(cp.pos(cp.abs(score - y) - 0.2)),
    "cubes": lambda cp, score, y: cp.sum(cp.power(cp.abs(score - y), 3)),
    "logistic": lambda cp, score, y: cp.sum(cp.logistic(score)) - (y > np.median(y)) @ score,
    "poisson": lambda cp, score, y: cp.sum(cp.exp(score)) - y.round() @ score,
    "gamma": lambda cp, score, y: cp.sum(cp.multiply(y, cp.exp(-score)) + score),
    "choice": lambda cp, score, y: (
        cp.sum(cp.log_sum_exp(cp.reshape(score, (len(y) // 4, 4), order="C"), axis=1))
        - cp.sum(score[np.arange(0, len(y), 4) + y.reshape(-1, 4).argmax(axis=1)])
    ),
}
NESTS = {
    "expectile": lambda cp, score, y: cp.sum(cp.huber(cp.pos(score - y), 0.3) + cp.huber(cp.neg(score - y))),
    "soft tube": lambda cp, score, y: cp.sum_squares(cp.pos(cp.abs(score - y) - 0.2)),
    "reversed": lambda cp, score, y: cp.sum(cp.maximum(cp.abs(e := score - y), cp.square(e))),
    "tiers": lambda cp, score, y: cp.sum(cp.maximum(-(e := score - y), 0.3 * e, 2 * e - 1)),
    "lengths": lambda cp, score, y: cp.sum(cp.huber(lengths(cp, score - y), 0.5)),
    "dead zones": lambda cp, score, y: cp.sum(cp.pos(lengths(cp, score - y) - y[::4] / 5)),
    "powers": lambda cp, score, y: cp.sum(lengths(cp, score - y) ** 1.5),
    "outliers": lambda cp, score, y: cp.sum_squares(score + (s := cp.Variable(len(y))) - y) + cp.norm1(s),
}
KINKED = {name: LOSSES[name] for name in ("tilted", "quantile", "tube")} | {
    "hinge": lambda cp, score, y: cp.sum(cp.pos(1 - cp.multiply(np.sign(y - np.median(y)), score))),
    "minimax": lambda cp, score, y: len(y) * cp.norm_inf(score - y),
    "worst": lambda cp, score, y: 20 * cp.sum_largest(cp.abs(score - y), len(y) // 20),
    "counts": lambda cp, score, y: cp.norm1(score - y.round()),
}


def lengths(cp, errors):
    return cp.norm(cp.reshape(errors, (errors.size // 4, 4), order="C"), 2, axis=1)


def features(rng, rows, columns):
    plain = rng.normal(size=(rows, columns)) + rng.uniform(0, 2) * rng.normal(size=(rows, 1))
    raw = (
        plain,
        np.exp(plain),
        rng.poisson(np.exp(plain / 2)).astype(float),
        (plain + rng.choice([3, 300]) * rng.random(columns)) * 10 ** rng.uniform(-1, 2, columns),
        np.vander(10 * rng.random(rows), 6)[:, :-1],
    )[rng.integers(5)]
    centred = raw - raw.mean(axis=0)
    standard = centred / centred.std(axis=0)
    return (raw, centred, standard, standard.astype(np.float32).astype(float), standard.round(4))[
        rng.integers(5)
    ]


def signals(rng, A, *outputs):
    """Combinations of the standardised features, of a size near one."""
    weights = (rng.normal(size=(A.shape[1], *outputs)).T / A.std(axis=0)).T
    return (A - A.mean(axis=0)) @ weights / A.shape[1] ** 0.5


class FitModel(StructuredModel):
    shapes, quarter_rows, most_columns = tuple(LOSSES), (10, 50), 60

    def _parts(self, cp, rng):
        A = features(rng, 4 * int(rng.integers(*self.quarter_rows)), int(rng.integers(3, self.most_columns)))
        (rows, columns), spreads = A.shape, A.std(axis=0)
        y = np.exp(1 + 0.4 * np.tanh(signals(rng, A)) + 0.3 * rng.normal(size=rows))
        w, unit = cp.Variable(columns), 1 / np.median(spreads)
        loss = (LOSSES | NESTS | KINKED)[self.shape](cp, A @ w + cp.Variable(), y)
        if rng.random() < 0.3:
            return loss, [((cp.norm1, cp.norm2)[rng.integers(2)](w), "<=", unit * rng.uniform(0.05, 1))]
        penalty = (cp.norm1, cp.norm2, cp.sum_squares)[rng.integers(3)](w / unit)
        return loss + rows * 10 ** rng.uniform(-3, -1) * penalty, []


class NestModel(FitModel):
    shapes = tuple(NESTS)


class TallModel(FitModel):
    shapes, quarter_rows, most_columns = tuple(KINKED), (3000, 4500), 25


class OutputsModel(StructuredModel):
    """Least squares with several outputs."""

    shapes = ("plain", "intercepts", "weighted samples", "weighted outputs")

    def _parts(self, cp, rng):
        A = features(rng, int(rng.integers(300, 450)), int(rng.integers(25, 40)))
        (rows, columns), spreads, outputs = A.shape, A.std(axis=0), int(rng.integers(5, 8))
        signal = signals(rng, A, outputs)
        W, unit = cp.Variable((columns, outputs)), 1 / np.median(spreads)
        misfit = A @ W - signal - rng.normal(rng.normal(size=outputs), 0.3, signal.shape)
        misfit += 0 if self.shape == "plain" else cp.Variable((1, outputs))
        sides = {"weighted samples": (rows, 1), "weighted outputs": (1, outputs)}.get(self.shape, (1, 1))
        loss = cp.sum_squares(cp.multiply(10 ** rng.uniform(-1, 1, sides), misfit))
        penalties = cp.sum(cp.abs(W)), cp.sum(cp.norm(W, 2, axis=1)), cp.sum_squares(W) / unit
        penalty = 10 ** rng.uniform(-1, 2) / unit * penalties[rng.integers(3)]
        return loss + penalty, [(-W, "<=", 0.0)] if rng.random() < 0.2 else []


FAMILIES = {"fits": FitModel, "nests": NestModel, "tall": TallModel, "outputs": OutputsModel}
