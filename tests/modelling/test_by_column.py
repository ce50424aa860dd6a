"""A large CSC matrix stays by column where it can, and means what its CSR twin means everywhere."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.collect import Collector

rng = np.random.default_rng(0)
ROWS, COLUMNS = 900, 1200
A = sp.csc_matrix(rng.normal(size=(ROWS, COLUMNS)) * (rng.random((ROWS, COLUMNS)) < 0.05))
signs, gaps = np.sign(rng.normal(size=ROWS)), rng.integers(2, size=ROWS)

USES = {
    "plain": (lambda p, x, c: p - signs, True),
    "scaled": (lambda p, x, c: -2 * sm.multiply(signs, p), True),
    "intercept after": (lambda p, x, c: p + c, True),
    "intercept before": (lambda p, x, c: sm.multiply(signs, c + p), True),
    "zero weights": (lambda p, x, c: sm.multiply(gaps, p), False),
    "its own columns": (lambda p, x, c: p + x[:ROWS], False),
    "twice": (lambda p, x, c: p + p, False),
    "indexed": (lambda p, x, c: sm.hstack([p[::2], c]), False),
    "multiplied": (lambda p, x, c: np.ones((3, ROWS)) @ p, False),
}


@pytest.mark.parametrize("name", USES)
def test_the_map_and_the_value_are_those_of_csr(name):
    use, stays = USES[name]
    x, c = sm.Variable(COLUMNS), sm.Variable()
    x.value, c.value = rng.normal(size=COLUMNS), 0.5
    by_column, by_row = (use(matrix @ x, x, c) for matrix in (A, A.tocsr()))
    assert str(by_column) == str(by_row)
    assert_allclose(by_column.value, by_row.value, atol=1e-9)
    collected = Collector(sm.Minimize(sm.sum_squares(by_column)), []).collect()
    (term,) = collected.model.terms
    assert_allclose(term.argument(collected.start())[0], by_row.value, atol=1e-9)
    assert getattr(term.map, "is_by_column", False) == stays


def test_a_lasso_meets_its_conditions_and_survives_pickling():
    x, c, given = sm.Variable(COLUMNS), sm.Variable(), A.copy()
    problem = sm.Problem(0.5 * sm.sum_squares(given @ x + c - signs) + 12 * sm.norm1(x))
    given.data[:] = 0
    problem = pickle.loads(pickle.dumps(problem))
    problem.solve()
    x, c = (variable.value for variable in problem.variables())
    residual = signs - A @ x - c
    assert problem.status == "optimal" and x.any() and abs(residual.sum()) < 1e-3
    assert_allclose((A.T @ residual)[x != 0], 12 * np.sign(x[x != 0]), atol=1e-3)
    assert np.abs(A.T @ residual).max() < 12 + 1e-3


def test_bad_data_and_shapes_are_refused():
    with pytest.raises(ValueError, match=rf"Shapes \({ROWS}, {COLUMNS}\) and \(5,\)"):
        A @ sm.Variable(5)
    spoilt = A.copy()
    spoilt.data[-1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        spoilt @ sm.Variable(COLUMNS)
