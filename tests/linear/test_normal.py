from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp

from splitmodel.linear import costs, layout
from splitmodel.linear.grid import find_grid
from splitmodel.linear.hessian import Hessian
from splitmodel.linear.maps import DenseMap, LinearMap, SparseMap
from splitmodel.linear.normal import NormalSystem
from splitmodel.linear.norms import largest_eigenvalue
from splitmodel.linear.stack import Stack
from splitmodel.linear.twins import Twins

NO_COLUMNS = np.empty(0, dtype=np.intp)


class Hidden(LinearMap):
    def __init__(self, matrix):
        self.matrix, self.shape = matrix, matrix.shape

    def apply(self, x):
        return self.matrix @ x

    def adjoint(self, y):
        return y @ self.matrix


def sparse(matrix):
    matrix = sp.csr_array(matrix)
    matrix.eliminate_zeros()
    return SparseMap(matrix)


def dense(rows, columns, size=None):
    matrix = np.random.default_rng(rows).normal(size=(rows, columns))
    return DenseMap(matrix, np.arange(columns)[::-1], size or columns)


def differences(size):
    return sp.eye_array(size - 1, size, k=1) - sp.eye_array(size - 1, size)


def mesh(height, width):
    down = sp.kron(differences(height), sp.eye_array(width))
    return sp.csr_array(sp.vstack([down, sp.kron(sp.eye_array(height), differences(width))]))


def totals(members, resources):
    """Along either axis of a matrix, with uneven weights."""
    axes = (
        sp.kron(sp.eye_array(members), np.ones((1, resources))),
        sp.hstack([sp.eye_array(resources)] * members),
    )
    weights = np.random.default_rng(0).uniform(0.5, 2, members * resources)
    return axes[0] * weights, axes[1] * weights[::-1]


def floors_on_totals(members, resources):
    """With their common floor as a last unknown."""
    each, across = totals(members, resources)
    return [sparse(sp.block_array([[each, -np.ones((members, 1))], [across, None]]))]


NESTED = "a diagonal with a Woodbury update of rank {}, itself by {} with dense Cholesky of order {}"
STRUCTURES = {
    "tall": (lambda: [dense(400, 150)], "dense Cholesky of order 150"),
    "tall beside short rows": (
        lambda: [dense(400, 150), *[sparse(differences(150))] * 20],
        "dense Cholesky of order 150",
    ),
    "wide": (lambda: [dense(30, 900)], "a diagonal with a Woodbury update of rank 30"),
    "chain": (lambda: [sparse(differences(900))], "banded Cholesky"),
    "short chain": (lambda: [sparse(differences(135))], "banded Cholesky"),
    "mesh": (lambda: [sparse(mesh(50, 50))], "a sparse factor"),
    "slacks": (
        lambda: [sparse(sp.hstack([dense(800, 10).matrix, sp.eye_array(800)]))],
        "a diagonal with dense Cholesky of order 10",
    ),
    "separate totals": (
        lambda: [sparse(sp.kron(sp.eye_array(400), np.ones((1, 20))))],
        "a diagonal with a banded Woodbury update of rank 400",
    ),
    "totals both ways": (lambda: list(map(sparse, totals(400, 8))), NESTED.format(408, "a diagonal", 8)),
    "totals beside dense rows": (
        lambda: [sparse(totals(400, 8)[0]), dense(12, 3200)],
        NESTED.format(412, "a diagonal", 12),
    ),
    "totals of a square": (
        lambda: list(map(sparse, totals(130, 130))),
        NESTED.format(260, "a diagonal", 130),
    ),
    "two totals for each member": (
        lambda: [*map(sparse, totals(400, 8)), sparse(totals(400, 8)[0].sign())],
        NESTED.format(808, "banded Cholesky", 8),
    ),
    "totals above a floor": (
        lambda: floors_on_totals(400, 8),
        NESTED.format(408, "a diagonal", 8) + " with a Woodbury update of rank 1",
    ),
    "chain with a sum": (
        lambda: [sparse(differences(900)), dense(2, 900)],
        "banded Cholesky with a Woodbury update of rank 2",
    ),
    "equations beside a maximum": (
        lambda: [
            sparse(sp.hstack([sp.eye_array(600), -np.ones((600, 1))])),
            sparse(sp.hstack([sp.random(100, 600, 0.02, random_state=0), np.zeros((100, 1))])),
        ],
        "a diagonal with dense Cholesky of order 1 with a Woodbury update of rank 100",
    ),
    "block beside a chain": (
        lambda: [dense(300, 20, 900), sparse(differences(900))],
        "banded Cholesky with dense Cholesky of order 20",
    ),
    "dense blocks in a chain": (
        lambda: [
            sparse(sp.kron(dense(100, 60).matrix, sp.eye_array(20))),
            sparse(sp.kron(sp.eye_array(60), differences(20))),
        ],
        "banded Cholesky",
    ),
    "dense blocks that all meet": (
        lambda: [
            sparse(sp.kron(dense(400, 30).matrix, sp.eye_array(20))),
            sparse(sp.random(600, 600, 0.01, random_state=0)),
        ],
        "dense Cholesky of order 600",
    ),
    "matrix-free": (lambda: [Hidden(dense(200, 150).matrix)], "conjugate gradients"),
}


def system_of(maps, hessian=None):
    stack = Stack(maps, maps[0].shape[1])
    columns, rest = (NO_COLUMNS, None) if hessian is None else (hessian.columns, hessian.sparse)
    return NormalSystem(stack, hessian, None, layout.choose_layout(stack, columns, rest))


def relative_residual(system, solve, gamma, diagonal, weights):
    r = np.random.default_rng(1).normal(size=len(diagonal))
    x = solve(r)
    image = diagonal * x + system.stack.adjoint(weights * system.stack.apply(x))
    if system.hessian is not None:
        image += gamma * system.hessian.apply(x)
    return np.linalg.norm(image - r) / np.linalg.norm(r)


def uneven_weights(system):
    return (np.random.default_rng(0).uniform(0.1, 10, length) for length in system.stack.shape[::-1])


@pytest.mark.parametrize("name", STRUCTURES)
def test_each_structure_gets_its_solver(name):
    maps, method = STRUCTURES[name]
    system = system_of(maps())
    diagonal, weights = uneven_weights(system)
    assert str(system) == method
    accuracy = 1e-2 if system.layout is None else 1e-10
    assert relative_residual(system, system.factor(1.0, diagonal, weights), 1.0, diagonal, weights) < accuracy


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("has_sparse_part", [False, True])
def test_a_hessian_joins_any_structure(name, has_sparse_part):
    maps = STRUCTURES[name][0]()
    size, root = maps[0].shape[1], dense(9, 7).matrix
    rest = sp.csr_array(differences(size).T @ differences(size)) if has_sparse_part else None
    system = system_of(maps, Hessian(np.arange(5, 12), root.T @ root, rest, np.linspace(0, 1, size)))
    diagonal, weights = uneven_weights(system)
    accuracy = 1e-2 if system.layout is None else 1e-10
    assert relative_residual(system, system.factor(3.0, diagonal, weights), 3.0, diagonal, weights) < accuracy


def test_a_nearly_free_floor_under_many_totals_keeps_its_digits():
    system = system_of(floors_on_totals(300, 4))
    diagonal, weights = uneven_weights(system)
    diagonal[-1] = 1e-14
    assert system.layout.inner.rank == 1
    assert relative_residual(system, system.factor(1.0, diagonal, weights), 1.0, diagonal, weights) < 1e-10


def test_totals_that_depend_on_each_other_survive_huge_weights():
    system = system_of([sparse(axis.sign()) for axis in totals(300, 2)])
    diagonal, weights = uneven_weights(system)
    x = system.factor(1.0, diagonal, 1e20 * weights)(diagonal)
    assert system.layout.inner is not None
    assert np.abs(system.stack.apply(x)).max() < 1e-9


def test_the_rows_of_a_dense_block_stay_twins_among_its_zeros():
    block = dense(500, 12, 400)
    stack = Stack([DenseMap(block.matrix.clip(0), block.columns, 400), sparse(differences(400))], 400)
    x = np.arange(400.0)
    assert Twins.of(stack.by_row).sizes.max() == 500
    assert stack.by_row.times(x) == pytest.approx(stack.apply(x))


def test_one_eigendecomposition_serves_every_stepsize():
    root = dense(20, 30).matrix
    system = system_of([dense(5, 30)], Hessian(np.arange(30), root.T @ root, None, np.zeros(30)))
    diagonal, weights = uneven_weights(system)
    family = system.family(diagonal, weights)
    for gamma in (1e-3, 1.0, 50.0):
        assert relative_residual(system, family(gamma), gamma, diagonal, weights) < 1e-9


def test_a_factor_is_kept_until_its_inputs_change():
    system = system_of([dense(400, 150)])
    diagonal, weights = uneven_weights(system)
    first = system.factor(1.0, diagonal, weights)
    assert system.factor(7.0, diagonal.copy(), weights) is first
    assert system.factor(1.0, 2 * diagonal, weights) is not first


def test_later_sparse_factors_follow_new_weights_in_the_first_ones_order():
    system = system_of([sparse(mesh(50, 50)), dense(2, 2500)])
    diagonal, weights = uneven_weights(system)
    assert str(system) == "a sparse factor with a Woodbury update of rank 2"
    for power in (1, -2, 3):
        solve = system.factor(1.0, diagonal, weights**power)
        assert relative_residual(system, solve, 1.0, diagonal, weights**power) < 1e-7


def test_many_short_rows_are_dense_if_scattered_and_sparse_on_a_mesh():
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(6000), 15), rng.integers(1500, size=90_000)
    assert str(system_of([sparse(sp.coo_array((np.ones(90_000), places)))])) == "dense Cholesky of order 1500"
    blur = sp.diags_array([1.0] * 5, offsets=range(-2, 3), shape=(60, 60))
    assert str(system_of([sparse(sp.kron(blur, blur))])) == "a sparse factor"


def test_a_factor_too_large_to_hold_gives_way_to_iteration(monkeypatch):
    monkeypatch.setattr(costs, "available_bytes", lambda: 1e5)
    assert str(system_of([dense(400, 150)])) == "conjugate gradients"


def test_a_grid_with_missing_edges_is_completed_and_solved_by_the_dct():
    edges = mesh(70, 64)[100:]
    stack = Stack([sparse(3 * edges)], edges.shape[1])
    cells, grid = find_grid(stack, [stack.blocks])
    assert (cells.sides, grid.shape[0] - edges.shape[0]) == ((70, 64), 100)
    system = NormalSystem(Stack([grid], edges.shape[1]), None, cells, None)
    diagonal, weights = np.full(edges.shape[1], 0.3), 2 / grid.row_sizes
    assert relative_residual(system, system.factor(1.0, diagonal, weights), 1.0, diagonal, weights) < 1e-12


def grid_in(matrix):
    maps = [sparse(matrix)]
    return find_grid(Stack(maps, matrix.shape[1]), [maps])


def lattice(sides, channels):
    """The differences along each side of an array whose last axis holds the channels."""
    eyes = [sp.eye_array(side) for side in (*sides, channels)]
    steps = [sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side) for side in sides]
    return sp.csr_array(
        sp.vstack([reduce(sp.kron, [*eyes[:i], s, *eyes[i + 1 :]]) for i, s in enumerate(steps)])
    )


@pytest.mark.parametrize(
    ("sides", "channels"),
    [((13, 12, 14), 1), ((2, 40, 128), 1), ((45, 50), 3), ((9, 10, 11), 2), ((6, 6, 7, 8), 1)],
)
def test_volumes_and_channels_are_solved_by_the_dct(sides, channels):
    edges = lattice(sides, channels)
    edges = -2 * edges[np.random.default_rng(0).permutation(edges.shape[0])[30:]]
    grid, size = grid_in(edges)[1], edges.shape[1]
    assert (grid.lattice.sides, grid.shape[0] - edges.shape[0]) == (sides, 30)
    x, whole = np.random.default_rng(1).normal(size=size), lattice(sides, channels)
    np.testing.assert_allclose(grid.apply(x)[:-30], edges @ x, atol=1e-14)
    right = 0.3 * x + 2 * whole.T @ (whole @ x)
    np.testing.assert_allclose(0.3 * x + grid.adjoint(2 / grid.row_sizes * grid.apply(x)), right, atol=1e-12)
    np.testing.assert_allclose(grid.solver(np.full(size, 0.3), 2 / grid.row_sizes)(right), x, atol=1e-11)


def shuffled_grid():
    """Its rows have any order, sign and size, zero too. Other unknowns come before and after its cells."""
    rng, edges = np.random.default_rng(0), mesh(70, 64)
    edges = edges[rng.permutation(edges.shape[0])[50:]]
    edges = sp.diags_array(rng.normal(size=edges.shape[0]) * (np.arange(edges.shape[0]) % 40 > 0)) @ edges
    others = sp.csr_array((edges.shape[0], 3))
    matrix = sp.csr_array(sp.hstack([others, edges, others]))
    return matrix, grid_in(matrix)[1]


def test_a_grid_multiplies_as_the_matrix_that_it_was_found_in():
    (matrix, grid), rng = shuffled_grid(), np.random.default_rng(1)
    x, y = rng.normal(size=grid.shape[1]), rng.normal(size=grid.shape[0])
    np.testing.assert_allclose(grid.apply(x)[: matrix.shape[0]], matrix @ x, atol=1e-14)
    assert grid.adjoint(y) @ x == pytest.approx(y @ grid.apply(x), rel=1e-12)


@pytest.mark.parametrize("weight", [1.0, 1e3, 1e9])
@pytest.mark.parametrize("size", [1e-60, 1.0, 1e60])
def test_a_rough_solve_on_a_grid_keeps_three_digits(weight, size):
    grid = shuffled_grid()[1]
    solve = grid.solver(np.full(grid.shape[1], 0.3), 0.3 * weight / grid.row_sizes)
    r = size * grid.adjoint(np.random.default_rng(1).normal(size=grid.shape[0]))
    assert np.linalg.norm(solve.roughly(r) - solve(r)) < 1e-3 * np.linalg.norm(solve(r))


@pytest.mark.parametrize("columns", [10, 70, 90])
@pytest.mark.parametrize("heavy_share", [0.0, 0.1, 0.9])
def test_a_tall_factor_is_exact_however_many_rows_have_the_least_weight(columns, heavy_share):
    system, rng = system_of([dense(900, columns)]), np.random.default_rng(2)
    diagonal, first = uneven_weights(system)
    for floor in (1.0, 1e-5, 30.0):
        weights = floor * first * np.where(rng.random(900) < heavy_share * (floor != 1), 1e3, 1.0)
        assert (
            relative_residual(system, system.factor(1.0, diagonal, weights), 1.0, diagonal, weights) < 1e-10
        )


def test_other_differences_are_no_grid():
    edges = mesh(70, 64)
    slanted = sp.eye_array(4415, 4480, k=65) - sp.eye_array(4415, 4480)
    for matrix in (sp.vstack([edges, edges[:1]]), sp.vstack([edges, slanted]), abs(edges), differences(5000)):
        assert grid_in(matrix) is None


@pytest.mark.parametrize("shape", [(5, 8), (300, 200), (3, 500)])
def test_the_largest_eigenvalue_is_bounded_from_above_and_closely(shape):
    A = dense(*shape).matrix
    ratio = largest_eigenvalue(lambda x: A.T @ (A @ x), shape[1]) / np.linalg.norm(A, 2) ** 2
    assert 1 - 1e-12 <= ratio < 1.001
