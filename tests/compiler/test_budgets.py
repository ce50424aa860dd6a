"""Several limits on sums of `abs` or `pos` become linear rows; a lone one stays a set."""

import cvxpy
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import splitmodel as sm
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.session import Session
from splitmodel.functions.epigraph import Epigraph, Sublevel
from tests.modelling.solved.oracle import agree, normal

MAPS, OFFSETS, PRICES = normal(0, 8, 40, 12), normal(1, 8, 40), normal(2, 12)


def robust(cp, count, cost=lambda cp, x: PRICES @ x):
    x = cp.Variable(12)
    limits = [cp.norm1(A @ x + b) <= 60 + A[0] @ x for A, b in zip(MAPS[:count], OFFSETS, strict=False)]
    return cp.Problem(cp.Minimize(cost(cp, x)), limits)


def distance(cp, x):
    return cp.sum_squares(x - 9 * PRICES)


def shortfalls(cp, is_spelled_out):
    x, limits = cp.Variable(12, name="x"), []
    for i, (A, b) in enumerate(zip(MAPS[:5], OFFSETS, strict=False)):
        excess = cp.Variable(40, name=f"excess{i}") if is_spelled_out else cp.pos(A @ x + b)
        limits += [cp.sum(excess) <= 30] + ([excess >= 0, excess >= A @ x + b] if is_spelled_out else [])
    return cp.Problem(cp.Minimize(PRICES @ x), limits)


def worst(cp, loss):
    x = cp.Variable(12)
    return cp.Problem(
        cp.Minimize(cp.max(cp.hstack([loss(A @ x + b) for A, b in zip(MAPS, OFFSETS, strict=True)])))
    )


def balls(cp, are_apart):
    x = cp.Variable(40)
    parts = (x[:20], x[20:]) if are_apart else (x, x - OFFSETS[1] / 9)
    return cp.Problem(cp.Minimize(OFFSETS[0] @ x), [cp.norm1(part) <= 3 for part in parts])


# Each with whether its budgets stay sets.
MODELS = {
    "one": (lambda cp: robust(cp, 1), True),
    "two in a linear program": (lambda cp: robust(cp, 2), False),
    "two beside a square": (lambda cp: robust(cp, 2, distance), True),
    "eight": (lambda cp: robust(cp, 8), False),
    "eight beside a square": (lambda cp: robust(cp, 8, distance), False),
    "shortfalls": (lambda cp: shortfalls(cp, False), False),
    "the worst ℓ1 fit": (lambda cp: worst(cp, cp.norm1), False),
    "the worst fit with a dead zone": (
        lambda cp: worst(cp, lambda e: cp.sum(cp.pos(cp.abs(e) - 0.5))),
        False,
    ),
    "the worst of joined sums": (
        lambda cp: worst(cp, lambda e: cp.norm1(e[:9]) + 2 * cp.norm1(e[9:])),
        False,
    ),
    "balls on one variable": (lambda cp: balls(cp, False), False),
    "balls apart": (lambda cp: balls(cp, True), True),
}


def has_sets(problem):
    model = Session(problem.objective, problem.constraints).collect(Recipe(reduce=True)).model
    return any(isinstance(term.function, Sublevel | Epigraph) for term in model.terms)


@pytest.mark.parametrize("name", MODELS)
def test_the_answer_and_its_duals_are_cvxpys(name):
    build, stays_set = MODELS[name]
    problem = agree(build)
    assert has_sets(problem) == stays_set
    assert problem.solver_stats.num_iters < 300


def test_slacks_that_the_user_spelled_out_stay():
    problem = shortfalls(sm, True)
    assert problem.solve() == pytest.approx(shortfalls(cvxpy, False).solve("CLARABEL"), rel=1e-5)
    assert not has_sets(problem)


def test_matrix_free_budgets_stay_sets():
    x = sm.Variable(12)
    assert has_sets(sm.Problem(PRICES @ x, [sm.norm1(sm.matmul(aslinearoperator(A), x)) <= 1 for A in MAPS]))


def test_the_limits_may_be_parameters():
    def build(cp, level):
        x = cp.Variable(12)
        return cp.Problem(cp.Minimize(PRICES @ x), [cp.norm1(A @ x + 1) <= level for A in MAPS])

    level = sm.Parameter()
    problem = build(sm, level)
    for level.value in (60.0, 50.0, 200.0):
        assert problem.solve() == pytest.approx(build(cvxpy, level.value).solve("CLARABEL"), rel=1e-5)
    level.value = 1.0
    assert problem.solve() == np.inf
