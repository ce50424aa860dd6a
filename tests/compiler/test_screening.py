"""Working sets give the answer of the whole model, as its optimality conditions show."""

import gc
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit, softmax

import splitmodel as sm

rng = np.random.default_rng(0)
DENSE = rng.normal(size=(300, 3000))
SPARSE = sp.csr_array(rng.normal(size=(600, 5000)) * (rng.random((600, 5000)) < 0.06))


def responses(A):
    return A[:, :20] @ np.ones(20) + np.random.default_rng(1).normal(size=A.shape[0])


def assert_stationary(x, gradient, weight):
    np.testing.assert_allclose(gradient[x != 0], -weight * np.sign(x[x != 0]), atol=1e-4 * weight)
    assert np.abs(gradient[x == 0]).max() <= weight * (1 + 1e-4)


@pytest.mark.parametrize("A", [DENSE, np.asfortranarray(DENSE), SPARSE])
def test_a_lasso_path_in_both_directions(A):
    b, x, weight = responses(A), sm.Variable(A.shape[1]), sm.Parameter(nonneg=True)
    problem = sm.Problem(0.5 * sm.sum_squares(A @ x - b) + weight * sm.norm1(x))
    for share in (2.0, 0.5, 0.1, 0.1, 0.02, 0.3):
        weight.value = share * np.abs(A.T @ b).max()
        problem.solve()
        assert problem.status == "optimal"
        assert "working set" in problem.explain()
        assert_stationary(x.value, A.T @ (A @ x.value - b), weight.value)


def test_an_intercept_and_bounds_with_their_duals():
    y, w, intercept = np.sign(responses(DENSE) + 2), sm.Variable(3000), sm.Variable()
    cap = w <= 0.05
    loss = sm.sum(sm.logistic(-sm.multiply(y, DENSE @ w + intercept)))
    problem = sm.Problem(loss + 10 * sm.norm1(w), [cap])
    problem.solve()
    slopes = -y * expit(-y * (DENSE @ w.value + intercept.value))
    assert "working set" in problem.explain()
    assert abs(slopes.sum()) < 1e-4
    assert cap.dual_value.max() > 0
    assert_stationary(w.value, DENSE.T @ slopes + cap.dual_value, 10)


def test_groups_enter_whole():
    b, X = responses(DENSE), sm.Variable((600, 5))
    problem = sm.Problem(0.5 * sm.sum_squares(DENSE @ X.flatten() - b) + 150 * sm.sum(sm.norm(X, 2, axis=1)))
    problem.solve()
    gradient = (DENSE.T @ (DENSE @ X.value.ravel() - b)).reshape(600, 5)
    lengths = np.linalg.norm(X.value, axis=1, keepdims=True)
    active = lengths[:, 0] > 0
    assert "working set" in problem.explain()
    assert 0 < active.sum() < 200
    np.testing.assert_allclose(gradient[active], -150 * X.value[active] / lengths[active], atol=0.02)
    assert np.linalg.norm(gradient[~active], axis=1).max() <= 150.01


@pytest.mark.parametrize("A", [DENSE, SPARSE])
@pytest.mark.parametrize("nonneg", [False, True])
def test_a_path_of_weighted_balls(A, nonneg):
    b, x, radius = responses(A), sm.Variable(A.shape[1], nonneg=nonneg), sm.Parameter(nonneg=True)
    weights = np.linspace(1, 2, x.size)
    ball = weights @ sm.abs(x) <= radius
    problem = sm.Problem(0.5 * sm.sum_squares(A @ x - b), [ball])
    for radius.value in (1e-3, 5.0, 6.0, 7.0, 7.0, 25.0, 2.0):
        problem.solve()
        gradient = A.T @ (A @ x.value - b) / weights
        assert problem.status == "optimal"
        assert "working set" in problem.explain()
        assert weights @ abs(x.value) == pytest.approx(radius.value, rel=1e-12)
        assert_stationary(x.value, np.minimum(gradient, 0) if nonneg else gradient, ball.dual_value)


def test_a_ball_of_groups_beside_an_intercept_and_a_linear_cost():
    counts, X, intercept = np.round(np.exp(responses(DENSE) / 4)), sm.Variable((600, 5)), sm.Variable()
    ball, rate = sm.sum(sm.norm(X, 2, axis=1)) <= 1, DENSE @ X.flatten() + intercept
    problem = sm.Problem(sm.sum(sm.exp(rate)) - counts @ rate, [ball])
    problem.solve()
    misfit, lengths = np.exp(rate.value) - counts, np.linalg.norm(X.value, axis=1, keepdims=True)
    pulls, active = -(DENSE.T @ misfit).reshape(600, 5) / ball.dual_value, lengths[:, 0] > 0
    assert "working set" in problem.explain()
    assert abs(misfit.sum()) < 1e-3 and lengths.sum() == pytest.approx(1)
    np.testing.assert_allclose(pulls[active], X.value[active] / lengths[active], atol=1e-4)
    assert np.linalg.norm(pulls[~active], axis=1).max() <= 1 + 1e-4


def test_a_ball_that_nothing_pulls_on():
    x, intercept = sm.Variable(3000, nonneg=True), sm.Variable()
    loss = sm.sum_squares(abs(DENSE) @ x + 1 + np.arange(300) % 2 * intercept) + sm.square(intercept)
    problem = sm.Problem(loss + 200 * sm.sum(x), [ball := sm.norm1(x) <= 3])
    problem.solve()
    assert problem.status == "optimal"
    assert not x.value.any() and ball.dual_value == 0
    assert intercept.value == pytest.approx(-150 / 151)


def test_a_callback_and_an_interrupt_see_the_whole_vector():
    x, shapes = sm.Variable(3000), set()
    problem = sm.Problem(sm.sum_squares(DENSE @ x - responses(DENSE)) + 30 * sm.norm1(x))

    def watch(iterate):
        shapes.add(iterate.x.shape)
        if iterate.k == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        problem.solve(callback=watch)
    assert shapes == {(2, 3000)}
    assert problem.status == "user_limit"
    assert x.value.any()


def test_new_responses_and_new_data_leave_nothing_stale():
    A, b, x = sm.Parameter(DENSE.shape), sm.Parameter(300), sm.Variable(3000)
    problem = sm.Problem(0.5 * sm.sum_squares(A @ x - b) + 60 * sm.norm1(x))
    A.value = DENSE
    for change in ("responses", "responses", "data"):
        if change == "data":
            A.value = DENSE + 0.3 * DENSE[::-1]
        else:
            b.value = responses(DENSE) if b.value is None else b.value + 2 * DENSE[:, 50]
        problem.solve()
        assert problem.status == "optimal"
        assert_stationary(x.value, A.value.T @ (A.value @ x.value - b.value), 60)


def test_a_dropped_problem_frees_its_copy_of_the_data_at_once():
    def fit():
        x = sm.Variable(3000)
        problem = sm.Problem(sm.sum_squares(DENSE @ x - responses(DENSE)) + 50 * sm.norm1(x))
        problem.solve()
        assert "working set" in problem.explain()

    fit()
    gc.disable()
    tracemalloc.start()
    try:
        fit()
        assert tracemalloc.get_traced_memory()[0] < DENSE.nbytes / 10
    finally:
        tracemalloc.stop()
        gc.enable()


def test_a_matrix_norm_gets_no_working_set_and_its_sum_is_lifted():
    L, S = sm.Variable((100, 160)), sm.Variable((100, 160))
    problem = sm.Problem(sm.normNuc(L) + sm.sum(sm.abs(S)) / 12 + sm.sum_squares(L + S - DENSE[:100, :160]))
    assert "working set" not in problem.explain()
    assert "p = 0" in problem.explain()


@pytest.mark.parametrize("nonneg", [False, True])
@pytest.mark.parametrize("loss", ["poisson", "logistic"])
def test_a_loss_with_a_linear_part_is_solved_on_working_sets(loss, nonneg):
    rng = np.random.default_rng(1)
    features = rng.standard_t(4, size=(200, 2000))
    scores = features[:, :30].sum(axis=1) / 8
    seen = rng.poisson(300 * np.exp(scores)) if loss == "poisson" else 1.0 * (scores > 0)
    weight = 0.1 * np.abs(features.T @ (seen - seen.mean())).max()
    x = sm.Variable(2000, nonneg=nonneg)
    fit = features @ x + sm.Variable()
    partition = sm.exp(fit) if loss == "poisson" else sm.logistic(fit)
    problem = sm.Problem(sm.sum(partition) - seen @ fit + weight * sm.norm1(x))
    assert "working set" in problem.explain()
    problem.solve(max_iters=500)
    assert problem.status == "optimal"
    expected = np.exp(fit.value) if loss == "poisson" else 1 / (1 + np.exp(-fit.value))
    pulls = features.T @ (seen - expected) / weight
    assert (pulls if nonneg else np.abs(pulls)).max() < 1 + 1e-4
    np.testing.assert_allclose(pulls[x.value != 0], np.sign(x.value[x.value != 0]), atol=1e-4)


def test_an_exponential_loss_under_group_norms_does_not_overflow_in_its_first_sweep():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 2000)) * 10 ** rng.uniform(-2, 2, 2000)
    counts = rng.poisson(300 * np.exp(features[:, :10] @ (0.2 / features[:, :10].std(axis=0))))
    weight = 0.3 * np.abs(features.T @ (counts - counts.mean())).max()
    x = sm.Variable(2000)
    fit, groups = features @ x + sm.Variable(), sm.reshape(x, (400, 5), order="C")
    problem = sm.Problem(sm.sum(sm.exp(fit)) - counts @ fit + weight * sm.sum(sm.norm(groups, 2, axis=1)))
    assert "working set" in problem.explain()
    problem.solve(max_iters=3000)
    assert problem.status == "optimal"
    pulls = np.linalg.norm((features.T @ (counts - np.exp(fit.value))).reshape(400, 5), axis=1) / weight
    assert pulls.max() < 1 + 1e-4
    np.testing.assert_allclose(pulls[groups.value.any(axis=1)], 1, atol=1e-4)


def outputs(count=4):
    rng = np.random.default_rng(2)
    return DENSE[:, :12] @ rng.normal(size=(12, count)) + rng.normal(size=(300, count)) + 3


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize("loss", ["squares", "huber"])
def test_a_feature_enters_with_all_its_outputs(loss, is_transposed):
    W, level = sm.Variable((4, 3000) if is_transposed else (3000, 4)), sm.Variable((1, 4))
    misfit = ((W @ DENSE.T).T if is_transposed else DENSE @ W) + level - outputs()
    cost = sm.sum_squares(misfit) if loss == "squares" else sm.sum(sm.huber(misfit))
    problem = sm.Problem(cost + 80 * sm.norm1(W))
    problem.solve()
    slopes = 2 * (misfit.value if loss == "squares" else misfit.value.clip(-1, 1))
    assert problem.status == "optimal"
    assert "working set" in problem.explain()
    assert np.abs(slopes.sum(axis=0)).max() < 1e-3
    assert_stationary(W.value.T if is_transposed else W.value, DENSE.T @ slopes, 80)


@pytest.mark.parametrize("loss", ["squares", "classes"])
def test_a_path_of_shared_features(loss):
    targets = outputs() if loss == "squares" else np.eye(4)[outputs().argmax(axis=1)]
    W, weight = sm.Variable((3000, 4)), sm.Parameter(nonneg=True)
    if loss == "squares":
        cost = sm.sum_squares(DENSE @ W - targets) / 2
    else:
        cost = sm.sum(sm.log_sum_exp(DENSE @ W, axis=1)) - sm.sum(sm.multiply(targets, DENSE @ W))
    problem = sm.Problem(cost + weight * sm.sum(sm.norm(W, 2, axis=1)))
    for share in (0.6, 0.3, 2.0, 0.25):
        weight.value = share * np.linalg.norm(DENSE.T @ targets, axis=1).max()
        problem.solve()
        fit = DENSE @ W.value if loss == "squares" else softmax(DENSE @ W.value, axis=1)
        pulls, active = DENSE.T @ (targets - fit) / weight.value, W.value.any(axis=1)
        directions = W.value[active] / np.linalg.norm(W.value[active], axis=1, keepdims=True)
        assert problem.status == "optimal"
        assert "working set" in problem.explain()
        assert active.any() == (share < 1)
        np.testing.assert_allclose(pulls[active], directions, atol=1e-4)
        assert np.linalg.norm(pulls, axis=1).max() < 1 + 1e-4


@pytest.mark.parametrize("is_grouped", [False, True])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_a_sparse_matrix_times_a_matrix_of_unknowns(is_grouped, is_transposed):
    targets = np.eye(5)[(SPARSE[:, :40] @ np.random.default_rng(2).normal(size=(40, 5))).argmax(axis=1)]
    own, level = sm.Variable((5, 5000) if is_transposed else (5000, 5)), sm.Variable((1, 5))
    scores = ((-2 * own @ SPARSE.T).T if is_transposed else SPARSE @ (-2 * own)) + level
    W, weight = own.T if is_transposed else own, sm.Parameter(nonneg=True)
    penalty = sm.sum(sm.norm(W, 2, axis=1)) if is_grouped else sm.norm1(W)
    loss = sm.sum(sm.log_sum_exp(scores, axis=1)) - sm.sum(sm.multiply(targets, scores))
    problem = sm.Problem(loss + weight * penalty)
    for weight.value in (20.0, 15.0, 6.0):
        problem.solve()
        misfit = softmax(scores.value, axis=1) - targets
        pulls = 2 * SPARSE.T @ misfit / weight.value
        sizes = np.linalg.norm(W.value, axis=1, keepdims=True) if is_grouped else np.abs(W.value)
        active = np.broadcast_to(sizes > 0, W.shape)
        assert problem.status == "optimal"
        assert "working set" in problem.explain()
        assert active.any() and np.abs(misfit.sum(axis=0)).max() < 1e-3
        np.testing.assert_allclose(pulls[active], (W.value / np.maximum(sizes, 1e-300))[active], atol=1e-4)
        assert (np.linalg.norm(pulls, axis=1) if is_grouped else np.abs(pulls)).max() < 1 + 1e-4
