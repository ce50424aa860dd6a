"""Affine operations, constraints and variables' attributes inside a solve."""

import cvxpy
import numpy as np
import pytest

import splitmodel as sm
from tests.modelling.solved.operations import (
    AFFINE,
    ATTRIBUTES,
    CONSTRAINTS,
    affine_model,
    attribute_model,
    constraint_model,
)
from tests.modelling.solved.oracle import OLD_CVXPY, agree, assert_close, normal


@pytest.mark.parametrize("name", AFFINE)
def test_affine_operation(name):
    if OLD_CVXPY and name == "broadcast a vector":
        pytest.skip("Older CVXPY broadcasts this wrongly")
    agree(lambda cp: affine_model(cp, name))


@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_constraint_and_its_dual(name, maximise):
    problem = agree(lambda cp: constraint_model(cp, name, maximise))
    assert np.max(problem.constraints[0].violation()) < 1e-4


@pytest.mark.parametrize("name", [name for name in CONSTRAINTS if not name.startswith("ExpCone")])
def test_violation_is_cvxpys(name):
    ours, theirs = (
        CONSTRAINTS[name](cp, cp.Variable((3, 4), value=np.abs(normal(7, 3, 4)) * [[-1], [1], [1]] / 2))
        for cp in (sm, cvxpy)
    )
    assert_close(ours.violation(), np.abs(theirs.residual), 1e-9, "the violation")


def test_violation_of_the_exponential_cone_is_the_distance_to_it():
    problem = agree(lambda cp: constraint_model(cp, "ExpCone"))
    problem.variables()[0].value = normal(5, 3, 4)
    assert problem.constraints[0].violation() == pytest.approx(np.sqrt(problem.value), rel=1e-5)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_attribute(name):
    (X,) = agree(lambda cp: attribute_model(cp, name)).variables()
    X.value = X.value  # the setter refuses a value that breaks the attribute
