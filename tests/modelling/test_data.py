"""Data as it really comes, and the errors for data that cannot be used."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from splitmodel import modelling as sm

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

A = np.array([[100, 0], [3, 50]])
SPARSE = [
    getattr(sp, f"{name}_{kind}")
    for name in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
    for kind in ("array", "matrix")
]


@pytest.mark.parametrize(
    "kind", [np.array, np.matrix, np.asfortranarray, np.ndarray.tolist, np.ma.array, pd.DataFrame, *SPARSE]
)
@pytest.mark.parametrize("dtype", [np.int8, np.float32, bool])
def test_any_container_on_either_side(kind, dtype):
    data, plain = kind(A.astype(dtype)), A.astype(dtype).astype(float)
    X = sm.Variable((2, 2), value=[[1, 2], [3, 4]])
    product = sm.matmul(data, X) if kind is pd.DataFrame else data @ X
    np.testing.assert_array_equal(product.value, plain @ X.value)
    np.testing.assert_array_equal((X @ data).value, X.value @ plain)
    np.testing.assert_array_equal((data - X).value, plain - X.value)
    np.testing.assert_array_equal((X + data).value, plain + X.value)
    np.testing.assert_array_equal(sm.multiply(data, X).value, plain * X.value)
    np.testing.assert_array_equal(sm.Expression.__ge__(X, data).violation(), np.maximum(plain - X.value, 0))
    assert type(product.value) is np.ndarray


def test_pandas_on_the_left():
    x, series = sm.Variable(2, value=[1, 2]), pd.Series([3, 4], dtype="Int64")
    assert (series @ x).value == 11
    np.testing.assert_array_equal((series <= x).violation(), [2, 2])
    mixed = pd.DataFrame({"flag": [True, False], "size": [0.5, 2]})
    np.testing.assert_array_equal(sm.matmul(mixed, x).value, [2, 4])
    for left in (mixed, aslinearoperator(A)):
        with pytest.raises(TypeError, match=r"matmul\(A, x\)"):
            left @ x


def test_sparse_on_the_left_of_a_comparison():
    X = sm.Variable((2, 2), value=A)
    assert (sp.csr_array(A) <= X).value()
    assert (sp.coo_matrix(A) == X).value()


def test_repeated_sparse_entries_add_up_without_overflow():
    matrix = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])), shape=(1, 1))
    assert sm.Constant(matrix).value[0, 0] == 200
    assert matrix.nnz == 2


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_later_edits_do_not_reach_the_model(kind):
    data = kind(A.astype(float))
    constant, parameter = sm.Constant(data), sm.Parameter((2, 2), value=data)
    data *= 0
    assert constant.value.sum() == parameter.value.sum() == A.sum()
    with pytest.raises(ValueError, match="read-only"):
        parameter.value *= 2


def test_a_huge_sparse_constant_stays_sparse():
    size = 200_000
    matrix, x = sm.Constant(sp.eye_array(size)), sm.Variable(size, value=np.ones(size))
    assert sm.sum((2 * matrix.T - matrix / 2) @ x).value == 1.5 * size
    assert sm.sum(matrix[:10] @ x).value == 10


def big_with(entry):
    data = np.resize([1.0, -1.0], 10_000)
    data[-1] = entry
    return data


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([1, np.nan], r"NaN.*\[1\]"),
        (float("nan"), "NaN"),
        (big_with(np.nan), "NaN"),
        (big_with(-np.inf), "inf.*bound"),
        (sp.csr_array([[np.nan, 1]]), "NaN"),
        ([1, np.inf], "inf.*bound"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked"),
        ([1j, 2], "complex"),
        (sp.csr_array([[1j, 2]]), "complex"),
        (["1", "2"], "text"),
        (pd.Series(["1", "2"]), "text"),
        ([1, None], "missing"),
        (pd.Series([1, None], dtype="Int64"), "NaN"),
        (pd.Series(pd.to_datetime(["2020", "2021"])), "datetime"),
        ([[1], [2, 3]], "ragged"),
        ({1: 2}, "dict"),
        ([sm.Variable(), 1], "hstack"),
        ([sm.Variable(2), sm.Variable(2)], "hstack"),
    ],
)
def test_bad_data_is_named(data, words):
    with pytest.raises(ValueError, match=words):
        sm.Variable() + data


@pytest.mark.parametrize(
    ("write", "kind", "words"),
    [
        (lambda x: x - np.ones((3, 1)), ValueError, r"\(3,\) and \(3, 1\)"),
        (lambda x: np.ones((3, 1)) <= x, ValueError, r"\(3, 1\)"),
        (lambda x: x + np.ones(2), ValueError, "do not match"),
        (lambda x: np.ones((3, 2)) @ x, ValueError, r"\(3, 2\) and \(3,\)"),
        (lambda x: 2 @ x, ValueError, r"use \*"),
        (lambda x: x / [1, 0, 1], ValueError, "divides by zero"),
        (lambda x: 0 <= x <= 1, ValueError, "chained"),
        (lambda x: max(x[0], 0), NotImplementedError, "Strict"),
        (lambda x: x != 1, ValueError, "!= is not convex"),
        (lambda x: sm.norm1(np.eye(3).dot(x)), ValueError, "write A @ x"),
        (lambda x: x < 1, NotImplementedError, "Strict"),
        (lambda x: np.ma.array([1, 2, 3], mask=[0, 1, 0]) <= x, ValueError, "masked"),
        (lambda x: x == np.inf, ValueError, "inf"),
        (lambda x: x[3], IndexError, "shape"),
        (lambda x: sum(x[0]), TypeError, "Cannot index"),
        (lambda x: x >> 0, ValueError, "square"),
        (lambda x: sm.Minimize(x), ValueError, "scalar"),
        (lambda x: sm.sum(x, axis=1), ValueError, "axis 1"),
        (lambda x: sm.reshape(x, (2, 2)), ValueError, "Cannot reshape"),
        (lambda x: sm.vstack([x, x[:2]]), ValueError, "cannot join"),
        (lambda x: sm.norm(x, 0), ValueError, "not convex"),
        (lambda x: sm.huber(x, -1), ValueError, "nonnegative"),
        (lambda x: sm.huber(x, x[0]), ValueError, "holds a variable"),
        (lambda x: x ** sm.Parameter(), ValueError, "curvature"),
        (lambda x: sm.quad_form(x, np.tri(3)), ValueError, "not symmetric"),
        (lambda x: sm.matmul(LinearOperator((3, 3), np.cumsum), x), ValueError, "rmatvec"),
        (lambda x: sm.matmul(LinearOperator((3, 3), np.cumsum, np.cumsum), x), ValueError, "not the adjoint"),
        (lambda x: sm.Variable(3, integer=True), ValueError, "continuous"),
        (lambda x: sm.Variable(3, boolean=True), ValueError, "continuous"),
        (lambda x: sm.Variable(3, complex=True), ValueError, "real"),
        (lambda x: sm.Variable(3, noneg=True), TypeError, "nonneg"),
        (lambda x: sm.Variable(3, 4), TypeError, "one tuple"),
        (lambda x: sm.Variable(2.5), ValueError, "integer"),
        (lambda x: sm.Variable(3, PSD=True), ValueError, "square"),
        (lambda x: sm.Variable(3, bounds=[1, 0]), ValueError, "exceeds"),
        (lambda x: sm.Variable(3, value=[1, 2]), ValueError, r"shape \(3,\)"),
        (lambda x: sm.Parameter(nonneg=True, value=-1), ValueError, "nonnegative"),
        (lambda x: sm.Parameter((2, 2), PSD=True, value=[[1, 2], [2, 1]]), ValueError, "semidefinite"),
    ],
)
def test_mistakes_are_named(write, kind, words):
    with pytest.raises(kind, match=words):
        write(sm.Variable(3))


def test_star_between_arrays_is_a_matrix_product_with_a_warning():
    with pytest.warns(UserWarning, match="multiply"):
        assert (sm.Variable(3) * np.ones(3)).shape == ()


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
@pytest.mark.parametrize("spread", [0, 3])
def test_a_float32_covariance_of_low_rank_is_repaired(kind, spread):
    rng = np.random.default_rng(0)
    samples = (rng.normal(size=(10, 60)) * np.logspace(-spread, spread, 60)).astype(np.float32)
    covariance = samples.T @ samples
    covariance[0, 1] = np.nextafter(covariance[0, 1], np.float32(np.inf))
    form = sm.quad_form(sm.Variable(60), kind(covariance))
    assert form.is_convex()
    used, roots = sp.csr_array(form.args[1].value).toarray(), np.sqrt(covariance.diagonal().astype(float))
    assert np.linalg.eigvalsh(used / np.outer(roots, roots))[0] > -1e-9
    assert np.abs((used - covariance) / np.outer(roots, roots)).max() < 1e-4


@pytest.mark.parametrize("least", [-1e-3, -1e-7, 0.0, 1e-7, 0.1])
@pytest.mark.parametrize("unit", [1e-60, 1, 1e60])
def test_a_large_matrix_is_judged_by_its_least_eigenvalue(least, unit):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(320, 320)))[0]
    matrix = (basis * np.append(least, np.linspace(0.5, 2, 319))) @ basis.T
    form = sm.quad_form(sm.Variable(320), unit * (matrix + matrix.T))
    assert form.is_convex() == (least > -1e-3)
    if form.is_convex():
        assert np.linalg.eigvalsh(form.args[1].value / unit)[0] > -1e-10


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("matrix", [[[1, 1.001], [1.001, 1]], [[1e6, 0], [0, -1e-3]], [[0, 1], [1, 0]]])
def test_an_indefinite_matrix_is_refused_in_any_units(kind, unit, matrix):
    assert not sm.quad_form(sm.Variable(2), kind(unit * np.array(matrix, float))).is_dcp()


def test_definiteness_follows_sums_and_multiples_of_parameters():
    x, P, gamma = sm.Variable(2), sm.Parameter((2, 2), PSD=True), sm.Parameter(nonneg=True)
    assert sm.quad_form(x, gamma * P + np.eye(2)).curvature == "CONVEX"
    assert sm.quad_form(x, -gamma * np.eye(2)).curvature == "CONCAVE"
    assert sm.quad_form(x, P - np.eye(2)).curvature == "UNKNOWN"
