"""Each row is built twice, by splitmodel and by CVXPY, and must mean the same."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from splitmodel import modelling as sm
from tests.modelling.solved.oracle import OLD_CVXPY

rng = np.random.default_rng(0)
A, b = rng.normal(size=(4, 3)), rng.normal(size=3)
P = A.T @ A
DATA = {"A": A, "b": b, "P": P, "W": sp.csr_array(np.abs(A) * (A > 0)), "np": np}
LEAVES = {
    "x": (rng.normal(size=3), {}),
    "u": (rng.uniform(0.5, 2, 3), {"nonneg": True}),
    "t": (np.array(1.5), {}),
    "X": (rng.normal(size=(3, 4)), {}),
    "S": (P, {"symmetric": True}),
    "C": (rng.normal(size=(2, 3, 2)), {}),
}

AFFINE = """
    x + b; 2 - x; -u; u + 1; x / 4; u / -2; 0 * x; t * b; X + b[:, None]; X - np.ones(4); multiply(b, x)
    A @ x; b @ X; x @ A.T; A @ X; X @ A; W @ u; W @ X; X @ W; matmul(A, x); x @ b; X.T
    transpose(C, (1, 0, 2)); x[1]; x[::-1]; x[[0, 0, 2]]; x[b > 0]; X[1]; X[:, -1]; X[1:, ::2]
    X[[0, 1], [3, 2]]; C[..., 0]; x[None]; sum(X); sum(X, axis=0); sum(X, 1, True); sum(C, (0, 2))
    sum([x, u]); mean(X); mean(X, axis=1); X.sum(axis=0); cumsum(u); cumsum(X, 1); cumsum(X, None); diff(x)
    diff(X, 2, 1); diag(x); diag(u, -1); diag(S); diag(S, 1); trace(S); upper_tri(S).flatten('C')
    reshape(X, (2, 6), 'C'); reshape(X, (2, -1), 'F'); vec(X); vec(X, 'C'); hstack([x, t, b])
    hstack([X, S]); vstack([x, u]); vstack([t, 1]); vstack([X, A.T]); concatenate([X, S], 1)
    bmat([[S, X], [X.T, np.eye(4)]]); vdot(X, A.T); scalar_product(b, x); outer(x, b); outer(b, u)
    kron(A, X); kron(X, A); convolve(b, x); convolve([1, 2], u); conv(b, x); broadcast_to(x, (2, 3))
    quad_form(b, S); power(x, 1)
"""
CURVED = """
    abs(x); pos(x); neg(x); maximum(x, 0); maximum(x, u, t); minimum(x, -1); minimum(u, 1); square(X)
    x ** 2; power(x, 4); power(u, 3); u ** 1.5; power(u, 0.25); power(u, -2); sqrt(u); inv_pos(u); 2 ** x
    power(x, 0); huber(x); huber(x, 0.3); exp(x); log(u); log1p(u); logistic(x); entr(u); kl_div(u, t)
    rel_entr(u, t); norm(x); norm(x, 1); norm(x, 'inf'); norm(x, np.inf); norm(x, 3); norm(u, 0.5)
    norm(u, -1); norm(X); norm2(X); norm(X, 1); norm(X, 'inf'); norm(X, 'fro'); norm(X, 'nuc')
    norm(X, 2, axis=0); norm(X, 1, 1, True); norm(t); norm1(X); norm_inf(X); norm_inf(X, axis=1)
    pnorm(X, 1.5); mixed_norm(X); mixed_norm(X, 1, 2); tv(x); tv(X); tv(X, 2 * X); sum_squares(X)
    sum_squares(X, axis=1); quad_form(x, P); quad_form(x, -P); x.T @ P @ x; quad_form(x, psd_wrap(P))
    quad_form(x, P, assume_PSD=True); quad_over_lin(X, t); quad_over_lin(x, 2); max(X); max(X, axis=0)
    min(X, 1, True); max(u); sum_largest(X, 3); sum_largest(x, 1.5); sum_smallest(u, 2); log_sum_exp(X)
    log_sum_exp(X, axis=1); geo_mean(u); geo_mean(u, [1, 0, 3]); normNuc(X); sigma_max(X); lambda_max(S)
    lambda_min(S); log_det(S)
"""
COMPOSED = """
    square(abs(x)); square(-abs(x)); square(abs(x) - 1); square(sqrt(u)); sqrt(square(x) + 1); norm(pos(x))
    norm(minimum(x, 0)); norm(exp(x) - 1); exp(log(u)); log(exp(x)); log(sqrt(u)); inv_pos(sqrt(u))
    entr(sqrt(u)); huber(abs(x)); abs(x) - square(x); abs(x) - log(u); W @ abs(x); A @ abs(x); -2 * abs(x)
    abs(x) / -2; multiply(b, abs(x)); 0 * abs(x); multiply(x, u); 1 / u; max(abs(x)); min(abs(x))
    neg(sqrt(u)); neg(abs(x)); quad_over_lin(abs(x), sqrt(t)); rel_entr(u, sqrt(t)); kl_div(u, sqrt(t))
    geo_mean(sqrt(u)); diff(abs(x)); cumsum(abs(x)); hstack([abs(x), t]); hstack([abs(x), sqrt(u)])
    sigma_max(abs(X)); log_sum_exp(abs(x)); power(abs(x) + 1, 3); power(-abs(x), 4); norm(x) ** 2
    quad_form(x, P - np.eye(3) * np.trace(P) / 3)
"""
ROWS = [row.strip() for table in (AFFINE, CURVED, COMPOSED) for row in table.replace("\n", ";").split(";")]


def build(module, row):
    names = {name: getattr(module, name) for name in sm.__all__ if hasattr(module, name)}
    for name, (value, attributes) in LEAVES.items():
        names[name] = module.Variable(value.shape, name=name, **attributes)
        names[name].value = value
    return eval(row, {**names, **DATA})


RECENT = {
    "transpose(C, (1, 0, 2))",
    "cumsum(X, None)",
    "broadcast_to(x, (2, 3))",
    "2 ** x",
    "sum_squares(X, axis=1)",
    "sum_largest(x, 1.5)",
    "log_det(S)",
}


@pytest.mark.parametrize("row", [row for row in ROWS if row])
def test_shape_value_curvature_and_sign(row):
    if OLD_CVXPY and row in RECENT:
        pytest.skip("Older CVXPY lacks this, or gets its shape or sign wrong")
    ours = build(sm, row)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = build(cp, row)
        expected = theirs.value
    assert ours.shape == theirs.shape == ours.value.shape
    np.testing.assert_allclose(ours.value, np.reshape(expected, ours.shape), rtol=1e-9, atol=1e-12)
    assert (ours.is_convex(), ours.is_concave()) == (theirs.is_convex(), theirs.is_concave())
    if ours.is_dcp():
        assert ours.sign == theirs.sign
    assert len(str(ours)) < 120


@pytest.mark.parametrize(
    "row",
    [
        "x <= b",
        "x >= u",
        "x == 1",
        "norm(x) <= 0.1",
        "S >> 2 * P",
        "S << 0",
        "SOC(t - 1, x)",
        "SOC(x, X, axis=1)",
    ],
)
def test_violations(row):
    ours, theirs = build(sm, row), build(cp, row)
    assert ours.shape == theirs.shape
    np.testing.assert_allclose(ours.violation(), np.abs(theirs.residual), atol=1e-9)
    assert np.max(ours.violation()) == pytest.approx(np.max(theirs.violation()), abs=1e-9)
    assert ours.value() == theirs.value()


@pytest.mark.parametrize(
    "row", ["abs(x) <= sqrt(u)", "abs(x) >= 1", "abs(x) == 1", "abs(S) >> 0", "SOC(t, abs(x))"]
)
def test_which_constraints_are_convex(row):
    assert build(sm, row).is_dcp() == build(cp, row).is_dcp()


@pytest.mark.parametrize(
    "row",
    [
        "2 * Minimize(t) + Minimize(t)",
        "-Minimize(abs(t))",
        "Maximize(t) * -3 / 2",
        "Minimize(t) - Maximize(t)",
    ],
)
def test_arithmetic_on_objectives(row):
    ours, theirs = build(sm, row), build(cp, row)
    assert type(ours).__name__ == type(theirs).__name__
    assert ours.value == pytest.approx(theirs.value)
