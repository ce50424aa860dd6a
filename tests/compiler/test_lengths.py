"""A loss of a Euclidean norm is one term, with no helper for each norm."""

import numpy as np
import pytest

import splitmodel as sm
from tests.modelling.solved.oracle import agree, normal

A, Y, RADII = normal(0, 30, 4), normal(1, 30, 3) ** 3, 0.5 + np.abs(normal(2, 30))


def lengths(lib, W):
    return lib.norm(A @ W - Y, 2, axis=1)


WHOLE = {
    "Huber": lambda lib, W: lib.sum(lib.huber(lengths(lib, W), 1.5)),
    "a power": lambda lib, W: RADII @ lengths(lib, W) ** 1.5,
    "dead zones": lambda lib, W: lib.sum(lib.pos(lengths(lib, W) - RADII)),
    "a maximum": lambda lib, W: lib.sum(lib.maximum(lengths(lib, W), 2)),
    "squared": lambda lib, W: lib.sum(lib.square(lib.pos(1 + lengths(lib, W) - 3))),
    "some weights zero": lambda lib, W: (RADII > 1) * 1.0 @ lib.pos(lengths(lib, W) - RADII),
    "in a loop": lambda lib, W: sum(
        lib.pos(lib.norm(a @ W - y) - r) for a, y, r in zip(A, Y, RADII, strict=True)
    ),
    "of the unknowns": lambda lib, W: (
        lib.sum_squares(W - 3 * Y[:4]) + lib.sum(lib.huber(lib.norm(W, 2, axis=0)))
    ),
}
WITH_HELPERS = {
    "a negative radius": lambda lib, W: lib.sum(lib.square(lib.pos(lengths(lib, W) + 1))),
    "an unknown radius": lambda lib, W: lib.sum(lib.pos(lengths(lib, W) - W[0, 0] - 1)),
    "one norm, many radii": lambda lib, W: lib.sum(lib.square(lib.pos(lib.norm(W - 2, "fro") - RADII))),
    "a norm twice": lambda lib, W: lib.sum(lib.pos((each := lengths(lib, W)) + each - RADII)),
    "nested": lambda lib, W: lib.max(lib.huber(lengths(lib, W))),
}


@pytest.mark.parametrize("name", WHOLE | WITH_HELPERS)
def test_the_answer_and_duals_are_cvxpys(name):
    def build(lib):
        W = lib.Variable((4, 3))
        cost = (WHOLE | WITH_HELPERS)[name](lib, W) + 0.1 * lib.sum_squares(W)
        return lib.Problem(lib.Minimize(cost), [lib.sum(W, axis=0) == 1])

    assert ("Plan for 12 unknowns" in agree(build).explain()) == (name in WHOLE)


def test_a_threshold_and_a_radius_may_be_parameters():
    x, level = sm.Variable(2), sm.Parameter(nonneg=True)
    costs = sm.huber(sm.norm(x), level), sm.square(sm.pos(sm.norm(x) - level))
    problems = [sm.Problem(sm.Minimize(cost), [x >= [3, 4]]) for cost in costs]
    for level.value, values in {1.0: (9, 16), 6.0: (25, 0), 0.0: (0, 25)}.items():
        assert [problem.solve() for problem in problems] == pytest.approx(values, abs=1e-4)


@pytest.mark.parametrize(("slope", "status"), [(1.9, "optimal"), (2.1, "unbounded")])
def test_a_huber_loss_holds_only_a_slope_below_its_own(slope, status):
    x = sm.Variable(2)
    problem = sm.Problem(sm.Minimize(sm.huber(sm.norm(x)) + slope * np.array([0.6, 0.8]) @ x))
    problem.solve()
    assert problem.status == status
