"""Seeded random models that share a few resources among many members, within limits that a plan respects."""

import numpy as np
from random_structures import StructuredModel

# Of the shares X, their prices and each member's gain.
GOALS = {
    "cheapest": lambda cp, X, prices, gains: cp.sum(cp.multiply(prices, X)),
    "fairest": lambda cp, X, prices, gains: -cp.min(gains),
    "proportional": lambda cp, X, prices, gains: -cp.sum(cp.log(gains)),
    "narrowest": lambda cp, X, prices, gains: cp.max(gains) - cp.min(gains),
    "makespan": lambda cp, X, prices, gains: cp.max(cp.sum(cp.multiply(prices, X), axis=0)),
    "nearest": lambda cp, X, prices, gains: cp.sum_squares(X - prices),
    "fewest trades": lambda cp, X, prices, gains: cp.sum(cp.abs(X - prices)) + cp.sum_squares(gains),
}


class AllocationModel(StructuredModel):
    shapes = tuple(GOALS)

    def _parts(self, cp, rng):
        shape = members, resources = int(rng.integers(130, 500)), int(rng.integers(3, 20))
        sizes = 10 ** (rng.uniform(0, 2) * rng.uniform(-1, 1, (members, 1)))
        plan, prices = sizes * rng.dirichlet(np.ones(resources), members), rng.uniform(0.1, 1, shape)
        if rng.random() < 0.3:
            prices = np.ceil(3 * prices)  # with many ties
        uses = rng.uniform(0.2, 1, shape) if rng.random() < 0.5 else np.ones(shape)
        X, load = cp.Variable(shape), (uses * plan).sum(axis=0)
        totals, loads = cp.sum(X, axis=1), cp.sum(cp.multiply(uses, X), axis=0)
        sides = [(-X, "<=", 0.0), (totals, "==", sizes.ravel())]
        sides.append((loads, "==", load) if rng.random() < 0.4 else (loads, "<=", load * rng.uniform(1, 1.5)))
        weights = rng.normal(size=resources)
        limits = [(X, "<=", 1.5 * plan + 0.1 * sizes), (X @ weights, "<=", plan @ weights)]
        gains = cp.sum(cp.multiply(prices / sizes, X), axis=1)
        return GOALS[self.shape](cp, X, prices, gains), sides + [
            side for side in limits if rng.random() < 0.3
        ]


FAMILIES = {"allocations": AllocationModel}
