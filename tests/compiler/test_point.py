"""The point that is made of the nodes' outputs lies in every domain."""

import numpy as np
from scipy.special import kl_div

import splitmodel as sm
from splitmodel.compiler.running.point import PointMaker


def test_a_repair_that_lifts_a_numerator_off_zero_lifts_its_denominator_too(monkeypatch):
    calls, make = [], PointMaker.__call__
    monkeypatch.setattr(PointMaker, "__call__", lambda *args: calls.append(args) or make(*args))
    x = sm.Variable(4)
    sm.Problem(sm.sum_squares(x - 1), [sm.kl_div(x[0] + x[1], x[2] + x[3]) <= 1]).solve()
    maker, outputs = calls[-1]
    outputs = np.zeros_like(outputs)
    outputs[:, :4] = [1, -1 - 1e-12, 1, -1]
    point = make(maker, outputs)
    assert point[0] + point[1] > 0
    assert kl_div(point[0] + point[1], point[2] + point[3]) <= 1
    np.testing.assert_allclose(point, [1, -1, 1, -1], atol=1e-10)
