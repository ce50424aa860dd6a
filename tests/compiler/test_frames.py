"""Frames for cones: their algebra, and models that stall or creep without them."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import splitmodel as sm
from splitmodel.compiler.frames import lorentz
from splitmodel.compiler.frames.entries import Entries
from splitmodel.compiler.frames.lorentz import LorentzFrame
from splitmodel.compiler.frames.matrix import MatrixFrame
from splitmodel.compiler.frames.shear import ShearFrame
from splitmodel.functions.calculus import Sum
from splitmodel.functions.exponential import Exp
from splitmodel.functions.spectral import NegLogDet, PSDCone
from splitmodel.linear.maps import DenseMap, SparseMap
from splitmodel.linear.normal import NormalSystem
from tests.modelling.solved.oracle import agree, normal, reference

COUNT = 5
SCALES = np.logspace(-1, 1, 8)


def paired_steps():
    own = np.exp(normal(0, 3, COUNT))
    return (own * own[:, None]).reshape(9, COUNT)


def matrix_frame():
    return MatrixFrame(
        None, paired_steps(), np.exp(normal(1, COUNT, 3)), np.linalg.qr(normal(2, COUNT, 3, 3))[0]
    )


def lorentz_frame():
    axis = normal(3, 8, COUNT)
    return LorentzFrame(None, np.exp(normal(4, 2, COUNT)), axis / np.linalg.norm(axis, axis=0))


def shear_frame():
    return ShearFrame(Sum(Exp(), 8), None, None, normal(5, 8, COUNT))


@pytest.mark.parametrize("frame", [matrix_frame(), lorentz_frame(), shear_frame()])
def test_a_frame_can_be_left_again_and_keeps_the_work_of_a_force(frame):
    y, force = normal(5, 2, 9, COUNT)
    assert_allclose(frame.leave(frame.enter(y)), y, atol=1e-9)
    assert_allclose(frame.force_leaves(frame.force_enters(force)), force, atol=1e-9)
    work = (frame.enter(y) * frame.force_enters(force)).sum(axis=0)
    assert_allclose(work, (y * force).sum(axis=0), atol=1e-9)


def test_frames_keep_the_edges_of_their_cones():
    y = normal(6, 8, COUNT)
    image = lorentz_frame().enter(np.vstack([y, np.linalg.norm(y, axis=0)]))
    assert_allclose(np.linalg.norm(image[:-1], axis=0), image[-1])
    image = matrix_frame().enter((y[:3] * y[:3, None]).reshape(9, COUNT))
    eigenvalues = np.linalg.eigvalsh(image.T.reshape(COUNT, 3, 3))
    assert_allclose(eigenvalues[:, :2], 0, atol=1e-12)
    assert (eigenvalues[:, 2] > 0).all()


@pytest.mark.parametrize("frame", [matrix_frame(), lorentz_frame(), shear_frame()])
@pytest.mark.parametrize("density", [0.02, 0.5, None])
def test_the_map_in_a_frame_is_the_frame_after_the_map(frame, density):
    matrix = normal(7, 9 * COUNT, 40) * (np.random.default_rng(8).random((9 * COUNT, 40)) < (density or 1))
    source = SparseMap(sp.csr_array(matrix)) if density else DenseMap(matrix, np.arange(40), 40)
    x = normal(9, 40)
    found = Entries(source, COUNT).seen_in(frame).apply(x)
    assert_allclose(found, frame.enter((matrix @ x).reshape(9, COUNT)).ravel(), atol=1e-10)


@pytest.mark.parametrize("function", [PSDCone(3), NegLogDet(3)])
def test_the_prox_with_a_step_for_each_entry(function):
    v, steps = normal(10, 3, 3, COUNT), paired_steps()
    v = (v + v.swapaxes(0, 1)).reshape(9, COUNT)
    P = cvxpy.Variable((3, 3), PSD=True)
    cost = cvxpy.sum_squares((P - v[:, 1].reshape(3, 3)) / np.sqrt(2 * steps[:, 1].reshape(3, 3)))
    reference(cvxpy.Problem(cvxpy.Minimize(cost if function.is_set else cost - cvxpy.log_det(P))))
    assert_allclose(function.prox(v, steps)[:, 1], P.value.ravel(), atol=1e-4)


def gain_bound(lib, level=None):
    """The squared H∞ norm of a plant whose states have unlike units."""
    A = (normal(0, 8, 8) / 3 - 1.5 * np.eye(8)) * SCALES[:, None] / SCALES
    B, C = normal(1, 8, 2) * SCALES[:, None], normal(2, 2, 8) / SCALES
    P, gain = lib.Variable((8, 8), symmetric=True, name="P"), lib.Variable(name="gain")
    matrix = lib.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -gain * np.eye(2)]])
    limits = [] if level is None else [gain <= level]
    return lib.Problem(lib.Minimize(gain), [matrix << 0, P >> 0, *limits])


def selected_covariance(lib):
    K, covariance = lib.Variable((8, 8), symmetric=True), np.cov((normal(3, 12, 8) * SCALES).T)
    return lib.Problem(lib.Minimize(lib.trace(covariance @ K) - lib.log_det(K)), [lib.diag(K, 2) == 0])


def weakest_direction(lib):
    vectors, shares = normal(4, 30, 8) * SCALES, lib.Variable(30, nonneg=True)
    information = vectors.T @ lib.diag(shares) @ vectors
    return lib.Problem(lib.Maximize(1e3 * lib.lambda_min(information)), [lib.sum(shares) == 1])


def bounded_eigenvalue(lib):
    x, vectors = lib.Variable(6), normal(5, 6, 8) * np.sqrt(SCALES)
    cost = lib.sum_squares(x - 1)
    return lib.Problem(lib.Minimize(cost), [2 * lib.lambda_max(vectors.T @ lib.diag(x) @ vectors) <= 5])


def many_small_matrices(lib):
    matrices = [lib.Variable((3, 3), symmetric=True, name=f"X{k}") for k in range(30)]
    targets = normal(6, 30, 3, 3) * np.outer(SCALES[:6:2], SCALES[:6:2])
    cost = sum(lib.sum_squares(X - target) for X, target in zip(matrices, targets, strict=True))
    return lib.Problem(lib.Minimize(cost + lib.norm1(sum(matrices) - 3)), [X >> 0 for X in matrices])


def one_sided_decay(lib):
    P, A = lib.Variable((8, 8), symmetric=True), normal(7, 8, 8) / 3 - 1.5 * np.eye(8)
    A = A * np.sqrt(SCALES[:, None] / SCALES)
    return lib.Problem(lib.Minimize(lib.trace(P)), [2 * P @ A << -np.eye(8)])


def antenna(lib):
    angles, places = np.linspace(0.4, 2 * np.pi - 0.4, 120), 3 * np.random.default_rng(8).random((2, 15))
    phases = 2 * np.pi * np.column_stack([np.cos(angles), np.sin(angles)]) @ places
    real, imaginary = lib.Variable(15, name="real"), lib.Variable(15, name="imaginary")

    def response(phase):
        return [
            np.cos(phase) @ real - np.sin(phase) @ imaginary,
            np.sin(phase) @ real + np.cos(phase) @ imaginary,
        ]

    ahead = response(2 * np.pi * places[0])
    peak = lib.max(lib.norm(lib.vstack(response(phases)), 2, axis=0))
    return lib.Problem(lib.Minimize(peak), [ahead[0] == 1, ahead[1] == 0])


def delay_filter(lib):
    """Its imaginary row at the last frequency is sin(kπ), which is nothing but rounding."""
    frequencies = np.linspace(0, np.pi, 300)
    frequencies = frequencies[np.abs(frequencies - 1) > 0.3]
    waves, taps = np.exp(-1j * np.outer(frequencies, np.arange(20))), lib.Variable(20)
    wanted = np.exp(-6.5j * frequencies) * (frequencies < 1)
    errors = lib.vstack([waves.real @ taps - wanted.real, waves.imag @ taps - wanted.imag])
    return lib.Problem(lib.Minimize(lib.max(lib.norm(errors, 2, axis=0))))


def least_time(lib):
    """Hyperbolic cones, with points far out along one edge."""
    squared, speed, time = lib.Variable(51), lib.Variable(51), lib.Variable(50)
    sums, bends = speed[1:] + speed[:-1], 0.05 * np.sin(0.4 * np.arange(50))
    cones = [
        ([2 * speed, squared - 1], squared + 1),
        ([np.full(50, 2.0), sums - time], sums + time),
        ([0.05 * lib.diff(squared), lib.multiply(bends, squared[:-1])], 9),
    ]
    limits = [lib.norm(lib.vstack(rows), 2, axis=0) <= height for rows, height in cones]
    return lib.Problem(lib.Minimize(20 * lib.sum(time)), [*limits, squared[0] == 1, squared <= 900])


def modal_bound(lib):
    """Tridiagonal matrices, which a change of basis and back has filled with rounding errors."""
    basis, x = np.linalg.qr(normal(11, 10, 10))[0], lib.Variable(10)
    bands = [np.diag(normal(k, 10)) + np.diag(normal(k + 20, 9), 1) for k in range(10)]
    parts = [basis @ (basis.T @ band @ basis) @ basis.T for band in bands]
    matrix = (
        sum(x[k] * (part + part.T) for k, part in enumerate(parts))
        + normal(12, 10, 10)
        + normal(12, 10, 10).T
    )
    return lib.Problem(lib.Minimize(lib.lambda_max(matrix) + 0.1 * lib.norm1(x)), [lib.abs(x) <= 1])


def frequency_bounds(lib):
    """At the last frequency, one entry of the matrix is nothing but rounding."""
    taps, peak, limits = lib.Variable(6), lib.Variable(), []
    for frequency in np.linspace(0, np.pi, 30):
        waves, wanted = np.exp(-1j * frequency * np.arange(6)), 1 / (1 - 0.8 * np.exp(-1j * frequency))
        real, imaginary = waves.real @ taps - wanted.real, waves.imag @ taps - wanted.imag
        limits.append(lib.bmat([[peak, real, imaginary], [real, peak, 0], [imaginary, 0, peak]]) >> 0)
    return lib.Problem(lib.Minimize(peak), limits)


WITH_ROUNDED_ZEROS = [delay_filter, modal_bound, frequency_bounds]
UNIQUE = [selected_covariance, bounded_eigenvalue, many_small_matrices, one_sided_decay]


@pytest.mark.parametrize(
    "build", [*UNIQUE, *WITH_ROUNDED_ZEROS, gain_bound, weakest_direction, antenna, least_time]
)
def test_badly_scaled_cones_take_few_iterations(build):
    problem = build(sm)
    problem.solve(max_iters=150)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(reference(build(cvxpy)).value, rel=1e-5)


@pytest.mark.parametrize("build", UNIQUE)
def test_points_and_duals_are_reported_outside_the_frames(build):
    agree(build)


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_matrix_too_large_for_frames_gets_a_step_for_each_row(symmetric):
    covariance = np.cov((normal(9, 150, 50) * np.logspace(-1.5, 1.5, 50)).T)
    K, apart = sm.Variable((50, 50), symmetric=symmetric), np.abs(np.subtract.outer(range(50), range(50))) > 5
    problem = sm.Problem(sm.trace(covariance @ K) - sm.log_det(K), [K[apart] == 0])
    problem.solve(max_iters=100)
    assert problem.status == "optimal"
    # The fitted covariance keeps the given one wherever the precision is free.
    miss = (np.linalg.inv(K.value) - covariance) / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    assert_allclose(miss[~apart], 0, atol=1e-3)


def test_a_solved_model_resumes_at_once():
    problem = weakest_direction(sm)
    value = problem.solve()
    assert problem.solve() == pytest.approx(value, rel=1e-6)
    assert problem.result.iterations < 10


def test_a_parameter_may_pass_into_infeasibility_and_back():
    level, least = sm.Parameter(), reference(gain_bound(cvxpy)).value
    problem, statuses = gain_bound(sm, level), []
    for level.value in (2 * least, 0.5 * least, 3 * least):
        problem.solve()
        statuses.append(problem.status)
    assert statuses == ["optimal", "infeasible", "optimal"]
    assert problem.value == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("build", [gain_bound, bounded_eigenvalue, one_sided_decay])
def test_a_level_just_beyond_the_optimum_is_infeasible_and_one_just_short_of_it_is_not(build):
    least, statuses = reference(build(cvxpy)).value, []
    for share in (-1e-2, 1e-4):
        model = build(sm)
        limit = model.objective.args[0] <= least + share * abs(least)
        (problem := sm.Problem(sm.Minimize(0), [*model.constraints, limit])).solve(max_iters=2000)
        statuses.append(problem.status)
    assert statuses == ["infeasible", "optimal"]


@pytest.mark.parametrize("across", [1e-3, 0.2, 50.0])
def test_a_turn_at_the_limits_keeps_the_step_across_the_edges(across):
    sizes = np.array([[across * 1e-7], [across * 1e7]]) ** -0.5
    short, long = lorentz._limited(sizes, np.array([1e-6]), np.array([1e6]))[:, 0] ** -2
    assert np.sqrt(short * long) == pytest.approx(across)
    assert 0.999e-6 < short < 1e-4


def test_an_interrupt_just_after_a_turn_keeps_the_last_point(monkeypatch):
    def factor(system, *arguments):
        systems.add(system)
        if len(systems) == 3:
            raise KeyboardInterrupt
        return original(system, *arguments)

    systems, original = set(), NormalSystem.factor
    problem, stopped = gain_bound(sm), gain_bound(sm)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(NormalSystem, "factor", factor)
        problem.solve()
    with pytest.warns(sm.ConvergenceWarning):
        stopped.solve(max_iters=problem.result.iterations)
    for found, expected in zip(problem.variables(), stopped.variables(), strict=True):
        assert_allclose(found.value, expected.value, rtol=1e-9, atol=1e-12)
