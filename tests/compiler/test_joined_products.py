"""Sums of products with matrices of unknowns, which the compiler writes as one product."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import splitmodel as sm
from splitmodel.linear.forms.form import Form, add_forms
from splitmodel.linear.forms.joining import joined
from splitmodel.linear.forms.kernels import Along, Matrix
from splitmodel.linear.forms.staged import StagedMap

ROWS, COLUMNS, OUTPUTS = 120, 200, 6
rng = np.random.default_rng(0)
A, B = np.exp(0.7 * rng.normal(size=(2, ROWS, COLUMNS)) + 0.5 * rng.normal(size=(ROWS, 1)))
Y = (A[:, :4] - B[:, :4]) @ rng.normal(size=(4, OUTPUTS)) + rng.normal(size=(ROWS, OUTPUTS))


def summed(rng, widths, sides, spoil=None, is_sparse=False):
    """Products, each of a sum of `widths` matrices, plus a lone unknown; and the number of unknowns."""
    copies, forms, size = sides[0] * sides[1], [], 1
    for number, summands in enumerate(widths):
        count, parts = (3 + number) * copies, []
        for _ in range(summands):
            first = 1 if spoil == "shared unknowns" else size
            parts.append(Form.select(first + rng.permutation(count)).scaled(rng.uniform(1, 2, count)))
            size += count
        matrix = rng.normal(size=(5, 3 + number))
        kernel = Matrix(sp.csr_array(matrix) if is_sparse else matrix)
        own = sides[::-1] if number and spoil == "other axis" else sides
        form = add_forms(parts).staged(Along(kernel, *own)).scaled(-2.0 + 3 * number)
        if number and spoil == "other weights":
            form = form.scaled(rng.uniform(1, 2, form.count))
        forms.append(form.take(np.arange(form.count)[::-1]) if number and spoil == "other order" else form)
    whole = add_forms([*forms, Form.select(np.zeros(5 * copies, dtype=int))])
    return whole.scaled(rng.normal(size=whole.count)).take(rng.permutation(whole.count)[1:]), size


@given(
    st.sampled_from([(2,), (3,), (1, 1), (2, 1), (1, 2, 1)]),
    st.sampled_from([(1, 3), (4, 1), (2, 3)]),
    st.booleans(),
    st.integers(0, 99),
)
def test_the_joined_map_is_the_same(widths, sides, is_sparse, seed):
    rng = np.random.default_rng(seed)
    form, size = summed(rng, widths, sides, is_sparse=is_sparse)
    apart, one = StagedMap(form, size), StagedMap(joined(form), size)
    matrix = np.column_stack([apart.apply(unit) for unit in np.eye(size)])
    x, y = rng.normal(size=size), rng.normal(size=form.count)
    assert (one.sparse_product if is_sparse else one.product) is not None
    assert_allclose(one.apply(x), matrix @ x, atol=1e-10)
    assert_allclose(one.adjoint(y), y @ matrix, atol=1e-10)
    assert_allclose(one.column_squares(), np.square(matrix).sum(axis=0), atol=1e-10)


@pytest.mark.parametrize("spoil", ["shared unknowns", "other axis", "other weights", "other order"])
def test_products_that_do_not_line_up_stay_apart(spoil):
    form, _ = summed(np.random.default_rng(0), (1, 1), (2, 3), spoil)
    assert joined(form) is form


def assert_rows_balanced(W, slope, weight):
    """The optimality conditions of a loss with that slope, plus weight times the rows' norms."""
    lengths = np.linalg.norm(W, axis=1)
    awake = lengths > 0
    assert 0 < awake.sum() < len(W)
    assert_allclose(slope[awake], -weight * W[awake] / lengths[awake, None], atol=1e-3 * weight)
    assert np.linalg.norm(slope, axis=1).max() < 1.001 * weight


def assert_entries_balanced(W, slope, weight):
    assert_rows_balanced(W.reshape(-1, 1), slope.reshape(-1, 1), weight)


def test_two_sets_of_positive_features_with_an_intercept():
    V, W, c = sm.Variable((COLUMNS, OUTPUTS)), sm.Variable((COLUMNS, OUTPUTS)), sm.Variable((1, OUTPUTS))
    signs = np.sign(Y)
    margins = sm.multiply(signs, A @ V + c - 2 * B @ W)
    penalty = 4 * sm.sum(sm.abs(V)) + 20 * sm.sum(sm.norm(W, 2, axis=1))
    problem = sm.Problem(sm.sum(sm.logistic(-margins)) + penalty)
    problem.solve(max_iters=300)
    assert problem.status == "optimal"
    pulls = -signs * expit(-margins.value)
    assert_entries_balanced(V.value, A.T @ pulls, 4)
    assert_rows_balanced(W.value, -2 * B.T @ pulls, 20)
    assert_allclose(pulls.sum(axis=0), 0, atol=1e-3)


def test_shared_rows_plus_sparse_entries_follow_their_parameters():
    V, W = sm.Variable((COLUMNS, OUTPUTS)), sm.Variable((COLUMNS, OUTPUTS))
    features, share = sm.Parameter(A.shape), sm.Parameter()
    errors = features @ (V + share * W) - Y
    problem = sm.Problem(
        sm.sum_squares(errors) + 60 * sm.sum(sm.abs(V)) + 110 * sm.sum(sm.norm(W, 2, axis=1))
    )
    for features.value, share.value in (A, 1.0), (B, 1.0), (B, -1.1):
        problem.solve(max_iters=600)
        assert problem.status == "optimal"
        slope = 2 * features.value.T @ errors.value
        assert_entries_balanced(V.value, slope, 60)
        assert_rows_balanced(W.value, share.value * slope, 110)
    share.value = 0.0
    problem.solve()
    assert (problem.status, np.count_nonzero(W.value)) == ("optimal", 0)


def test_a_large_lifted_soft_maximum_has_a_factor_for_each_class():
    G, W = np.hstack([A, B, A * B, A / B]), sm.Variable((4 * COLUMNS, OUTPUTS))
    labels = np.eye(OUTPUTS)[Y.argmax(axis=1)]
    loss = sm.as_prox(sm.sum(sm.log_sum_exp(G @ W, axis=1))) - sm.sum(sm.multiply(labels, G @ W))
    problem = sm.Problem(loss + 20 * sm.sum_squares(W))
    problem.solve()
    assert problem.status == "optimal"
    assert f"{OUTPUTS} Woodbury updates" in problem.explain()
    assert_allclose(G.T @ (labels - softmax(G @ W.value, axis=1)), 40 * W.value, atol=1e-3)
