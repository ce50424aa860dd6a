"""Seeded random models with `quad_over_lin`, divergences of two unknowns, `ExpCone` and limits on `log_det`.

For splitmodel, each atom's arguments have units of their own. Clarabel sees them all as one.
"""

import numpy as np
from random_models import Units
from random_structures import StructuredModel, penalty


class PerspectiveModel(StructuredModel):
    shapes = ("truss", "ratios", "rates", "occupancy", "risk", "energy", "design", "precision")

    def __init__(self, seed):
        super().__init__(seed)
        self.units = Units(decades=np.random.default_rng([seed, 2]).choice([0.0, 1.5, 3.0]))

    def build(self, cp, units):
        self._scales = 10 ** (units.decades * np.random.default_rng([self.seed, 3]).uniform(-1, 1, 12))
        return super().build(cp, units)

    def _parts(self, cp, rng):
        return getattr(self, "_" + self.shape)(cp, rng, int(rng.integers(2, 12)), *self._scales[:2])

    def _truss(self, cp, rng, size, force, area):
        bars, loads = size * int(rng.integers(2, 5)), int(rng.integers(1, 3))
        joints, lengths = rng.normal(size=(size, bars)), rng.uniform(1, 3, bars)
        areas, tensions = cp.Variable(bars), cp.Variable((loads, bars))
        energies = [
            sum(length * cp.quad_over_lin(pulls[k], areas[k]) for k, length in enumerate(lengths))
            for pulls in (tensions[load] for load in range(loads))
        ]
        sides = [(tensions @ joints.T / force, "==", rng.normal(size=(loads, size)))]
        sides += [(lengths @ areas / area, "<=", 1.0), (-areas / area, "<=", 0.0)]
        return (energies[0] if loads == 1 else cp.maximum(*energies)) * area / force**2, sides

    def _ratios(self, cp, rng, size, top, bottom):
        x, sides, rows, is_level = cp.Variable(size), [], rng.integers(1, 5), rng.random() < 0.5
        for _ in range(rng.integers(1, 20)):
            upper, lower = rng.normal(size=(rows, size)) @ x, 0.3 * rng.normal(size=size) @ x + 1
            ratio = cp.quad_over_lin(top * upper, bottom * lower) * bottom / top**2
            sides.append((ratio - (0 if is_level else rng.normal(size=size) @ x), "<=", rng.uniform(0.2, 5)))
        return rng.normal(size=size) @ x + 0.1 * penalty(cp, rng, x), [*sides, (cp.abs(x), "<=", 10.0)]

    def _rates(self, cp, rng, size, band, watt):
        users, gains = 4 * size, 10 ** rng.uniform(-1, 2, 4 * size)
        widths, powers = cp.Variable(users), cp.Variable(users)
        rates = -cp.rel_entr(widths, widths + cp.multiply(gains * band / watt, powers)) / band
        sides, spent = (
            [(cp.sum(widths) / band, "<=", 1.0), (-powers / watt, "<=", 0.0)],
            cp.sum(powers) / watt,
        )
        if (choice := rng.integers(3)) == 0:
            return spent, [*sides, (-rates * users, "<=", -rng.uniform(0.2, 2, users))]
        total = users * cp.min(rates) if choice == 1 else rng.uniform(0.5, 2, users) @ rates
        return -total, [*sides, (spent, "<=", 1.0)]

    def _occupancy(self, cp, rng, size, mass, _):
        actions = int(rng.integers(2, 8))
        moves, visits = rng.dirichlet(np.full(size, 0.3), size * actions), cp.Variable((size, actions))
        stays = cp.sum(visits, axis=1)
        choices = cp.sum(cp.rel_entr(visits, cp.vstack([stays] * actions).T / actions)) / mass
        cost = cp.sum(cp.multiply(rng.random((size, actions)), visits)) / mass
        sides = [((stays - 0.9 * moves.T @ cp.vec(visits, order="C")) / mass, "==", 0.1 / size)]
        if rng.random() < 0.5:
            return cost + 10 ** rng.uniform(-2, 0) * choices, sides
        return cost, [*sides, (choices, "<=", rng.uniform(0.05, 0.5))]

    def _risk(self, cp, rng, size, money, _):
        days = int(rng.integers(20, 200))
        losses = money * (rng.standard_t(5, (days, size)) - rng.uniform(0, 0.3, size))
        held, spread, level, tails = cp.Variable(size), cp.Variable(), cp.Variable(), cp.Variable(days)
        cone = cp.vstack([losses @ held - level, spread * np.ones(days), tails]) / money
        sides = [(cone, "in ExpCone", money), ((cp.sum(tails) - spread) / money, "<=", 0.0)]
        sides += [(cp.sum(held), "==", 1.0), (-held, "<=", 0.0)]
        return (level - spread * np.log(days * 10 ** rng.uniform(-1.5, -0.3))) / money, sides

    def _energy(self, cp, rng, size, bit, joule):
        slots = 4 * size
        times, bits, energies = (cp.Variable(slots) for _ in range(3))
        cone = cp.vstack([bits / bit, times / bit, energies / joule])
        sides = [(cone, "in ExpCone", bit), (times / bit, "<=", 2.0), (cp.sum(times) / bit, "<=", slots)]
        sides.append((-cp.cumsum(bits) / bit, "<=", -np.cumsum(rng.uniform(0, 3, slots))))
        return 10 ** rng.uniform(-1, 1, slots) @ (energies / joule - times / bit) / slots, sides

    def _design(self, cp, rng, size, *_):
        trials, units = int(size * rng.uniform(1.5, 6)), self._scales[:size]
        shares, volumes = cp.Variable(trials), []
        for _ in range(rng.integers(1, 4)):
            rows = rng.normal(size=(trials, size)) * units
            volumes.append(cp.log_det(rows.T @ cp.diag(shares) @ rows) - 2 * np.log(units).sum())
        sides = [(-shares, "<=", 0.0)]
        if rng.random() < 0.5:
            return -cp.min(cp.hstack(volumes)), [*sides, (cp.sum(shares), "==", 1.0)]
        return rng.uniform(1, 2, trials) @ shares, sides + [(-each, "<=", rng.normal()) for each in volumes]

    def _precision(self, cp, rng, size, *_):
        samples, units = rng.normal(size=(3 * size, size)), self._scales[:size]
        matrix, covariance = cp.Variable((size, size), symmetric=True), samples.T @ samples / len(samples)
        plain = cp.multiply(1 / np.outer(units, units), matrix)
        misfit = cp.trace(covariance @ plain) - cp.log_det(matrix) + 2 * np.log(units).sum()
        least = size + np.linalg.slogdet(covariance)[1]
        return penalty(cp, rng, plain), [(misfit, "<=", least + 10 ** rng.uniform(-1, 1))]


FAMILIES = {"perspectives": PerspectiveModel}
