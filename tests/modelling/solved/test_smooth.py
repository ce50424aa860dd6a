"""Smooth terms whose gradient has no global Lipschitz constant."""

import numpy as np
import pytest

import splitmodel as sm
from tests.modelling.solved.oracle import agree, normal

A = normal(0, 20, 5) / 2
COUNTS = np.random.default_rng(1).poisson(np.exp(A @ normal(2, 5)))
WHOLE_LINE = {
    "exp": lambda cp, x: cp.sum(cp.exp(A @ x)) - 5 * x[0],
    "poisson": lambda cp, x: cp.sum(cp.exp(A @ x)) - COUNTS @ (A @ x),
    "steep exp": lambda cp, x: cp.sum(cp.exp(6 - 4 * x)),
    "quartic": lambda cp, x: cp.sum((A @ x - 1) ** 4),
}
RESTRICTED = {
    "poisson, identity link": lambda cp, x: cp.sum(np.abs(A) @ x) - COUNTS @ cp.log(np.abs(A) @ x + 0.1),
    "barrier": lambda cp, x: -cp.sum(cp.log(1 - A @ x)) - 9 * x[0],
    "entropy": lambda cp, x: -cp.sum(cp.entr(np.abs(A) @ x)),
}


def model(cp, term, pin=False):
    x = cp.Variable(5)
    loss = sm.as_smooth(term(cp, x)) if pin and cp is sm else term(cp, x)
    return cp.Problem(cp.Minimize(loss + cp.norm1(x) + cp.sum_squares(x) / 10), [x <= 1.5])


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("name", WHOLE_LINE | RESTRICTED)
def test_converges(name, presolve):
    agree(lambda cp: model(cp, (WHOLE_LINE | RESTRICTED)[name]), presolve=presolve)


@pytest.mark.parametrize("name", WHOLE_LINE)
def test_converges_by_backtracking_when_pinned(name):
    problem = agree(lambda cp: model(cp, WHOLE_LINE[name], pin=True))
    assert problem.result.gradient_calls > 0
    assert problem.result.mu is None
