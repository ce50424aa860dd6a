"""Newton steps on a settled face shorten a solve, and change neither its answer nor its status."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.datasets import load_digits

import splitmodel as sm
from splitmodel.compiler.memo import Memo
from splitmodel.compiler.nodes.slab import Slab
from splitmodel.compiler.recipe import Recipe
from splitmodel.compiler.running import hessians, polish
from splitmodel.compiler.running.hessians import term_hessian
from splitmodel.compiler.session import Session
from tests.modelling.solved.oracle import agree, normal

A = normal(0, 150, 60).cumsum(axis=1) / np.sqrt(np.arange(1, 61))
SPARSE = sp.csr_array(A * (normal(1, 150, 60) > 1))
b = A @ (normal(2, 60) * (normal(3, 60) > 0.5)) + normal(4, 150)
TALL = normal(9, 8000, 15)
P, signs = A.T @ A / 150, np.sign(b)


def by_gradient(lib, term):
    return sm.as_smooth(term) if lib is sm else term


def groups(lib, x):
    return sum(lib.norm2(x[first : first + 4]) for first in range(0, x.size, 4))


MODELS = {
    "bounds": lambda lib, x: (lib.sum_squares(A @ x - b), [x >= 0, x <= 0.8]),
    "a simplex": lambda lib, x: (lib.sum_squares(A @ x - b / 5), [x >= 0, lib.sum(x) == 1]),
    "a budget": lambda lib, x: (lib.sum_squares(A @ x - abs(b)), [x >= 0, lib.sum(x) <= 0.05]),
    "kinks off zero": lambda lib, x: (
        lib.quad_form(x, P) + 0.1 * lib.norm1(x - 0.02) + normal(5, 60) @ x,
        [lib.sum(x) == 1, x >= -0.3],
    ),
    "a form by its gradient": lambda lib, x: (
        by_gradient(lib, lib.quad_form(2 * x[::-1], P)) + normal(5, 60) @ x,
        [lib.abs(x) <= 1],
    ),
    "squares by their gradient": lambda lib, x: (
        by_gradient(lib, lib.sum_squares(A @ x - b)) + 5 * lib.norm1(x) + lib.sum_squares(x),
        [],
    ),
    "sparse rows": lambda lib, x: (by_gradient(lib, lib.sum_squares(SPARSE @ x - b)), [x >= 0]),
    "Huber": lambda lib, x: (by_gradient(lib, lib.sum(lib.huber(A @ x - b))) + 3 * lib.norm1(x), []),
    "logistic": lambda lib, x: (
        by_gradient(lib, lib.sum(lib.logistic(-lib.multiply(signs, A @ x)))) + lib.norm1(x),
        [],
    ),
    "soft maxima": lambda lib, x: (
        by_gradient(lib, lib.sum(lib.log_sum_exp(A[:, :20] @ lib.reshape(x, (20, 3), order="C"), axis=1)))
        - (A[:, :20].T @ np.eye(3)[A[:, :3].argmax(axis=1)]).ravel() @ x
        + lib.norm1(x),
        [],
    ),
    "exponential": lambda lib, x: (
        by_gradient(lib, lib.sum(lib.exp(A @ x))) - np.abs(b) @ A @ x + lib.norm1(x),
        [],
    ),
    "groups": lambda lib, x: (lib.sum_squares(A @ x - b) + 20 * groups(lib, x), []),
    "scaled groups of two widths, and unknowns in none": lambda lib, x: (
        by_gradient(lib, lib.sum_squares(A @ x - b)) + 5 * groups(lib, -3 * x[:40]) + 9 * lib.norm2(x[45:]),
        [],
    ),
    "an ℓ1 ball": lambda lib, x: (lib.sum_squares(A @ x - b), [lib.norm1(x) <= 4]),
    "an ℓ1 ball off zero, with weights and unknowns outside it": lambda lib, x: (
        lib.quad_form(x, P) + normal(5, 60) @ x + lib.sum_squares(x[50:]),
        [lib.norm1(lib.multiply(np.linspace(-3, -1, 50), x[:50] - 0.1)) <= 9],
    ),
    "an ℓ1 ball with room to spare": lambda lib, x: (
        by_gradient(lib, lib.sum_squares(A @ x - b)),
        [lib.norm1(x) <= 500],
    ),
    "a ball of group norms": lambda lib, x: (
        by_gradient(lib, lib.sum_squares(A @ x - b)),
        [lib.sum(lib.norm(lib.reshape(x, (15, 4), order="C"), 2, axis=1)) <= 3],
    ),
    "a Euclidean ball": lambda lib, x: (
        by_gradient(lib, lib.sum_squares(A @ x - b)) + lib.norm1(x),
        [lib.norm2(2 * x) <= 5],
    ),
    "a limit on squares": lambda lib, x: (
        by_gradient(lib, lib.sum(lib.logistic(-lib.multiply(signs, A @ x)))),
        [lib.sum_squares(x) <= 30],
    ),
    "a logistic loss on a simplex": lambda lib, x: (
        by_gradient(lib, lib.sum(lib.logistic(-lib.multiply(signs, A @ x)))),
        [x >= 0, lib.sum(x) == 5],
    ),
    "sparse groups": lambda lib, x: (
        by_gradient(lib, lib.sum(lib.logistic(-lib.multiply(signs, A @ x))))
        + 0.3 * (groups(lib, x) + lib.norm1(x) + lib.sum_squares(x)),
        [],
    ),
}


def problem_of(lib, name):
    cost, constraints = MODELS[name](lib, lib.Variable(60))
    return lib.Problem(lib.Minimize(cost), constraints)


@pytest.fixture
def jumps(monkeypatch):
    """The starts that the polisher has given."""
    given, review = [], polish.Polisher.review

    def watched(*arguments):
        if (start := review(*arguments)) is not None:
            given.append(start)
        return start

    monkeypatch.setattr(polish.Polisher, "review", watched)
    return given


@pytest.mark.parametrize("name", MODELS)
def test_the_answer_is_cvxpys_and_comes_sooner(name, jumps, monkeypatch):
    polished = agree(lambda lib: problem_of(lib, name))
    assert jumps
    monkeypatch.setattr(polish, "face_solver", lambda plan: None)
    plain = problem_of(sm, name)
    plain.solve()
    assert polished.result.iterations < plain.result.iterations


def test_groups_of_nonnegative_entries(jumps):
    def build(lib):
        x = lib.Variable(60, nonneg=True)
        return lib.Problem(lib.Minimize(lib.sum_squares(A @ x - b) + 5 * groups(lib, x)))

    agree(build)
    assert jumps


@pytest.mark.parametrize("members", [1, 4])
def test_a_ball_of_nonnegative_entries(members, jumps):
    def build(lib):
        x = lib.Variable(60, nonneg=True)
        sizes = lib.abs(x) if members == 1 else lib.norm(lib.reshape(x, (15, 4), order="C"), 2, axis=1)
        loss = by_gradient(lib, lib.sum(lib.logistic(-lib.multiply(signs, A @ x))))
        return lib.Problem(lib.Minimize(loss), [lib.sum(sizes) <= 5])

    agree(build)
    assert jumps


@pytest.mark.parametrize("options", [{"accelerate": False}, {"stepsize": "constant"}, {"presolve": False}])
def test_the_plain_scheme_never_jumps(options, jumps):
    problem = problem_of(sm, "bounds")
    problem.solve(**options)
    assert problem.status == "optimal"
    assert not jumps


def test_the_jumps_end(jumps):
    problem_of(sm, "logistic").solve(tol=0, max_iters=3000)
    assert 0 < len(jumps) <= 30


@pytest.mark.parametrize("is_gradient", [False, True])
def test_no_jump_runs_off_along_a_flat_direction(is_gradient):
    twins, x = np.hstack([A, A[:, :5]]), sm.Variable(65)
    loss = sm.sum_squares(twins @ x - b)
    loss = sm.as_smooth(loss) if is_gradient else loss
    problem = sm.Problem(loss, [x[10:60] >= 0])
    problem.solve()
    assert problem.status == "optimal"
    assert np.abs(x.value).max() < 100
    problem = sm.Problem(loss + x[0] - x[60], [x[10:60] >= 0])
    problem.solve()
    assert problem.status == "unbounded"


@pytest.mark.parametrize("seed", range(6))
def test_no_jump_raises_a_loss_that_flattens_out(seed, jumps):
    features = normal(seed, 200, 1) + 0.04 * normal(seed + 10, 200, 70).cumsum(axis=1)
    rows = features * np.sign(features @ normal(seed + 20, 70))[:, None]
    x = sm.Variable(70)
    problem = sm.Problem(sm.as_smooth(sm.sum(sm.logistic(-rows @ x))) + 0.02 * sm.norm1(x))
    problem.solve()
    assert problem.status == "optimal"
    costs = [np.logaddexp(0, -rows @ start.x).sum() + 0.02 * np.abs(start.x).sum() for start in jumps]
    assert max(costs) < 200 * np.log(2)


@pytest.mark.parametrize(
    ("start", "end", "reached"), [(0, 0.5, 0.5), (0, 4, 1), (0, -4, -2), (1, 4, 1), (1, -4, -2), (1, 0, 0)]
)
def test_a_jump_stops_where_it_would_leave_the_slab(start, end, reached):
    slab, way = Slab(0, 0, np.array([1.0, 0.0]), -2, 1), np.array([1.0, 3.0])
    assert_allclose(slab.furthest(start * way, end * way), reached * way)


def test_new_data_and_weights_replace_the_entries_that_were_kept():
    matrix, weight, x = sm.Parameter(A.shape), sm.Parameter(nonneg=True), sm.Variable(60)
    problem = sm.Problem(
        weight * sm.as_smooth(sm.sum_squares(matrix @ x - b)) + sm.sum_squares(x), [x <= 1e3]
    )
    for matrix.value, weight.value in ((A, 1.0), (A, 1.02), (A, 30.0), (A[:, ::-1], 30.0)):
        problem.solve()
        M = matrix.value
        assert_allclose(x.value, np.linalg.solve(M.T @ M + np.eye(60) / weight.value, M.T @ b), atol=1e-4)
        assert problem.result.iterations < 100


TERMS = {
    "dense": lambda x: sm.sum(sm.logistic(A @ x[3:63])),
    "dense, reordered": lambda x: sm.sum_squares(A @ x[::-1][:60]),
    "sparse": lambda x: sm.sum(sm.huber(SPARSE @ x[:60] - 0.3)),
    "choices": lambda x: sm.sum(sm.log_sum_exp(sm.reshape(A @ x[3:63], (50, 3)), axis=1)),
    "few classes": lambda x: abs(b) @ sm.log_sum_exp(A[:, :13] @ sm.reshape(x, (13, 5)), axis=1),
    "classes": lambda x: sm.sum(sm.log_sum_exp(TALL[:, :13] @ sm.reshape(2 * x[::-1], (13, 5)), axis=1)),
    "classes and intercepts": lambda x: sm.sum(
        sm.log_sum_exp(sm.reshape(x[:60], (4, 15)) @ TALL.T / 2 - sm.reshape(x[61:], (4, 1)), axis=0)
    ),
    "outputs": lambda x: sm.sum(
        sm.logistic(
            sm.multiply(np.sign(TALL[:, :4]), TALL @ sm.reshape(x[5:], (15, 4)) + sm.reshape(x[:4], (1, 4)))
        )
    ),
    "a form": lambda x: 3 * sm.quad_form(sm.multiply(normal(6, 60), x[::-1][2:62]), P),
}


@pytest.mark.parametrize("name", TERMS)
def test_second_derivatives_are_the_gradients_slopes_on_any_run_of_columns(name, monkeypatch):
    monkeypatch.setattr(hessians, "_TRACE", 0.0)
    (term,) = Session(sm.Minimize(TERMS[name](sm.Variable(65))), []).collect(Recipe()).model.terms
    x, hessian = normal(7, 65) / 5, term_hessian(term, 0, Memo())
    ends = [[term.pull_at(x + way * step) for step in np.eye(65)] for way in (1e-6, -1e-6)]
    slopes = np.subtract(*ends) / 2e-6
    for columns in (np.arange(5, 55), np.arange(10, 30), np.arange(1, 57), np.arange(65), np.array([0, 64])):
        found = hessian.on(columns, term, term.argument(x))
        assert_allclose(found, slopes[np.ix_(columns, columns)], atol=1e-6 * np.abs(slopes).max())
        found[:] = np.nan  # the caller owns it


def test_second_derivatives_follow_the_rows_that_cross_a_corner():
    (term,) = (
        Session(sm.Minimize(sm.sum(sm.huber(A @ sm.Variable(60) - b))), []).collect(Recipe()).model.terms
    )
    hessian, argument = term_hessian(term, 0, Memo()), normal(8, 1, 150)
    for first in (30, 20, 10, 0):
        argument[0, first : first + 8] = 1.3 - np.abs(argument[0, first : first + 8])
        rows = A[np.abs(argument[0]) < 1, first:]
        assert_allclose(hessian.on(np.arange(first, 60), term, argument), 2 * rows.T @ rows, atol=1e-10)


@pytest.mark.parametrize("penalty", ["ridge", "lasso"])
def test_a_multinomial_fit_to_raw_data_ends_soon(penalty):
    features, digits = load_digits(return_X_y=True)
    labels, weights, offsets = np.eye(10)[digits], sm.Variable((64, 10)), sm.Variable((1, 10))
    scores = features @ weights + offsets
    cost = sm.sum_squares(weights) / 2 if penalty == "ridge" else sm.sum(sm.abs(weights))
    problem = sm.Problem(sm.sum(sm.log_sum_exp(scores, axis=1)) - sm.sum(sm.multiply(labels, scores)) + cost)
    problem.solve()
    misses = labels - softmax(scores.value, axis=1)
    pull, found = features.T @ misses, weights.value
    assert problem.status == "optimal"
    assert problem.result.iterations < 120
    assert_allclose(misses.sum(axis=0), 0, atol=1e-5)
    assert_allclose(pull, found if penalty == "ridge" else np.clip(found + pull, -1, 1), atol=1e-4)


def test_a_jump_gives_free_coordinates_their_exact_slope(jumps):
    x = sm.Variable(60)
    sm.Problem(sm.sum_squares(A @ x - 1e6 * A[:, 0] - b) + 3 * sm.norm1(x)).solve()
    start = jumps[-1]
    assert_allclose(start.forces[0][start.x != 0], 3 * np.sign(start.x[start.x != 0]), rtol=1e-15)
