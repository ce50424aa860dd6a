"""A dense matrix times a matrix of unknowns stays one product, and is not written out as sparse rows."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.session import Session
from splitmodel.linear.forms.kernels import Matrix
from splitmodel.linear.forms.staged import StagedMap
from tests.modelling.solved.oracle import agree, normal

A, Y = normal(0, 450, 30).cumsum(axis=1) / 4, normal(1, 450, 4)
LABELS = np.eye(4)[(A[:, ::8] + 2 * Y).argmax(axis=1)]
SCALES = 1 + np.abs(normal(2, 30, 4))
# Each with whether it stays a product, and whether its Gram matrix is quick.
PRODUCTS = {
    "plain": (lambda A, X, c: -3 * (A @ X), True, True),
    "from the right": (lambda A, X, c: X.T @ A.T, True, True),
    "scaled unknowns": (lambda A, X, c: A @ sm.multiply(SCALES, X)[::-1], True, True),
    "scaled rows": (lambda A, X, c: sm.multiply(Y, A @ X), True, False),
    "weighted samples and outputs": (
        lambda A, X, c: sm.multiply(np.outer(Y[:, 0], SCALES[0]), A @ X + c),
        True,
        True,
    ),
    "some rows": (lambda A, X, c: (A @ X)[5:], True, False),
    "an intercept": (lambda A, X, c: A @ X + c, True, True),
    "uneven intercepts": (lambda A, X, c: sm.multiply(Y, c[:, ::-1]).T - 2 * X.T @ A.T, True, True),
    "outputs of either sign": (lambda A, X, c: sm.multiply(np.sign(Y), A @ X) + c, True, True),
    "a shared intercept": (lambda A, X, c: A @ X + c[0, 0], True, False),
    "wandering intercepts": (
        lambda A, X, c: A @ X + c[0, (Y > 0) + np.array([0, 0, 2, 2])],
        True,
        False,
    ),
    "an intercept among the unknowns": (lambda A, X, c: A @ X + X[:1], False, False),
    "differences": (lambda A, X, c: sm.diff(A @ X, axis=1), False, False),
    "a repeated column": (lambda A, X, c: A @ X[:, [0, 0, 1, 2]], False, False),
}


@pytest.mark.parametrize("name", PRODUCTS)
def test_squares_and_gram_matrices_are_those_of_the_entries(name):
    build, is_kept, is_quick = PRODUCTS[name]
    cost = sm.sum_squares(build(A, sm.Variable((30, 4)), sm.Variable((1, 4))))
    term = Session(sm.Minimize(cost), []).collect(Recipe()).model.terms[0]
    source = term.map
    assert isinstance(source, StagedMap) == is_kept
    matrix = np.array([source.apply(unit) for unit in np.eye(source.shape[1])]).T
    rows, columns = (np.linspace(1, 2, length) for length in source.shape)
    assert_allclose(source.column_squares(rows), rows @ matrix**2)
    assert_allclose(source.row_squares(columns), matrix**2 @ columns)
    assert (term.gram is not None) == is_quick
    if is_quick:
        square = matrix.T * term.weight / term.weight[0] @ matrix
        assert_allclose(term.gram.written.toarray(), square, atol=1e-8)
        assert_allclose(term.gram.apply(columns), square @ columns)


@pytest.mark.parametrize("name", ["plain", "from the right", "scaled unknowns", "some rows", "an intercept"])
def test_some_columns_of_a_sparse_product(name):
    sparse = sp.csr_array(normal(3, 3000, 30) * (normal(4, 3000, 30) > -1))
    cost = sm.sum_squares(PRODUCTS[name][0](sparse, sm.Variable((30, 4)), sm.Variable((1, 4))))
    source = Session(sm.Minimize(cost), []).collect(Recipe()).model.terms[0].map
    assert isinstance(source, StagedMap)
    matrix = np.array([source.apply(unit) for unit in np.eye(source.shape[1])]).T
    assert_allclose(source.explicit().matrix.toarray(), matrix)
    for columns in np.arange(1, source.shape[1], 3), np.arange(8, source.shape[1]), np.arange(116, 120):
        x = normal(5, len(columns))
        assert_allclose(source.narrowed(columns).apply(x), matrix[:, columns] @ x, atol=1e-10)


def test_a_map_that_has_been_written_out_costs_nothing_to_write():
    model = Session(sm.Minimize(sm.norm1(A @ sm.Variable((30, 4)))), []).collect(Recipe()).model
    source = model.terms[0].map
    assert source.unwritten_entries == source.explicit().entries
    assert source.unwritten_entries == 0


@pytest.mark.parametrize(("loss", "is_kept"), [(sm.sum_squares, True), (sm.norm1, False)])
def test_a_smooth_loss_of_a_large_product_with_a_shared_part_keeps_it(loss, is_kept):
    product = normal(0, 1000, 100) @ (sm.Variable((100, 7)) + sm.Variable((100, 1)))
    source = Session(sm.Minimize(loss(product)), []).collect(Recipe()).model.terms[0].map
    assert isinstance(source, StagedMap) == is_kept


def test_a_product_from_both_sides_is_not_written_out():
    left, right = normal(0, 50, 50), normal(1, 50, 50)
    model = Session(sm.Minimize(0), [left @ sm.Variable((50, 50)) @ right <= 1]).collect(Recipe()).model
    assert isinstance(model.terms[0].map, StagedMap)


@pytest.mark.parametrize("outputs", [10, 400])
def test_the_entries_of_a_product_from_both_sides_are_foreseen(outputs):
    product = normal(0, 300, 200) @ sm.Variable((200, 10)) @ normal(1, 10, outputs)
    source = Session(sm.Minimize(sm.sum_squares(product)), []).collect(Recipe()).model.terms[0].map
    assert source.unwritten_entries == pytest.approx(300 * outputs * 200 * 10)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_two_products_on_one_side_become_one(is_transposed, kind):
    outer, inner, X = normal(0, 90, 120), normal(1, 120, 150), sm.Variable((150, 4))
    product = (X.T @ inner.T) @ kind(outer.T) if is_transposed else kind(outer) @ (inner @ X)
    source = Session(sm.Minimize(sm.sum_squares(product)), []).collect(Recipe()).model.terms[0].map
    X.value = normal(2, 150, 4)
    assert source.product.kernel.shape == (90, 150)
    assert_allclose(source.apply(X.value.ravel()), product.value.ravel(), atol=1e-9)


@pytest.mark.parametrize("count", [1, 3, 4])
def test_a_large_kernel_multiplies_any_number_of_columns(count):
    matrix, right, left = normal(0, 700, 450), normal(1, 450, count), normal(2, 700, count)
    assert_allclose(Matrix(matrix).forward(right), matrix @ right, atol=1e-11)
    assert_allclose(Matrix(matrix).backward(left), matrix.T @ left, atol=1e-11)


MODELS = {
    "bounds": lambda lib, X: (lib.sum_squares(A @ X - Y), [X >= -0.05]),
    "mixtures": lambda lib, X: (lib.sum_squares(Y.T - X.T @ A.T), [X >= 0, lib.sum(X, axis=0) == 1]),
    "rows of zeros": lambda lib, X: (lib.sum_squares(A @ X - Y) + 9 * lib.sum(lib.norm(X, 2, axis=1)), []),
    "weights and intercepts": lambda lib, X: (
        lib.sum(np.exp(Y[:, 0]) @ lib.square(A @ X + lib.Variable((1, 4), name="c") - Y))
        + lib.sum(lib.abs(X)),
        [],
    ),
    "a band": lambda lib, X: (lib.sum_squares(X - SCALES), [A @ X <= 3, A @ X >= -2]),
    "softmax": lambda lib, X: (
        lib.sum(lib.log_sum_exp(A @ X, axis=1)) - lib.sum(lib.multiply(LABELS, A @ X)) + lib.sum_squares(X),
        [],
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_answer_is_cvxpys(name):
    def build(lib):
        cost, constraints = MODELS[name](lib, lib.Variable((30, 4)))
        return lib.Problem(lib.Minimize(cost), constraints)

    agree(build)


def test_gradients_by_the_gram_matrix_reach_full_accuracy_with_few_products(monkeypatch):
    data, X, c = normal(3, 900, 30) + normal(4, 900, 1) / 4, sm.Variable((30, 4)), sm.Variable((1, 4))
    targets, calls, forward = 1e3 * data[:, :4] + normal(5, 900, 4), [], Matrix.forward
    monkeypatch.setattr(Matrix, "forward", lambda own, x: calls.append(1) or forward(own, x))
    problem = sm.Problem(sm.as_smooth(sm.sum_squares(data @ X + c - targets)))
    problem.solve(tol=1e-11, accelerate=False)
    known = np.linalg.lstsq(np.column_stack([data, np.ones(900)]), targets, rcond=None)[0]
    assert problem.status == "optimal"
    assert len(calls) < problem.result.iterations / 2
    assert_allclose(np.vstack([X.value, c.value]), known, atol=1e-7)


def test_nearly_collinear_columns_are_followed_to_the_end():
    matrix, X = np.hstack([A, A[:, :1] + 1e-7 * Y[:, :1]]), sm.Variable((31, 4))
    problem = sm.Problem(sm.sum_squares(matrix @ X - Y))
    problem.solve()
    assert problem.status == "optimal"
    assert_allclose(problem.value, np.linalg.lstsq(matrix, Y, rcond=None)[1].sum(), rtol=1e-5)


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("side", ["left", "right"])
def test_a_diagonal_of_unknowns_between_two_matrices(side, wrap):
    V = wrap(normal(0, 3, 30))

    def build(cp):
        shares = cp.Variable(30, nonneg=True)
        M = V @ cp.diag(shares) @ V.T if side == "left" else V @ (cp.diag(shares) @ V.T)
        return cp.Problem(cp.Minimize(cp.sum_squares(M - 1) + cp.sum_squares(shares)), [cp.sum(shares) == 1])

    agree(build)


def test_a_long_diagonal_takes_no_room_for_its_zeros():
    V, shares = normal(1, 4, 3000), sm.Variable(3000, nonneg=True)
    information = V @ sm.diag(shares) @ V.T
    problem = sm.Problem(-sm.log_det(information), [sm.sum(shares) == 1])
    tracemalloc.start()
    problem.solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert problem.status == "optimal" and peak < 3000**2
    # Kiefer and Wolfowitz: at the optimum, no point's variance exceeds the dimension.
    assert (V * np.linalg.solve(information.value, V)).sum(axis=0).max() == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize("first", [True, False])
def test_a_diagonal_of_unknowns_times_a_vector(first):
    x, v = sm.Variable(30, value=normal(0, 30)), normal(1, 30)
    assert_allclose((sm.diag(x) @ v if first else v @ sm.diag(x)).value, x.value * v)


SQUARE = normal(3, 40, 40)
PICKS = {
    "a diagonal": lambda cp, X: cp.diag(SQUARE @ X),
    "a column, beside the unknowns": lambda cp, X: 2 * (SQUARE @ X)[:, 3] - X[0],
    "repeated entries": lambda cp, X: (X @ SQUARE + 1)[[0, 5, 5, 39], [7, 2, 2, 0]],
    "two products": lambda cp, X: (SQUARE @ X @ SQUARE.T)[4, :3] / 9,
}


@pytest.mark.parametrize("name", PICKS)
def test_a_few_entries_of_a_product_are_written_out(name):
    def build(cp):
        X = cp.Variable((40, 40))
        return cp.Problem(cp.Minimize(cp.norm1(PICKS[name](cp, X) - 3) + cp.sum_squares(X)))

    problem = agree(build)
    terms = problem._session.plan(Recipe()).model.terms
    assert not any(isinstance(term.map, StagedMap) for term in terms)
