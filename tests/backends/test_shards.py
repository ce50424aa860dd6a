"""Dask arrays as model data, each model against its twin on numpy arrays."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import splitmodel as sm
from splitmodel.backends.cluster.crew import Crew
from splitmodel.backends.cluster.desks import Report
from splitmodel.backends.shards import rows
from splitmodel.solver.anderson import memory_for
from tests.backends.clusters import distributed, iterates, keys_on, largest_array, wait_until_empty

da = pytest.importorskip("dask.array")

rng = np.random.default_rng(0)
N, D = 601, 6
A = rng.standard_normal((N, D)) * np.geomspace(0.1, 10, D)
B = rng.standard_normal((N, 2))
b = A @ (rng.standard_normal(D) / np.geomspace(0.1, 10, D)) + rng.standard_normal(N)
y, w = np.sign(b + rng.standard_normal(N)), rng.random(N)


def sharded(array, length=150):
    return da.from_array(array, chunks=(length, *array.shape[1:]))


def plain(array, length=None):
    return array


def logistic(data, x, c):
    return sm.mean(sm.logistic(-sm.multiply(data(y, 77), data(A) @ x + c)))


LOSSES = {
    "least squares": lambda data, x, c: 0.5 * sm.sum_squares(data(A) @ x - data(b)),
    "numpy target": lambda data, x, c: sm.norm2(b - data(A) @ x - c) ** 2 / N,
    "numpy matrix": lambda data, x, c: sm.quad_over_lin(A @ x - data(b), 4),
    "logistic": logistic,
    "likelihood": lambda data, x, c: (
        -sm.sum(sm.multiply(data(y) > 0, data(A) @ x) - sm.logistic(data(A) @ x) - sm.square(c))
    ),
    "weighted huber": lambda data, x, c: data(w) @ sm.huber((x @ data(A).T - b) / 2, 0.7),
    "two matrices": lambda data, x, c: sm.sum(
        sm.multiply(w, sm.square(data(A) @ (2 * x) + data(B, 100) @ x[:2] - data(b)))
    ),
    "two outputs": lambda data, x, c: sm.sum_squares(
        data(A[:, :3]) @ sm.reshape(x, (3, 2)) + sm.multiply(c, [1, 2]) - data(B)
    ),
    "poisson": lambda data, x, c: sm.sum(sm.exp(data(A) @ x / 10)) - data(w) @ (data(A) @ x + 1) / 10,
    "small integers": lambda data, x, c: sm.sum_squares(
        data((10 * B).astype("i1")) @ x[:2] - data((200 * w).astype("u1")) - data(y > 0)
    ),
    "float32": lambda data, x, c: sm.sum_squares(data(A.astype("f4")) @ x - b) + sm.sum_squares(data(b)),
}


def model(loss, data):
    x, c = sm.Variable(D), sm.Variable()
    return sm.Problem(loss(data, x, c) + 0.01 * sm.norm1(x) + 0.01 * sm.norm2(x[1:4]) + sm.abs(c) / 100)


@pytest.mark.parametrize("name", LOSSES)
def test_values_equal_those_on_numpy_data(name, monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK_ENTRIES", 400)
    x, c = sm.Variable(D), sm.Variable()
    here, there = LOSSES[name](plain, x, c), LOSSES[name](sharded, x, c)
    assert there.value is None
    x.value, c.value = np.linspace(-0.2, 0.1, D), 0.3
    assert there.value == pytest.approx(here.value, rel=1e-12)
    assert pickle.loads(pickle.dumps(there)).value == pytest.approx(here.value, rel=1e-12)


@pytest.mark.parametrize("name", LOSSES)
def test_a_sharded_model_has_the_optimum_of_its_numpy_twin(client, name):
    problem = model(LOSSES[name], sharded)
    assert problem.solve(backend="dask") == pytest.approx(
        model(LOSSES[name], plain).solve(tol=1e-9), rel=1e-6
    )
    assert problem.status == "optimal"


@pytest.mark.parametrize("options", [{"stepsize": "constant"}, {"graph": "ring"}], ids=str)
def test_a_sharded_model_has_the_iterates_of_its_numpy_twin(client, options):
    found = iterates(model(logistic, sharded), 12, backend="dask", presolve=False, **options)
    expected = iterates(model(logistic, plain), 12, presolve=False, **options)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_a_loss_alone_is_optimal_although_its_gradient_vanishes(client):
    x = sm.Variable(D)
    problem = sm.Problem(sm.sum_squares(sharded(A) @ x - b))
    problem.solve(backend="dask")
    assert problem.status == "optimal"
    np.testing.assert_allclose(x.value, np.linalg.lstsq(A, b)[0], rtol=1e-5)


def test_parameters_inside_and_outside_the_sum_take_effect(client):
    weight, threshold, target = sm.Parameter(nonneg=True), sm.Parameter(nonneg=True), sm.Parameter(N)
    here, there = (
        model(lambda data, x, c: weight * sm.sum(sm.huber(data(A) @ x - target, threshold)), data)
        for data in (plain, sharded)
    )
    for weight.value, threshold.value, target.value in ((1.0, 2.0, b), (0.1, 1.5, b + y / 4), (0.1, 1.0, y)):
        assert there.solve(backend="dask") == pytest.approx(here.solve(), rel=1e-6)


@pytest.mark.parametrize(
    "matrix",
    [
        lambda: da.from_array(A, chunks=(200, 4)),
        lambda: da.from_array(A, chunks=((300, 0, 301), D)),
        lambda: sharded(A).map_blocks(sp.csr_array),
    ],
    ids=["column chunks", "an empty chunk", "sparse chunks"],
)
def test_other_layouts_of_the_matrix(client, matrix):
    x = sm.Variable(D)
    found = sm.Problem(sm.sum_squares(matrix() @ x - b), [x >= 0]).solve(backend="dask")
    assert found == pytest.approx(sm.Problem(sm.sum_squares(A @ x - b), [x >= 0]).solve(), rel=1e-6)


def test_only_small_vectors_travel_and_the_users_chunks_stay(client, monkeypatch):
    generator = da.random.default_rng(0)
    matrix = generator.standard_normal((200_000, D), chunks=(25_000, D)).persist()
    labels = da.sign(matrix[:, 0] + generator.standard_normal(200_000, chunks=25_000)).persist()
    distributed.wait([matrix, labels])
    before = keys_on(client)
    homes = client.who_has(distributed.futures_of(matrix))

    received, moved, run = [], [], Crew.run
    monkeypatch.setattr(Crew, "run", lambda *args: received.append(run(*args)) or received[-1])

    def note(iterate):
        moved.append(sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values()))

    x = sm.Variable(D)
    problem = sm.Problem(sm.mean(sm.logistic(-sm.multiply(labels, matrix @ x))) + 0.01 * sm.norm1(x))
    problem.solve(backend="dask", callback=note)
    assert problem.status == "optimal"
    # Only the products of the acceleration's history may be longer than a vector of the unknowns.
    results = [result for trip in received for result in trip]
    others = [result._replace(outlook=None) if isinstance(result, Report) else result for result in results]
    assert largest_array(others) <= D + 2
    assert largest_array(results) <= max(D, memory_for(D)) + 2
    assert moved[-1] - moved[0] < 2000 * len(moved)
    assert client.who_has(distributed.futures_of(matrix)) == homes
    wait_until_empty(client, before)
    assert problem.objective.value == pytest.approx(problem.value, rel=1e-12)
    for future in distributed.futures_of([matrix, labels]):
        future.release()


def test_the_constant_of_sparse_chunks_and_two_outputs():
    X = sm.Variable((D, 2))
    here, there = (
        sm.Problem(sm.sum(sm.multiply(B**2, sm.square(matrix @ X + X[0] - B)))).explain(presolve=False)
        for matrix in (A, sharded(A).map_blocks(sp.csr_array))
    )
    assert here.splitlines()[-1] == there.splitlines()[-1] and "μ = " in here.splitlines()[-1]


def test_a_large_matrix_by_column_may_meet_a_sharded_target():
    x = sm.Variable(800_000 // N)
    matrix, x.value = sp.random(N, x.size, 0.1, "csc", random_state=0), np.linspace(-1, 1, x.size)
    loss = sm.sum_squares(matrix @ x - sharded(b))
    assert loss.value == pytest.approx(np.sum((matrix @ x.value - b) ** 2))
    assert "B1" in sm.Problem(loss).explain()


def test_masked_entries_are_refused():
    problem = sm.Problem(sm.sum_squares(da.ma.masked_greater(sharded(A), 20) @ sm.Variable(D)))
    with pytest.raises(ValueError, match="NaN or inf"):
        problem.explain()


def test_rows_stay_lazy_and_any_sum_of_them_has_a_value():
    x = sm.Variable(D, value=np.ones(D))
    residual = sharded(A) @ x - b
    assert isinstance(residual.value, da.Array)
    np.testing.assert_allclose(residual.value.compute(), A.sum(axis=1) - b, atol=1e-12)
    assert sm.norm1(residual).value == pytest.approx(np.abs(A.sum(axis=1) - b).sum())


def test_explain_names_the_term_and_finds_its_constant():
    here, there = (model(logistic, data).explain(presolve=False) for data in (plain, sharded))
    assert "<dask 601×6 matrix>" in there and "Shards add one round" in there
    assert here.splitlines()[-1] == there.splitlines()[-1] and "μ = " in here.splitlines()[-1]


@pytest.mark.parametrize("place", ["matrix", "target"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_in_a_shard_is_refused_with_its_row(client, place, bad):
    matrix, target, x = A.copy(), b.copy(), sm.Variable(D)
    (matrix[:, 2] if place == "matrix" else target)[444] = bad
    with pytest.raises(ValueError, match=r"NaN or inf.* row 444"):
        sm.Problem(sm.sum_squares(sharded(matrix) @ x - sharded(target))).solve(backend="dask")


GATHERING = {
    "norm1": lambda M, x: sm.Problem(sm.norm1(M @ x - b) + sm.sum_squares(x)),
    "norm2": lambda M, x: sm.Problem(sm.norm2(M @ x - b)),
    "hinge": lambda M, x: sm.Problem(sm.sum(sm.pos(1 - M @ x))),
    "constraint": lambda M, x: sm.Problem(sm.norm1(x), [M @ x <= 1]),
    "loss in a constraint": lambda M, x: sm.Problem(sm.norm1(x), [sm.sum_squares(M @ x - b) <= 1]),
    "loss in an atom": lambda M, x: sm.Problem(sm.maximum(sm.sum_squares(M @ x - b), 1)),
    "atom in a loss": lambda M, x: sm.Problem(sm.sum_squares(sm.pos(M @ x))),
    "as_prox": lambda M, x: sm.Problem(sm.as_prox(sm.sum_squares(M @ x - b))),
    "a variable for each row": lambda M, x: sm.Problem(sm.sum_squares(M @ x - sm.Variable(N))),
    "rows mixed": lambda M, x: sm.Problem(sm.sum_squares(sm.diff(M @ x))),
    "no rows": lambda M, x: sm.Problem(M[0] @ x),
}


@pytest.mark.parametrize("name", GATHERING)
def test_a_use_that_would_gather_is_refused(name):
    with pytest.raises(ValueError, match="would have to gather"):
        GATHERING[name](sharded(A), sm.Variable(D)).solve(backend="dask")


def test_the_refusal_names_the_offending_term():
    with pytest.raises(ValueError, match=r"^norm1\(<dask 601×6 matrix> @ x - <601-vector>\) would"):
        GATHERING["norm1"](sharded(A), sm.Variable(D, name="x")).explain()


def test_the_numpy_backend_refuses_dask_arrays():
    with pytest.raises(ValueError, match='backend="dask"'):
        model(logistic, sharded).solve()


def test_unusable_arrays_are_refused_at_once():
    x, matrix = sm.Variable(D), sharded(A)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        matrix[matrix[:, 0] > 0] @ x
    with pytest.raises(ValueError, match="complex"):
        (1j * matrix) @ x


def test_weights_of_both_signs_are_not_convex():
    assert not (sharded(y) @ sm.square(sharded(A) @ sm.Variable(D))).is_dcp()
