"""Solves one model with CVXPY and with splitmodel, and compares everything that a user can read."""

import warnings

import cvxpy
import numpy as np
import pytest

import splitmodel as sm

ITERATIONS = 20_000  # so that a stall fails soon
CVXPY_VERSION = tuple(map(int, cvxpy.__version__.split(".")[:2]))
# Python 3.10 gets no later CVXPY, and these cannot state or solve a few of the models.
OLD_CVXPY = CVXPY_VERSION < (1, 9)


def reference(problem):
    """The CVXPY problem, solved as tightly as Clarabel will go."""
    for tol in (1e-11, 1e-10, 1e-9, 1e-8):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                problem.solve("CLARABEL", warm_start=False, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
            except cvxpy.SolverError:
                continue
            except (TypeError, ValueError, NotImplementedError) as error:
                if OLD_CVXPY:
                    pytest.skip(f"CVXPY {cvxpy.__version__} gives no reference: {error!r}")
                raise
        if problem.status == "optimal":
            return problem
    raise RuntimeError(f"Clarabel ends with {problem.status}, so there is nothing to compare with.")


def assert_close(found, expected, tol, what):
    assert np.shape(found) == np.shape(expected), f"the shape of {what}"
    np.testing.assert_allclose(found, expected, 0, tol * max(1, np.abs(expected).max()), err_msg=what)


def assert_same(found, expected, duals=True):
    """Variables are matched by name, so models name them all if they have several."""
    assert found.status == "optimal"
    assert_close(found.value, expected.value, 2e-5, "the value")
    ours, theirs = (sorted(each.variables(), key=lambda v: v.name()) for each in (found, expected))
    for mine, other in zip(ours, theirs, strict=True):
        assert_close(mine.value, other.value, 5e-4, mine.name())
    for mine, other in zip(found.constraints, expected.constraints, strict=True) if duals else ():
        for part, known in zip(_parts(mine.dual_value), _expected_parts(mine, other), strict=True):
            if not mine.shape:  # CVXPY gives a quadratic constraint's dual an axis that the constraint lacks
                known = np.reshape(known, ())
            assert_close(part, known, 2e-3, f"the dual of {mine}")


def agree(build, duals=True, **options):
    """Solve `build(splitmodel)`, hold it to `build(cvxpy)`, and return it."""
    problem = build(sm)
    problem.solve(max_iters=ITERATIONS, **options)
    assert_same(problem, reference(build(cvxpy)), duals)
    return problem


def agree_through_bridge(build, duals=True, **options):
    problem = build(cvxpy)
    problem.solve(method="splitmodel", max_iters=ITERATIONS, **options)
    assert_same(problem, reference(build(cvxpy)), duals)
    return problem


def normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def _expected_parts(mine, other):
    parts = _parts(other.dual_value)
    if isinstance(mine, sm.SOC) and mine.args[1].ndim == 1:  # ours is a column, which CVXPY's is until 1.10
        return [parts[0], np.reshape(parts[1], (-1, 1))]
    return parts


def _parts(dual):
    return dual if isinstance(dual, list) else [dual]
