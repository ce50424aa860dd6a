"""Checks the status of many random models against their truth.

python sweep.py [count] [first seed] [family]

The families are mixed, gradients, regressions, control, kernels, operators, matrices, cones, exponentials,
curves, perspectives, fits, nests, tall, outputs and allocations.
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass

import cvxpy
import numpy as np
import random_allocations
import random_cones
import random_fits
import random_models
import random_perspectives
import random_structures
from scipy.special import rel_entr

import splitmodel as sm

ACCURACY = 1e-4
FAMILIES = random_models.FAMILIES | random_structures.FAMILIES | random_cones.FAMILIES
FAMILIES |= random_perspectives.FAMILIES | random_fits.FAMILIES | random_allocations.FAMILIES


@dataclass(frozen=True)
class Case:
    model: object
    truth: str
    status: str
    error: float
    iterations: int

    @property
    def outcome(self):
        if self.status not in (sm.OPTIMAL, sm.INFEASIBLE, sm.UNBOUNDED):
            return "undecided"
        if self.status != self.truth:
            return "wrong status"
        return "right" if self.error <= ACCURACY else "inaccurate"


def truth_of(model):
    """The status and the optimum; None where Clarabel is not sure."""
    if model.kind in (sm.INFEASIBLE, sm.UNBOUNDED):
        return str(model.kind), np.nan
    problem = model.build(cvxpy, random_models.Units())[0]
    if (value := clarabel(problem)) is None:
        return None
    # On badly conditioned constraints its regularisation can move the answer, so it is asked twice.
    again = clarabel(problem, static_regularization_constant=1e-13)
    return (sm.OPTIMAL, value) if again is None or abs(again - value) < 1e-5 * max(1, abs(value)) else None


def clarabel(problem, **settings):
    try:
        problem.solve(solver="CLARABEL", warm_start=False, **settings)
    except cvxpy.SolverError:
        return None
    return problem.value if problem.status == cvxpy.OPTIMAL else None


def violation(left, relation, right):
    if relation == ">>":
        eigenvalues = np.linalg.eigvalsh((left + left.T) / 2 - right)
        return -eigenvalues[0] / max(1, eigenvalues[-1])
    if relation == "in ExpCone":  # how far it must move towards (−1, 1, 1)
        shifts = np.geomspace(1e-12, 1e3, 61)[:, None]
        x, y, z = left[0] - shifts, left[1] + shifts, left[2] + shifts
        return shifts[(rel_entr(y, z) <= -x).all(axis=1)].min(initial=np.inf)
    excess = (left - right) / np.maximum(1, np.abs(right))
    return np.max(np.abs(excess) if relation == "==" else excess)


def check(seed, family="mixed", **options):
    """The error is that of the unscaled objective or constraints, relative to max(1, their size)."""
    model = FAMILIES[family](seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if (truth := truth_of(model)) is None:
            return None
        problem, cost, sides = model.build(sm, model.units)
        problem.solve(**options)
    errors = [0.0]
    if problem.status == truth[0] == sm.OPTIMAL:
        errors.append(abs(cost.value - truth[1]) / max(1, abs(truth[1])))
        errors += [violation(left.value, relation, right) for left, relation, right in sides]
    return Case(model, truth[0], problem.status, float(np.max(errors)), problem.result.iterations)


def main(count=1000, first=0, family="mixed"):
    started, cases, seed = time.perf_counter(), [], first
    while len(cases) < count:
        if (case := check(seed, family)) is not None:
            cases.append(case)
            if case.outcome != "right":
                print(f"{case.outcome}: {case.model}; {case.status}, error {case.error:.1e}", flush=True)
        seed += 1
    print(
        f"{count} models in {time.perf_counter() - started:.0f} s; {seed - first - count} had no sure truth"
    )
    for kind in sorted({case.model.kind for case in cases}):
        print(f"  {kind}: {dict(Counter(case.outcome for case in cases if case.model.kind == kind))}")
    iterations = [case.iterations for case in cases]
    print(f"Largest error of an optimal point: {max(case.error for case in cases):.1e}")
    print(
        f"Iterations: median {np.median(iterations):.0f}, 99th percentile {np.percentile(iterations, 99):.0f}"
    )
    outcomes = Counter(case.outcome for case in cases)
    return int(bool(outcomes["wrong status"] or outcomes["inaccurate"] or outcomes["right"] < 0.97 * count))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
