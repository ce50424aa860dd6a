"""Where each row reads only nearby unknowns, the polish factors a band."""

import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from splitmodel.compiler.running.hessians import _OfSparseRows
from splitmodel.compiler.running.smooth_side import SmoothSide
from splitmodel.linear.maps import SparseMap
from tests.modelling.solved.oracle import normal

SIDE = 100
LINE = sp.diags_array([0.1, 0.5, 1, 0.5, 0.1], offsets=range(-2, 3), shape=(SIDE, SIDE))
BLUR = sp.kron(LINE, LINE, "csr")
SEEN = BLUR @ np.maximum(normal(0, SIDE**2) - 1.3, 0) + 0.01 * normal(1, SIDE**2)
LOSSES = {
    "squares": (sm.sum_squares, lambda e: 2 * e),
    "Huber": (lambda e: sm.sum(sm.huber(e, 0.02)), lambda e: 2 * np.clip(e, -0.02, 0.02)),
}


@pytest.mark.parametrize("ridge", [0.0, 0.01])
@pytest.mark.parametrize("name", LOSSES)
def test_point_sources_meet_their_optimality_conditions(name, ridge, monkeypatch):
    orders, write, (loss, slope) = [], SmoothSide.sparse_matrix, LOSSES[name]
    monkeypatch.setattr(
        SmoothSide, "sparse_matrix", lambda *args: orders.append(len(args[1])) or write(*args)
    )
    x = sm.Variable(SIDE**2, nonneg=True)
    problem = sm.Problem(sm.Minimize(loss(BLUR @ x - SEEN) + 0.01 * sm.sum(x) + ridge * sm.sum_squares(x)))
    problem.solve()
    gradient = slope(BLUR @ x.value - SEEN) @ BLUR + 0.01 + 2 * ridge * x.value
    assert problem.status == "optimal"
    assert np.abs(np.minimum(x.value, gradient)).max() < 1e-6
    assert max(orders) > 2000


def test_no_column_shares_a_row_beyond_its_envelope():
    rows = sp.csr_array(
        [[0, 0, 1.0, 0, 1, 0, 0], [0, 0, 0, 0, 0, 0, 0], [1, 1, 0, 0, 0, 0, 0], [0, 0, 0, 1, 0, 1, 0]]
    )
    assert _OfSparseRows(SparseMap(rows)).envelope.tolist() == [1, 1, 4, 5, 5, 5, 6]
